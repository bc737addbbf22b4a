"""Nodes of the triangles and the RLS arrays that old files name. They compute as they did."""

from __future__ import annotations

import numpy as np

from flowgraph.model.errors import ShapeError
from flowgraph.model.node import node
from flowgraph.model.primitives import conjugate, rough_size, select
from flowgraph.model.tokens import Token


@node
def append_row(triangle: Token, row: Token) -> Token:
    """The triangle above the new row, beside a column that tracks the phase of the remainder."""
    if row.shape != triangle.shape[1:]:
        raise ShapeError(f"the row has shape {row.shape}. Give shape {triangle.shape[1:]}.")
    return np.hstack([np.vstack([triangle, row]), np.eye(len(triangle) + 1)[:, -1:]])


@node(writes=("triangle", "remainder"))
def split_post(pivots: Token, along: Token) -> tuple[Token, Token]:
    """Take the post-array apart, and give the remainder the phase that rotors would."""
    phase = along[-1, -1]
    turn = conjugate(phase) / select(phase == 0, 1.0, abs(phase))
    return np.hstack([pivots, along[:, :-1]])[:-1], along[-1, :-1] * select(phase == 0, 1.0, turn)


@node
def reciprocal(inp: Token) -> Token:
    """One over a token."""
    return 1 / inp


@node
def column_floors(triangle: Token) -> Token:
    """The size below which the pivot of each column is only rounding."""
    floors: Token = 1e-14 * np.sum(rough_size(triangle[:, :-1]), axis=0)
    return floors


@node(state=0.0)
def divide_or_hold(state: Token, rest: Token, pivot: Token, floor: Token) -> tuple[Token, Token]:
    """A diagonal cell of the substitution, that keeps its last result while it has no pivot."""
    weight = select(pivot.real > floor, rest / pivot.real, state)
    return weight, weight
