"""A lossless system as a lattice of rotors, with nothing else but its delays.

The stage ``[C D; A B]`` of such a system is unitary, so it is a product of plane rotations. In a
basis that makes ``[C; A]`` lower triangular, each state needs only one of them for each output.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.primitives import plane_rotation, rotate, triangularize
from flowgraph.model.tokens import Array
from flowgraph.nodes import Constant, Delay, Rotor, Stack, Unstack
from flowgraph.systems.numerics.deflation import orthogonal_to
from flowgraph.systems.numerics.invariant import Invariant

NEARLY_ISOMETRIC = 1e-8  # half the digits: this is to catch a mistake, and decides no rank


class _Turn(NamedTuple):
    """A rotor between two rails, which cross in it."""

    b: int
    a: int
    angle: Array


def lossless_lattice(system: Invariant, contents: Array) -> Graph:
    """The graph from ``u`` to ``y``, whose delays start with ``contents``."""
    n, (outputs, m) = len(system.A), system.D.shape
    stage = _triangular_stage(system)
    p = len(stage) - n
    sections = [_press(stage, j, range(j, j + p)) for j in reversed(range(n))][::-1]
    mixer = [_press(stage, n + k, range(p - m + k)) for k in reversed(range(m))][::-1]

    g = Graph("lattice")
    u = g.input("u")
    entries = [u] if m == 1 else list(Unstack(m)(u))
    if p == m and (phase := np.sign(stage[0, n])) != 1:  # no rotor has taken it
        entries[0] = phase * entries[0]
    delays = [g.add(Delay(contents[n - 1 - j]), name=f"z{n - j}") for j in range(n)]
    rails = [g.add(Constant(0.0)).out for _ in range(p - m)] + entries + [z.out for z in delays]
    turns = [turn for group in mixer + sections for turn in group]
    for k, (b, a, angle) in enumerate(turns):
        setting = g.add(Constant(angle), name=f"k{len(turns) - k}").out
        rotor = g.add(
            Rotor("r", angle="edge"), rails[b], rails[a], setting, name=f"rotor{len(turns) - k}"
        )
        rails[a], rails[b] = rotor.b_out, rotor.a_out
        if p == 1:
            for part, column, row in ((setting, 0, 0), (rotor, 0, 1), (delays[k], 1, 2)):
                g.place(part, 2 * k + column, row)
    for delay, wire in zip(delays, rails[p:], strict=True):
        g.connect(wire, delay.inp)
    g.output("y", rails[0] if outputs == 1 else Stack(outputs)(*rails[:outputs]))
    if p == 1 and n:
        g.place("u", -2.5, 1)
        g.place("y", -2.5, 2)
    return g


def _triangular_stage(system: Invariant) -> Array:
    """``[C D; A B]`` in that basis. A wide system gets the outputs that make it square."""
    A, B, C, D = system.matrices
    n, (p, m) = len(A), D.shape
    stage = np.block([[C, D], [A, B]])
    tall = stage if p >= m else stage.conj().T
    defect = np.abs(tall.conj().T @ tall - np.eye(n + min(p, m))).max(initial=0.0)
    if not (p and m and defect <= NEARLY_ISOMETRIC):
        raise DataError(
            "the system is not lossless: it needs inputs and outputs, and [A B; C D] needs "
            "orthonormal columns or rows. Give its inner factor, from fg.inner_outer, or give a "
            "filter as (b, a)."
        )
    if p < m:
        stage, p = np.vstack([stage[:p], orthogonal_to(tall).conj().T, stage[p:]]), m
    for j in range(n):
        row = stage[j : j + 1, j:n].conj().T
        turn = triangularize(np.hstack([row, np.eye(n - j)]), pivots=1)[:, 1:]
        stage[:, j:n] = stage[:, j:n] @ turn.conj().T
        stage[p + j :] = turn @ stage[p + j :]
    return stage


def _press(stage: Array, column: int, rails: range) -> list[_Turn]:
    """Press a column from these rows into the next, in place. Give the turns that undo that."""
    turns, a = [], rails.stop
    for b in rails:
        s, c, _ = plane_rotation(-stage[a, column], stage[b, column].conjugate())
        stage[b], stage[a] = rotate(-s, c.conjugate(), stage[a], stage[b])
        turns.append(_Turn(b, a, np.array([s, c])))
    return turns[::-1]
