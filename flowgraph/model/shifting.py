"""Shifting a token into a delay line, in a time that does not grow with the line's length.

A state must never change, or a firing could not be undone. So the states of a line are views of one
row, which is only ever written beyond the end of the latest.
"""

from __future__ import annotations

import numpy as np

from flowgraph.model.tokens import Row, Symbolic, Token


def shifted(line: Token, token: Token) -> Token:
    """A line without its first token, and with another at its end."""
    if (
        isinstance(line, Symbolic)
        or isinstance(token, Symbolic)
        or not np.can_cast(token.dtype, line.dtype)
    ):
        return np.concatenate([line[1:], np.expand_dims(token, 0)])
    row, length = line.base, len(line)
    if type(row) is not Row or (end := row.ends.pop(id(line), len(row))) == len(row):
        row, end = Row((2 * length, *line.shape[1:]), line.dtype), length
        row.ends, row[:end] = {}, line
    row[end] = token
    start = (end + 1 - length) * token.size * row.itemsize
    following = np.ndarray(line.shape, line.dtype, row, start)
    following.flags.writeable = False
    row.ends[id(following)] = end + 1
    return following
