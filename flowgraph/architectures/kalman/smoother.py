"""The Kalman smoother: the filter forward, and its inner factor backward.

The state is ``x + M a``. The filter's rotations give ``a = shift + F a' + H h``, where ``a'`` is
the next ``a`` and no later sample sees ``h``. So the mean and the root of ``a``, given every
sample, follow from the last sample to the first, and nothing is inverted or subtracted. After a
diffuse start, ``d`` stands below ``a`` and ``N`` beside ``M``.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from flowgraph.architectures.kalman.arrays import width_of
from flowgraph.architectures.kalman.diffuse import RANGE, UNSEEN, WORN, living, reach
from flowgraph.architectures.kalman.diffuse_statistics import with_infinity
from flowgraph.architectures.kalman.filter import add_filter
from flowgraph.architectures.kalman.mean import DynamicsIn
from flowgraph.architectures.kalman.ports import inputs, outputs
from flowgraph.architectures.kalman.rounding import cleaned, row_sizes
from flowgraph.architectures.kalman.statistics import covariance
from flowgraph.architectures.orthogonal import at_level
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import rough_size
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import LQ, Block
from flowgraph.systems.factored import Factored

_STILL_UNKNOWN = ("d_flat", "d_null", "J", "N_terms", "alive", "rounding")


def forward_graph(
    model: Factored, level: str, more: Sequence[str] = (), *, dynamics: DynamicsIn | None = None
) -> Graph:
    """`filter_graph`, with the inputs of `smoothing_array` as further outputs."""
    g = Graph("kalman")
    wires = add_filter(g, model, level, smoothing=True, dynamics=dynamics)
    M, F, H, Ve = wires["M"], wires["Fa"], wires["Ha"], wires["Ve"]
    if model.has_exact_outputs:  # they have asked for the rows of the sensors' noise too
        Ve = Ve[: width_of(model)]
    shift = Ve @ wires["e"]
    if model.is_diffuse:
        shift, F, H = joint_step(shift, F, H, Ve @ wires["E"], wires["J"], wires["stand_in_sizes"])
        M = Block([["M", "N"]])(M, wires["N"])
    outputs(g, x=wires["x"], shift=shift, M=M, F=F, H=H)
    if model.is_diffuse:  # where the way back starts, if this sample is the last
        outputs(g, last_mean=np.hstack([np.zeros(model.n), wires["d_mean"]]))
        outputs(g, last_root=np.block([[np.eye(model.n), 0], [0, wires["d_root"]]]))
        more = (*_STILL_UNKNOWN, *more)
    outputs(g, **{name: wires[name] for name in more if name in wires})
    return g


def smoothing_array(model: Factored, level: str, *, with_state: bool = False) -> Graph:
    """The way back, last sample first. Outputs ``smoothed`` and ``smoothed_cov``.

    ``with_state``, the ``mean`` and the ``root`` of ``a`` are outputs too.
    """
    n, size = model.n, width_of(model)
    g = Graph("smoother")
    x, M, shift, F, H = inputs(g, "x", "M", "shift", "F", "H")
    mean, root = g.state(np.zeros(size), name="mean"), g.state(np.eye(size), name="root")
    later_mean: Wire | Array = mean
    later_root: Wire | Array = root
    if model.is_diffuse:
        is_last = g.state(1.0, name="is last")
        is_last.next = 0.0
        later_mean = np.where(is_last, g.input("last_mean"), mean)
        later_root = np.where(is_last, g.input("last_root"), root)

    combine = at_level(LQ(), level, np.ones((size, 2 * size - n + model.m + model.p), bool))
    mean.next = shift + F @ later_mean
    root.next = combine(np.hstack([F @ later_root, H]), name="combine")[:, :size]
    smoothed_cov = covariance(M @ root.next)

    if model.is_diffuse:
        smoothed_cov = _still_unknown(smoothed_cov, M[:, n:], root.next[n:], is_last, size - n)
    outputs(g, smoothed=x + M @ mean.next, smoothed_cov=smoothed_cov)
    if with_state:
        outputs(g, mean=mean.next, root=root.next)
    return g


def _still_unknown(finite: Wire, N: Wire, root: Wire, is_last: Wire, r: int) -> Wire:
    """The covariance, with infinity for what is not determined even by the last sample."""
    g = N.graph
    last_flat, last_null, J, terms, alive, rounding = inputs(g, *_STILL_UNKNOWN)
    flat, null = (g.state(np.zeros((r, r)), name=name) for name in ("flat", "null"))
    flat.next = earlier_directions(J, np.where(is_last, last_flat, flat), rounding)
    null.next = earlier_directions(J, np.where(is_last, last_null, null), rounding)
    slack = g.state(1.0, name="slack")
    slack.next = loosened(slack, J)
    unknown = living(null.next, alive)
    found: Wire = unbounded(finite, N, terms, root, flat.next, unknown, rounding * slack.next)
    return found


@node(writes=("joint_shift", "joint_F", "joint_H"))
def joint_step(
    shift: Token, F: Token, H: Token, VeE: Token, J: Token, sizes: Token
) -> tuple[Token, Token, Token]:
    """The step back for ``a`` and ``d`` together.

    The arguments have rows for ``a``, and then for the stand-in ``s``. Given ``d``, the white
    innovation is ``e - E d``. The earlier ``d`` is ``J (d + sizes s)``.
    """
    n = F.shape[1]

    def merged(rows: Token) -> Token:
        return np.concatenate([rows[:n], (J * sizes) @ rows[n:]])

    on_d = np.vstack([np.zeros((n, len(J))), J]) - merged(VeE)
    return merged(shift), np.hstack([merged(F), on_d]), merged(H)


@node
def earlier_directions(J: Token, directions: Token, rounding: Token) -> Token:
    """``J @ directions``, with each column held far above any deviation but short of overflow."""
    earlier = cleaned(J @ directions, rounding * (rough_size(J) @ rough_size(directions)))
    held: Token = earlier / np.maximum(1.0, row_sizes(earlier.T) * UNSEEN / RANGE)
    return held


@node
def loosened(slack: Token, J: Token) -> Token:
    """A factor on the rounding. Before a change of basis it is large, as the old one was `WORN`."""
    return np.where(np.any(np.eye(len(J)) != J), 1 / WORN, slack)


@node
def unbounded(
    finite: Token, N: Token, terms: Token, root: Token, flat: Token, null: Token, rounding: Token
) -> Token:
    """The covariance, made infinite where an unknown direction reaches."""
    return with_infinity(finite, N @ flat, reach(N, terms, root, null, rounding))
