"""The ends of edges, and the operators that wire up arithmetic."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from flowgraph.model.ends import End
from flowgraph.model.errors import DataError, GraphError
from flowgraph.model.location import caller
from flowgraph.model.node import Node
from flowgraph.model.operators.arithmetic import Gain, Sum
from flowgraph.model.operators.slices import Slice
from flowgraph.model.operators.sources import Constant
from flowgraph.model.tokens import as_token

if TYPE_CHECKING:
    pass

_OPERATORS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "divide": "truediv",
    "matmul": "matmul",
}


class Wire(End):
    """Where tokens come from. It can drive any number of ports, and each gets every token.

    ``+`` and ``-`` add a Sum, ``*``, ``/`` and ``@`` a Gain, and indexing a Slice.
    """

    __slots__ = ()

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        """An array on the left of an operator comes here."""
        name = _OPERATORS.get(ufunc.__name__)
        if name is None or method != "__call__" or options:
            self._refuse()
        if operands[0] is self:
            return getattr(self, f"__{name}__")(operands[1])
        return getattr(self, f"__r{name}__")(operands[0])

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise GraphError(
            f"the wire {self} has no value yet ({caller()}): it takes only + - @, scaling and "
            "indexing. Write anything else as an @fg.node function, and add that to the graph."
        )

    __array_function__ = __bool__ = __float__ = __abs__ = __pow__ = __rpow__ = _refuse
    __rtruediv__ = __mod__ = __lt__ = __le__ = __gt__ = __ge__ = _refuse
    T = property(_refuse)

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int | float | complex):
            self._refuse()
        return End.__eq__(self, other)

    __hash__ = End.__hash__

    def __add__(self, other: Any) -> Wire:
        return self._sum("++", self, other)

    def __radd__(self, other: Any) -> Wire:
        return self._sum("++", other, self)

    def __sub__(self, other: Any) -> Wire:
        return self._sum("+-", self, other)

    def __rsub__(self, other: Any) -> Wire:
        return self._sum("+-", other, self)

    def __neg__(self) -> Wire:
        return self._gain(-1.0)

    def __mul__(self, other: Any) -> Wire:
        return self._gain(other, elementwise=True)

    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> Wire:
        if isinstance(other, End):
            self._refuse()
        divisor = as_token(other, "the divisor")
        if not np.all(divisor):
            raise DataError(f"{self} is divided by zero. Give another divisor.")
        return self._gain(1 / divisor, elementwise=True)

    def __matmul__(self, other: Any) -> Wire:
        if isinstance(other, End):
            return self._place(Gain(), other, self)
        return self._gain(other, side="right")

    def __rmatmul__(self, other: Any) -> Wire:
        return self._gain(other)

    def __getitem__(self, index: Any) -> Wire:
        return self._place(Slice(index if index is not None else (None,)), self)

    def __iter__(self) -> NoReturn:
        raise TypeError(f"the wire {self} has no length. Index it, or add a nodes.Unstack.")

    def _gain(self, gain: Any, **options: Any) -> Wire:
        if isinstance(gain, End):
            return self._place(Gain(**options), self, gain)
        if gain is None:
            raise DataError(f"{self} is multiplied by None. Give a number, a matrix or a wire.")
        return self._place(Gain(gain, **options), self)

    def _sum(self, signs: str, *terms: Any) -> Wire:
        wires = [t if isinstance(t, End) else self._place(Constant(t)) for t in terms]
        return self._place(Sum(signs), *wires)

    def _place(self, node: Node, *wires: End) -> Wire:
        out: Wire = self.graph.add(node, *wires).out
        return out
