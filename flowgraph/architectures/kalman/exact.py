"""Exact sensors: a singular ``R``, with which an output may be known before it is measured.

Such an output has no pivot in ``Do``, but rounding leaves a small one, and to divide by that
would spoil the state. So this part follows the rounding in ``M`` and in ``x`` through the filter's
own closed loop, which forgets it as it forgets any other error. An output with noise of its own
always keeps its pivot.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.architectures.kalman.arrays import outer_inner_array, width_of
from flowgraph.architectures.kalman.gaps import inverse, masked
from flowgraph.architectures.kalman.mean import driven, known_input
from flowgraph.architectures.kalman.ports import inputs, outputs, wire_in
from flowgraph.architectures.kalman.rounding import (
    EPSILON,
    cleaned,
    rank_test,
    relative_rounding,
    row_sizes,
)
from flowgraph.model.graph import Graph
from flowgraph.model.node import node
from flowgraph.model.primitives import conjugate, rough_size
from flowgraph.model.tokens import Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import Constant
from flowgraph.systems.factored import Factored
from flowgraph.systems.matrices import Matrices, each_stage

_ARRAY = ("A", "C", "seen", "root", "spread", "Do", "Bf", "raw_Mf", "Ve", "Vf")
"""The wires of the outer-inner array on which the rounding in ``M`` depends."""


def exact_sensors(model: Factored, level: str) -> Graph:
    """The ``floor`` for the pivots of ``Do``, a clean ``Mf``, and whether ``y`` is ``impossible``.

    Exact sensors can make the closed loop unstable. The ``drift`` is the largest error so far,
    relative to the largest size that a state has had.
    """
    n = model.n
    g = Graph("exact sensors")
    wires = {name: g.input(name) for name in _ARRAY}
    A, C, seen, M, Do, Bf = (wires[name] for name in ("A", "C", "seen", "root", "Do", "Bf"))
    y, x, innovation, e = inputs(g, "y", "x", "innovation", "e")
    floor, Mf, in_M, errors, loop, gain, rounding = _follow_root(model, level, wires)
    if model.has_vague_prior:
        floor = same_pivots(g.input("modest_Do"))

    in_x = g.state(np.zeros((n, n)), name="rounding in x")
    u = known_input(g, model)
    y_terms = _with_input(abs(masked(y, seen)), model.D, u, "|D|")
    x_terms = _with_input(abs(A) @ mean_terms(x, Bf, e, y_terms, gain, in_M), model.B, u, "|B|")
    in_x.next = carried(loop, in_x, x_terms)

    impossible = contradiction(y_terms, innovation, C, x, in_x, Do, e, errors, rounding)
    peak, drift = g.state(np.zeros(n), name="peak"), g.state(0.0, name="drift")
    peak.next, drift.next = drifted(peak, drift, A, x, M, in_x, in_M)
    outputs(g, drift=drift.next)
    outputs(g, floor=floor, clean_Mf=Mf, impossible=impossible)
    return g


def modest_prior(model: Factored, level: str) -> Graph:
    """``modest_Do``: the ``Do`` of a second array, whose prior is not far above the noise.

    The bound on the rounding of a vague prior can exceed all that the noise leaves in ``M``, and
    would take true pivots away. Which outputs have a pivot does not depend on the prior's size.
    """
    modest = model.with_modest_prior()
    check = Graph("exact sensors")
    found = _follow_root(modest, level, {name: check.input(name) for name in _ARRAY})
    outputs(check, floor=found.floor, clean_Mf=found.clean_Mf)
    g = Graph("modest prior")
    outputs(g, modest_Do=wire_in(g, [outer_inner_array(modest, level), check], {})["Do"])
    return g


class _Root(NamedTuple):
    """What following the rounding in ``M`` gives."""

    floor: Wire
    clean_Mf: Wire
    in_M: Wire
    """The covariance that its errors would have if they were as large as the terms."""
    errors: Wire
    """A bound for each row of ``[C M, √R]``."""
    loop: Wire
    gain: Wire
    rounding: Wire


def _follow_root(model: Factored, level: str, wires: dict[str, Wire]) -> _Root:
    """Add the nodes that follow the rounding in ``M`` to the graph that has the wires `_ARRAY`."""
    n, m, width = model.n, model.m, width_of(model)
    A, C, seen, M, rows, Do, Bf, raw_Mf, Ve, Vf = (wires[name] for name in _ARRAY)
    g = A.graph
    rounding = relative_rounding(g, width + m)

    earlier = g.state(np.zeros((n, n)), name="rounding in M")
    in_M = earlier + np.diag(np.sum(abs(M), axis=1) ** 2)  # and that of making M triangular
    terms = output_terms(C, M, rows, in_M)
    errors = rounding * terms.inherited
    occupied = np.vstack([np.ones((width, m), bool), np.tri(m, dtype=bool).T])
    test = rank_test(level, occupied)(masked(rows, seen).T, errors)
    floor = test.floor * g.add(Constant(model.noiseless), name="noiseless").out

    loop = closed_loop(A, C, Do, Bf, rounding)
    Mf, Mf_terms = filtered_root(raw_Mf, M, terms.own, loop.gain, Ve, Vf, rounding)
    earlier.next = carried(loop.out, in_M, abs(A) @ Mf_terms)
    return _Root(floor, Mf, in_M, errors, loop.out, loop.gain, rounding)


def _with_input(terms: Wire, matrix: Matrices | None, u: Wire | None, name: str) -> Wire:
    """The terms of a sum, with those of ``matrix @ u``, which may cancel among themselves."""
    if matrix is None or u is None:
        return terms
    return driven(terms, each_stage(np.abs, matrix), abs(u), name)


def _deviations(covariance: Token) -> Token:
    deviations: Token = np.sqrt(rough_size(np.diagonal(covariance)))
    return deviations


@node
def same_pivots(Do: Token) -> Token:
    """The floor that leaves a pivot wherever this ``Do`` has one, and nowhere else."""
    return np.where(np.diagonal(Do) == 0, np.inf, 0.0)


@node(writes=("own", "inherited"))
def output_terms(C: Token, M: Token, rows: Token, in_M: Token) -> tuple[Token, Token]:
    """The terms of each entry of ``[C M, √R]``, and of each row with those of earlier samples."""
    own = np.hstack([rough_size(C) @ rough_size(M), rough_size(rows[:, M.shape[1] :])])
    return own, np.sum(own, axis=1) + rough_size(C) @ _deviations(in_M)


@node(writes=("out", "gain"))
def closed_loop(A: Token, C: Token, Do: Token, Bf: Token, rounding: Token) -> tuple[Token, Token]:
    """``A (I - K C)``, which carries an error to the next sample, and the filter's gain ``K``."""
    gain, identity = Bf @ inverse(Do), np.eye(len(A))
    return A @ cleaned(identity - gain @ C, rounding * identity), gain


