"""Sums and gains."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, ShapeError, one_of, whole
from flowgraph.model.node import Function, Node, Recipe, Traits, function, numbered, uses
from flowgraph.model.operators.labels import coefficient_label
from flowgraph.model.stages import Varying, as_coefficient, as_matrices
from flowgraph.model.tokens import Token

_PLAIN, _SPREADING = Traits(), Traits(spreads=True)


class Sum(Node):
    """Add tokens of one shape. Ports: ``in0, in1, ...`` to ``out``.

    ``terms`` is their number, or their signs, such as ``"+-"``. A scalar fits an array of one
    entry. With ``broadcast=True``, it is added to every entry of any array.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Sum("+-")(g.input("a"), g.input("b")))
    >>> fg.run(g, {"a": [5, 5], "b": [1, 2]})["y"]
    array([4., 3.])
    """

    _options = ("signs", "broadcast")

    def __init__(self, terms: int | str = 2, *, broadcast: bool = False) -> None:
        if not isinstance(terms, str):
            terms = "+" * whole("the number of terms of a Sum", terms, 1)
        if not terms or terms.strip("+-"):
            raise DataError(f"the signs of a Sum are {terms!r}. Write one + or - for each term.")
        self.signs, self.broadcast = terms, bool(broadcast)

    @property
    def _traits(self) -> Traits:  # type: ignore[override]
        return _SPREADING if self.broadcast else _PLAIN

    @property
    def label(self) -> str:
        return "+"

    def functions(self) -> Mapping[str, Function]:
        return {"add": Function(self._add, uses(numbered("in", len(self.signs))), uses("out"))}

    def _add(self, *terms: Token) -> Token:
        total = terms[0] if self.signs[0] == "+" else -terms[0]
        for port in range(1, len(terms)):
            term = terms[port]
            if term.shape != total.shape and not self._may_spread(total, term):
                raise ShapeError(
                    f"cannot add shape {total.shape} on in0 and shape {term.shape} on in{port}. "
                    "Nothing is broadcast: give every term one shape, including the initial value "
                    "of any Delay or state, as in Delay(np.zeros(n)). To add a scalar signal s to "
                    "every entry, write s * np.ones(n)."
                )
            total = total + term if self.signs[port] == "+" else total - term
        return total

    def _may_spread(self, first: Token, second: Token) -> bool:
        """Whether one is a scalar that may stand for every entry of the other."""
        has_scalar = not first.shape or not second.shape
        return has_scalar and (self.broadcast or first.size == second.size)


class Gain(Node):
    """Multiply by a scalar or a matrix. Ports: ``inp`` to ``out``.

    ``gain`` is a constant, `Stages`, or a sequence of matrices with one a stage. Without it the
    gain arrives on a second port, ``gain``. A matrix multiplies from the left, or from
    ``side="right"``; a scalar token counts as a vector of one entry. With ``elementwise=True`` the
    gain has the token's shape, unless either is a scalar.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Gain([[1, 1], [1, -1]])(g.input("u"), name="H"))
    >>> fg.run(g, {"u": [[3, 1]]})["y"]
    array([[4., 2.]])
    """

    _options = ("side", "elementwise")

    def __init__(
        self,
        gain: ArrayLike | Varying | None = None,
        *,
        side: str = "left",
        elementwise: bool = False,
    ) -> None:
        self.side = one_of("the side of a Gain", side, ("left", "right"))
        self.elementwise = bool(elementwise)
        if gain is not None:
            read = as_coefficient if elementwise else as_matrices
            self.coefficients = {"gain": read(gain, "the gain")}

    @property
    def _traits(self) -> Traits:  # type: ignore[override]
        """A gain from a port may turn from a scalar into a matrix, which multiplies otherwise."""
        return _SPREADING if self.elementwise or self.coefficients else _PLAIN

    @property
    def label(self) -> str:
        return coefficient_label(self.coefficients["gain"]) if self.coefficients else "*"

    def _recipe(self) -> Recipe:
        return (self.coefficients.get("gain"),), {
            "side": self.side,
            "elementwise": self.elementwise,
        }

    @function(writes="out")
    def multiply(self, inp: Token, gain: Token) -> Token:
        if not gain.shape:
            return gain * inp
        if self.elementwise:
            if inp.shape not in ((), gain.shape):
                raise ShapeError(
                    f"cannot multiply shape {gain.shape} and shape {inp.shape} entry by entry. "
                    "Give them one shape, or use @ for a matrix product."
                )
            return gain * inp
        token = inp if inp.shape else np.reshape(inp, 1)
        left, right = (gain, token) if self.side == "left" else (token, gain)
        if left.ndim > 2 or right.ndim > 2 or left.shape[-1] != right.shape[0]:
            mend = "Make the inner dimensions agree."
            if gain.ndim == 1 and not inp.shape:
                mend = "For one scalar gain a stage, pass fg.Stages(gains)."
            raise ShapeError(
                f"cannot multiply a token of shape {inp.shape} by a gain of shape {gain.shape} "
                f"from the {self.side}. {mend}"
            )
        return left @ right
