"""The delay, which holds the state of a graph in discrete time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, ShapeError, counted, whole
from flowgraph.model.node import Function, Node, Recipe, Traits, function, uses
from flowgraph.model.shifting import shifted
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Token, as_token

_RAISED_DIGITS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Delay(Node):
    """Give each token ``length`` samples later. Ports: ``inp`` to ``out``.

    Parameters
    ----------
    initial : number, array or Stages
        What comes out until the first input does. It has the shape of the signal, so give
        ``np.zeros(n)`` for vectors. ``Stages(values)`` gives each of those samples its own value.
    length : int
        The number of samples by which the signal is late.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Delay(fg.Stages([8, 9]), length=2)(g.input("u")))
    >>> fg.run(g, {"u": [1, 2, 3]})["y"]
    array([8., 9., 1.])
    """

    trace = "emit store"
    latency = 0
    length = 1
    _is_line = False
    state: Token  # the one token; or, for a longer delay, the tokens along axis 0, oldest first
    _traits = Traits(instant=("store",), spreads=True, shifts=True)
    _options = ("_is_line",)

    def __init__(self, initial: ArrayLike | Stages = 0.0, *, length: int = 1) -> None:
        self.length = whole("the length of a Delay", length, 1)
        self._is_line = self.length > 1
        kind = type(self).__name__
        what = f"the initial value of {'an' if kind[0] in 'AEIOU' else 'a'} {kind}"
        if isinstance(initial, Stages) and (self.length > 1 or len(initial) == 1):
            if len(initial) != self.length or len(initial.shapes) > 1:
                raise DataError(
                    f"{what} is {initial}. Give {counted(self.length, 'value')} of one shape, "
                    "one for each sample of the delay."
                )
            self.initial: Token | Stages = initial if self.length > 1 else initial[0]
        else:
            self.initial = as_token(initial, what)
        if isinstance(self.initial, Stages):
            self.state = as_token(self.initial)
        elif self.length > 1:
            self.state = np.broadcast_to(self.initial, (self.length, *self.initial.shape))
        else:
            self.state = self.initial

    @property
    def label(self) -> str:
        return "z⁻" + str(self.length).translate(_RAISED_DIGITS)

    def _recipe(self) -> Recipe:
        return (self.initial,), {"length": self.length}

    def functions(self) -> Mapping[str, Function]:
        if not self._is_line:
            return super().functions()
        return {
            "emit": Function(self._emit_oldest, (), uses("out"), stateful=True),
            "store": Function(self._shift_in, uses("inp"), (), stateful=True),
        }

    @function(writes="out")
    def emit(self, state: Token) -> tuple[Token, Token]:
        return state, state

    @function
    def store(self, state: Token, inp: Token) -> Token:
        return inp

    def _emit_oldest(self, line: Token) -> tuple[Token, Token]:
        return line, line[0]

    def _shift_in(self, line: Token, inp: Token) -> Token:
        if inp.shape != line.shape[1:]:
            raise ShapeError(
                f"the delay holds tokens of shape {line.shape[1:]}, and got one of shape "
                f"{inp.shape}. Give it the initial value np.zeros({inp.shape})."
            )
        return shifted(line, inp)


def tokens_in(delay: Delay, state: Token) -> list[Token]:
    """The tokens that a delay holds in some state, oldest first."""
    return [state] if delay.length == 1 else list(state)
