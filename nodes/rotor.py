"""The plane rotor, and the switch that makes an array of rotors reveal rank."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from flowgraph.model.errors import ShapeError, one_of
from flowgraph.model.node import Function, Node, Traits, function, uses
from flowgraph.model.primitives import plane_rotation, rotate, select
from flowgraph.model.tokens import Token, as_token

_ZERO = as_token(0.0)
Angle: TypeAlias = tuple[Token, Token]


class Rotor(Node):
    """A Givens rotor on scalars. Ports: ``b, a`` to ``b_out, a_out``.

    ``v`` (vectoring) turns ``[b, a]`` into ``[0, n]``, with ``n`` their real norm, ``c = a/n`` and
    ``s = b/n``. ``r`` (rotating) gives ``[c b - s a, conj(s) b + conj(c) a]``. ``-`` (idle) lets
    both tokens through.

    The angle ``[s, c]`` is resident: ``r`` uses that of the last ``v``, and ``[0, 1]`` before the
    first. With ``angle="edge"``, ``v`` writes it to ``angle_out``, and ``r`` reads it from
    ``angle`` and passes it on; it then turns arrays too, entry by entry.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> b, a = fg.nodes.Rotor("v r")(g.input("b"), g.input("a"))
    >>> g.output("y", [b, a])
    >>> fg.run(g, {"b": [3, 5], "a": [4, 0]})["y"].round(9)
    array([[0., 5.],
           [4., 3.]])
    """

    trace: str

    def __init__(self, trace: str = "v", *, angle: str = "resident") -> None:
        self.trace = trace
        self.angle = one_of("the angle of a Rotor", angle, ("resident", "edge"))
        self.state = (0.0, 1.0) if angle == "resident" else None
        self._traits = Traits(settings_only="v" not in trace)

    @property
    def label(self) -> str:
        return self.trace

    def _find(self, b: Token, a: Token) -> tuple[Token, Token, Token]:
        return plane_rotation(b, a)

    def _turn(self, s: Token, c: Token, b: Token, a: Token) -> tuple[Token, Token]:
        return rotate(s, c, b, a)

    def functions(self) -> Mapping[str, Function]:
        if self.angle == "resident":
            return {"v": self._vector, "r": self._rotate, "idle": self._idle}
        return {"v": self._vector_to_edge, "r": self._rotate_from_edge, "idle": self._idle}

    @function(writes=("b_out", "a_out"))
    def _vector(self, state: Angle, b: Token, a: Token) -> tuple[Angle, Token, Token]:
        s, c, norm = self._find(*_scalars(b, a))
        return (s, c), _ZERO, norm

    @function(writes=("b_out", "a_out"))
    def _rotate(self, state: Angle, b: Token, a: Token) -> tuple[Angle, Token, Token]:
        s, c = state
        return state, *self._turn(s, c, *_scalars(b, a))

    @function(writes=("b_out", "a_out", "angle_out"))
    def _vector_to_edge(self, b: Token, a: Token) -> tuple[Token, Token, list[Token]]:
        s, c, norm = self._find(*_scalars(b, a))
        return _ZERO, norm, [s, c]

    @function(writes=("b_out", "a_out", "angle_out"))
    def _rotate_from_edge(self, b: Token, a: Token, angle: Token) -> tuple[Token, ...]:
        if angle.shape != (2,):
            raise ShapeError(f"the angle has shape {angle.shape}. Give the pair [s, c].")
        if b.shape and a.shape and b.shape != a.shape:
            raise ShapeError(f"b has shape {b.shape} and a has shape {a.shape}. Give them one.")
        return *self._turn(angle[0], angle[1], b, a), angle

    @function(writes=("b_out", "a_out"))
    def _idle(self, b: Token, a: Token) -> tuple[Token, ...]:
        return b, a


def _scalars(b: Token, a: Token) -> tuple[Token, Token]:
    if b.shape or a.shape:
        raise ShapeError(
            f"a Rotor turns scalars, but got shape {b.shape} on b and shape {a.shape} on a. "
            "Open vectors with an Unstack, or use a QR node."
        )
    return b, a


class Pivot(Node):
    """Send a streamed row to ``kept`` if its pivot is above ``floor``, and else to ``passed``.

    The other port gets zeros. The pivot has ``before`` zeros ahead of it and ``after`` entries
    behind it, and has been made real and non-negative.
    """

    state = 0.0

    def __init__(self, before: int, after: int) -> None:
        self.trace = f"-*{before} decide route*{after}"

    def functions(self) -> Mapping[str, Function]:
        ports = uses(["kept", "passed"])
        return {
            "decide": Function(self._decide, uses(["inp", "floor"]), ports, stateful=True),
            "route": Function(self._route, uses("inp"), ports, stateful=True),
            "idle": Function(lambda inp: (_ZERO, _ZERO), uses("inp"), ports),
        }

    def _decide(self, state: Token, inp: Token, floor: Token) -> tuple[Token, ...]:
        negligible = inp.real <= floor
        return negligible, select(negligible, _ZERO, inp), _ZERO

    def _route(self, state: Token, inp: Token) -> tuple[Token, ...]:
        negligible = state != 0
        return state, select(negligible, _ZERO, inp), select(negligible, inp, _ZERO)
