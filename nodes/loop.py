"""The switch that sends a token round a loop until it has converged."""

from __future__ import annotations

from typing import TypeAlias

from flowgraph.model.errors import DataError, whole
from flowgraph.model.node import Node, Traits, function
from flowgraph.model.tokens import Token

_Progress: TypeAlias = tuple[str, int]
"""The function that fires next, and the passes that the token has begun."""


class Loop(Node):
    """Send a token from ``inp`` round by ``body`` and ``back`` until it is ``done``, then to ``out``.

    One token is under way at a time. If it is not done after ``limit`` passes, the node raises an
    error that says ``failure``. With each pass, ``tenth`` tells whether its number is a multiple
    of ten, for a method that has to break out of a cycle now and then.
    """

    state = ("enter", 0)

    def __init__(self, limit: int, failure: str) -> None:
        self.limit, self.failure = whole("the limit of a loop", limit, 1), failure
        self._traits = Traits(most_passes=self.limit)

    @property
    def label(self) -> str:
        return "until done"

    def choose(self, state: _Progress) -> str:
        return state[0]

    @function(writes=("body", "tenth"))
    def enter(self, state: _Progress, inp: Token) -> tuple[_Progress, Token, bool]:
        return ("test", 1), inp, False

    @function(writes=("body", "tenth"))
    def again(self, state: _Progress, back: Token) -> tuple[_Progress, Token, bool]:
        passes = state[1] + 1
        return ("test", passes), back, passes % 10 == 0

    @function
    def test(self, state: _Progress, done: Token) -> _Progress:
        if not done and state[1] >= self.limit:
            raise DataError(self.failure)
        return "leave" if done else "again", state[1]

    @function(writes="out")
    def leave(self, state: _Progress, back: Token) -> tuple[_Progress, Token]:
        return ("enter", 0), back
