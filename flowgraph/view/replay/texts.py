"""The texts of a replay. Each is stored once, and is known by its number."""

from __future__ import annotations

import numpy as np

from flowgraph.model.tokens import Token, is_label, show

_MOST_SHOWN = 9  # entries that `show` writes out


class Texts:
    def __init__(self) -> None:
        self.numbers: dict[str, int] = {}

    def of(self, text: str) -> int:
        return self.numbers.setdefault(text, len(self.numbers))

    def of_token(self, token: Token) -> int:
        """Its short text, and after a line break all of it if that is more."""
        is_short = token.size <= _MOST_SHOWN
        return self.of(show(token) if is_short else f"{show(token)}\n{_in_full(token)}")

    def of_state(self, state: object) -> int:
        return self.of("" if state is None else _written(state))


def _in_full(token: Token) -> str:
    return np.array2string(token, precision=4, threshold=100)


def _written(state: object) -> str:
    if isinstance(state, tuple):
        return f"({', '.join(map(_written, state))})"
    if is_label(state):
        return repr(state)
    token = np.asarray(state)
    return show(token) if token.size <= _MOST_SHOWN else _in_full(token)
