"""The weights of a quadratic cost as the output ``C x + D u`` of a system, and its idle inputs."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.matrices.endless.riccati import priced_inputs
from flowgraph.algorithms.matrices.evaluation import finite_outputs_of, pivots
from flowgraph.architectures.sweeps import inner_outer
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.tokens import Array
from flowgraph.systems.covariance import read_covariance, square_root
from flowgraph.systems.matrices import (
    Matrices,
    adjoint,
    assemble,
    each_stage,
    product,
    read_matrices,
    runs_of,
    zeros_like,
)
from flowgraph.systems.numerics.invariant import EPS
from flowgraph.systems.state_space import StateSpace


def read_weight(value: ArrayLike, name: str, rows_of: Matrices, is_root: bool) -> Matrices:
    """The root of a weight. A scalar is a multiple of the identity, as tall as ``rows_of``."""
    if is_root and not np.isscalar(value):
        return read_matrices(value, name, vector="row")
    return _root(read_covariance(np.abs(value) ** 2 if is_root else value, name, rows_of))


def _root(weight: Matrices) -> Matrices:
    """A root without the rows that rounding leaves where a weight is singular."""

    def cleared(run: Array) -> Array:
        sizes = np.abs(run)
        is_noise = sizes <= 8 * run.shape[1] * EPS * sizes.max(1, keepdims=True, initial=0.0)
        return np.where(is_noise.all(2, keepdims=True), 0.0, run)

    return each_stage(lambda run: cleared(adjoint(run)), square_root(weight))


def cost_output(Q: Matrices, R: Matrices, cross: Matrices | None) -> tuple[Matrices, Matrices]:
    """C and D such that ``norm(C x + D u)**2`` is the cost of a step. Q and R are roots."""
    if cross is None:
        return assemble([[Q], [zeros_like(R, Q)]]), assemble([[zeros_like(Q, R)], [R]])
    Q, R = (product(each_stage(adjoint, root), root) for root in (Q, R))
    joint = assemble([[R, each_stage(adjoint, cross)], [cross, Q]])
    try:
        root = _root(read_covariance(joint, "the cost", joint))
    except DataError:
        raise DataError(
            "cross is so large that some state and input have a negative cost. Give weights for "
            "which [[Q, cross], [cross', R]] is positive semidefinite."
        ) from None
    return (
        each_stage(lambda run, inputs: run[:, :, inputs.shape[1] :], root, R),
        each_stage(lambda run, inputs: run[:, :, : inputs.shape[1]], root, R),
    )


def without_idle_inputs(cost: StateSpace) -> tuple[StateSpace, list[Graph]]:
    """The same problem with one best law, and the graphs that ran to find it.

    An input is idle if the others can do the same at the same price. It is cut off and given a
    price, so it stays zero, and the sweep for the law has no rank to decide.

    Which inputs are idle does not depend on the sizes of the weights. But beside a huge weight, the
    pivot that a small one gives looks like rounding. So a second sweep has weights of one size.
    """
    useful = each_stage(_priced, cost.D)
    if all(run.all() for run in runs_of(useful)):
        return cost, []
    sizes = each_stage(_row_sizes, assemble([[cost.C, cost.D]]))
    C, D = (each_stage(np.divide, matrices, sizes) for matrices in (cost.C, cost.D))
    graphs = [inner_outer(cost), inner_outer(cost.with_matrices(cost.A, cost.B, C, D))]
    graphs[1].name = "inner_outer with even weights"
    for graph in graphs:
        useful = each_stage(np.logical_or, useful, pivots(finite_outputs_of(graph)["Do"][::-1]))
    B, D = (each_stage(lambda run, kept: run * kept[:, None], x, useful) for x in (cost.B, cost.D))
    price = each_stage(lambda kept: ~kept[:, None] * np.eye(kept.shape[1]), useful)
    C = assemble([[cost.C], [zeros_like(price, cost.C)]])
    return cost.with_matrices(cost.A, B, C, assemble([[D], [price]])), graphs


def _priced(run: Array) -> Array:
    """The inputs with a price of their own, taken from the last to the first as the sweep does."""
    sizes = np.abs(run).max(1, keepdims=True, initial=0.0)
    ranks = np.linalg.matrix_rank(run / np.where(sizes > 0, sizes, 1.0)) if run.size else 0
    priced = np.ones((len(run), run.shape[2]), bool)
    for k in np.flatnonzero(np.broadcast_to(ranks < run.shape[2], len(run))):
        priced[k] = priced_inputs(run[k, :, ::-1])[::-1]
    return priced


def _row_sizes(run: Array) -> Array:
    sizes = np.abs(run).max(2, keepdims=True, initial=0.0)
    return np.where(sizes > 0, sizes, 1.0)