@node(writes=("clean", "terms"))
def filtered_root(
    Mf: Token, M: Token, own: Token, gain: Token, Ve: Token, Vf: Token, rounding: Token
) -> tuple[Token, Token]:
    """``Mf`` without the entries that are only rounding, and the terms of what each row keeps.

    ``Mf = [M 0] Vf``, so a row that a small sine has shrunk has small terms, and is kept. Rounding
    in ``C M`` reaches it through the gain, and ``Vf`` has rounding wherever ``Ve`` mixes its rows.
    """
    spread = np.hstack([rough_size(M), np.zeros(gain.shape)]) + rough_size(gain) @ own
    mixing = rough_size(Ve)
    terms = (spread + spread @ mixing @ mixing.T) @ rough_size(Vf)
    clean = cleaned(Mf, rounding * terms)
    return clean, np.sum(np.where(clean != 0, terms, 0.0), axis=1)


@node
def mean_terms(x: Token, Bf: Token, e: Token, y_terms: Token, gain: Token, in_M: Token) -> Token:
    """The terms of ``x + Bf e``, with those that ``Bf`` and ``e`` were made from."""
    size_of_Bf = row_sizes(Bf) + _deviations(in_M)
    terms: Token = rough_size(x) + size_of_Bf * np.sum(rough_size(e)) + rough_size(gain) @ y_terms
    return terms


@node
def carried(loop: Token, covariance: Token, terms: Token) -> Token:
    """The covariance of the old errors one sample later, with that of the new ones."""
    following: Token = loop @ covariance @ conjugate(loop.T) + np.diag(terms * terms)
    return following


@node(writes=("next_peak", "next_drift"))
def drifted(
    peak: Token, drift: Token, A: Token, x: Token, M: Token, in_x: Token, in_M: Token
) -> tuple[Token, Token]:
    """The largest size of each state and of its terms so far, and the largest relative error."""
    sizes = rough_size(x) + row_sizes(M)
    peak = np.maximum(peak, sizes)
    errors = EPSILON * (_deviations(in_x) + _deviations(in_M))
    relative = np.where(peak > 0, errors / np.where(peak > 0, peak, 1.0), 0.0)
    return np.maximum(peak, rough_size(A) @ sizes), np.maximum(drift, np.max(relative))


@node
def contradiction(
    y_terms: Token,
    innovation: Token,
    C: Token,
    x: Token,
    in_x: Token,
    Do: Token,
    e: Token,
    errors: Token,
    rounding: Token,
) -> Token:
    """Minus infinity if an output without a pivot is not what the model knows it to be, else 0."""
    terms = y_terms + rough_size(C) @ (rough_size(x) + _deviations(in_x))
    own = rounding * terms + errors * (1 + np.sum(rough_size(e)))
    allowed = own + rough_size(Do @ inverse(Do)) @ own
    is_off = (np.diagonal(Do) == 0) & (rough_size(innovation - Do @ e) > allowed)
    return np.where(np.any(is_off), -np.inf, 0.0)
