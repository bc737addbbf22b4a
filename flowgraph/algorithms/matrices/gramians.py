"""Square-root Gramians, and what follows from them: minimality and balancing.

Each is written for observability. Reachability is the same on the dual system. The roots come from
a sweep over the stages; ``endless`` has those of a time-invariant system.
"""

from __future__ import annotations

import numpy as np

from flowgraph.algorithms.matrices.endless import reduction
from flowgraph.algorithms.matrices.evaluation import finite_sweep, pivots
from flowgraph.architectures.sweeps import Stagewise, backward_sweep
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.connections import projected
from flowgraph.systems.identification import Truncation
from flowgraph.systems.masks import every, keep
from flowgraph.systems.matrices import (
    Matrices,
    adjoint,
    before_and_after,
    each_stage,
    joined,
    product,
    staged,
    transposed,
    zeros_like,
)
from flowgraph.systems.state_space import (
    StateSpace,
    System,
    as_causal,
    as_invariant,
    dual_of,
    oriented_like,
)


def without_inputs(system: System) -> System:
    """The same A and C, with a B and a D of no columns."""
    none = np.zeros((0, 0))
    return system.with_matrices(
        system.A, zeros_like(system.A, none), system.C, zeros_like(system.C, none)
    )


def observation_sweep(system: StateSpace, *outputs: str, engine: str = "auto") -> dict[str, Stages]:
    """``[Y A; C] = Q Y'``: the inner-outer sweep of the system without inputs. Y has both ends."""
    T = Stagewise.of(without_inputs(system), "block", "a Gramian").last_first()
    swept = finite_sweep(backward_sweep, T, None, *outputs, engine=engine)
    found = {name: stages[::-1] for name, stages in swept.items()}
    found["Y"] = joined(found["Y"], np.zeros((len(system.A[-1]),) * 2))
    return found


def _root(system: StateSpace, engine: str = "auto") -> Stages:
    """Y with ``Y' Y`` the observability Gramian of a causal system with stages."""
    return observation_sweep(system, "Y", engine=engine)["Y"]


def _roots(system: StateSpace, engine: str = "auto") -> tuple[Stages, Stages]:
    return _root(dual_of(system), engine).map(transposed)[::-1], _root(system, engine)


def _in_index_order(boundaries: Matrices, system: StateSpace) -> Matrices:
    return boundaries if system.causal else boundaries[::-1]


def gramian_roots(system: StateSpace, engine: str = "auto") -> tuple[Matrices, Matrices]:
    """The roots of the reachability and of the observability Gramians."""
    reach, observe = (_in_index_order(root, system) for root in _roots(as_causal(system), engine))
    return reach, observe


def is_observable(system: StateSpace) -> bool:
    """Whether the outputs determine the state that enters each stage."""
    return all(run.all() for run in staged(pivots(_root(as_causal(system))[:-1])).runs)


def hankel_singular_values(system: StateSpace) -> Matrices:
    """The singular values of the Hankel block at each boundary, largest first."""
    reach, observe = _roots(as_causal(system))
    values = each_stage(lambda run: np.linalg.svd(run, compute_uv=False), product(observe, reach))
    return _in_index_order(values, system)


def minimal(system: System) -> System:
    """The same matrix with the fewest states."""
    if system.stages is None:
        return system.with_matrices(*reduction.minimal(as_invariant(system)).matrices)
    return balanced(system, Truncation(0.0, None))


def balanced(system: System, truncation: Truncation) -> System:
    """Make both Gramians the diagonal of Hankel singular values, and drop the small ones.

    A value is dropped if it is only rounding at its own boundary, or is at most ``tol`` times the
    largest of all boundaries. A ``tol`` of zero leaves only the first rule.
    """
    if system.stages is None:
        return system.with_matrices(*reduction.balanced(as_invariant(system), truncation).matrices)
    forward = as_causal(system)
    reach, observe = _roots(forward)

    def factors(R: Array, Y: Array) -> Array:
        left, values, right = np.linalg.svd(Y @ R)
        rounding = 1e-13 * (np.abs(Y) @ np.abs(R)).max((1, 2), initial=0.0)
        values = np.where(values > rounding[:, None], values, 0.0)
        scale = 1 / np.sqrt(np.where(values > 0, values, 1.0))[:, :, None]
        return np.dstack(
            [values[:, :, None], scale * adjoint(left) @ Y, scale * right @ adjoint(R)]
        )

    packed = each_stage(factors, reach, observe)
    values = each_stage(lambda run: run[:, :, 0].real, packed)
    largest = np.max(each_stage(lambda run: run.max(1, initial=0.0), values))
    kept = each_stage(
        lambda run: (run > truncation.tol * largest)[:, : truncation.max_rank], values
    )
    onto = each_stage(lambda run: run[:, :, 1 : 1 + run.shape[1]], packed)
    back = each_stage(lambda run: adjoint(run[:, :, 1 + run.shape[1] :]), packed)
    onto, back = keep(onto, kept, every(onto, 1)), keep(back, every(back, 0), kept)
    return oriented_like(
        projected(forward, before_and_after(onto)[1], before_and_after(back)[0]), system
    )
