"""Products of matrices that have both a causal and an anti-causal part."""

from __future__ import annotations

from flowgraph.algorithms.matrices.evaluation import finite_outputs_of
from flowgraph.architectures.sweeps import stein
from flowgraph.systems.connections import cascade, with_feedthrough
from flowgraph.systems.matrices import Matrices, product, staged, total
from flowgraph.systems.state_space import System


def _by_parts(later: System, earlier: System) -> tuple[Matrices, Matrices, Matrices]:
    """Decompose the product of two systems that run opposite ways.

    It is the sum of the earlier system with another C, the later one with another B, and a block
    diagonal: return that C, B and diagonal. M maps the state of the earlier system to the state
    that it causes in the later one, and follows the later one's direction.
    """
    order = 1 if later.causal else -1
    drive = product(later.B, earlier.C)
    graph = stein(*(staged(m)[::order] for m in (later.A, earlier.A, drive)))
    M = finite_outputs_of(graph)["M"][::order]
    return (
        total(product(later.C, M, earlier.A), product(later.D, earlier.C)),
        total(product(later.A, M, earlier.B), product(later.B, earlier.D)),
        total(product(later.C, M, earlier.B), product(later.D, earlier.D)),
    )


def mixed_product(
    later: tuple[System, System], earlier: tuple[System, System]
) -> tuple[System, System]:
    """The product of two pairs (causal, anti-causal), whose state dimensions only add up."""
    parts = _by_parts(later[0], earlier[1]), _by_parts(later[1], earlier[0])
    results = []
    for k in (0, 1):
        direct = cascade(later[k], earlier[k], into=parts[k][1], out_of=parts[1 - k][0])
        results.append(with_feedthrough(direct, total(direct.D, parts[k][2])))
    return results[0], results[1]
