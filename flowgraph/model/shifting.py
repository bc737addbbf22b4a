"""Shifting a token into a delay line, in a time that does not grow with the line's length.

A state must never change, or a firing could not be undone. So the states of a line are spans of one
row, which is only ever written beyond the end of the latest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.model.tokens import Array, Span, Symbolic, Token


class _Row(NamedTuple):
    """The tokens that have entered a line, with room for more."""

    tokens: Array
    free: dict[int, bool]  # the next place to write. Whoever pops it has it, on any thread


def shifted(line: Token, token: Token) -> Token:
    """A line without its first token, and with another at its end."""
    if (
        isinstance(line, Symbolic)
        or isinstance(token, Symbolic)
        or not np.can_cast(token.dtype, line.dtype)
    ):
        return np.concatenate([line[1:], np.expand_dims(token, 0)])
    row, end = (line.row, line.end) if type(line) is Span else (None, 0)
    if row is None or end == len(row.tokens) or not row.free.pop(end, False):
        row, end = _Row(np.empty((2 * len(line), *line.shape[1:]), line.dtype), {}), len(line)
        row.tokens[:end] = line
    row.tokens[end] = token
    row.free[end + 1] = True
    span = row.tokens[end + 1 - len(line) : end + 1].view(Span)
    span.flags.writeable = False
    span.row, span.end = row, end + 1
    return span
