"""The switches: each token takes one way."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence

from flowgraph.model.errors import DataError, one_of, whole
from flowgraph.model.node import Function, Node, numbered, uses
from flowgraph.model.tokens import Token, show


class _Switch(Node):
    """What Split and Join share: a way for each token, from a pattern or a control port."""

    _stem: str

    def __init__(self, ways: int = 2, *, route: Sequence[int] | str | None = None) -> None:
        title = type(self).__name__
        self.ways = numbered(self._stem, whole(f"the number of ways of a {title}", ways, 1))
        if isinstance(route, str):
            one_of(f"the route of a {title}", route, ("control",))
            return
        turns = [
            whole(f"a way of a {title}", way) for way in (range(ways) if route is None else route)
        ]
        if not turns or max(turns) >= ways:
            raise DataError(f"the route of a {title} is {turns}. List ways from 0 to {ways - 1}.")
        self.trace = " ".join(self.ways[way] for way in turns)

    def functions(self) -> Mapping[str, Function]:
        controlled = self.trace is None
        body = _move_and_rest if controlled else _move
        moves = {}
        for way in self.ways:
            source, target = ("inp", way) if self._stem == "out" else (way, "out")
            moves[way] = Function(body, uses(source), uses(target), stateful=controlled)
        if controlled:
            select = functools.partial(_select, len(self.ways))
            moves["select"] = Function(select, uses("control"), stateful=True)
        return moves

    def choose(self, state: int | None) -> str:
        return "select" if state is None else self.ways[state]


def _move(token: Token) -> Token:
    return token


def _move_and_rest(state: int, token: Token) -> tuple[None, Token]:
    return None, token


def _select(ways: int, state: None, control: Token) -> int:
    if control.shape or control not in range(ways):
        raise DataError(f"the control token is {show(control)}. Send a way from 0 to {ways - 1}.")
    return int(control.real)


class Split(_Switch):
    """Send each token from ``inp`` to one of ``out0, out1, ...``.

    The ways take turns, or repeat a ``route`` such as ``[0, 0, 1]``. With ``route="control"``
    each way is read from the last input port, ``control``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> even, odd = fg.nodes.Split()(g.input("u"))
    >>> g.output("y", odd - even)
    >>> fg.run(g, {"u": [1, 2, 4, 8]})["y"]
    array([1., 4.])
    """

    _stem = "out"


class Join(_Switch):
    """Pass tokens to ``out`` from one of ``in0, in1, ...``. ``route`` is as in `Split`.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Join()(g.input("a"), g.input("b")))
    >>> fg.run(g, {"a": [1, 2], "b": [10, 20]})["y"]
    array([ 1., 10.,  2., 20.])
    """

    _stem = "in"
