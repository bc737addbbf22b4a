"""Wires, on which a graph is written as its equations."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar, NoReturn, Self, cast

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from flowgraph.model import expressions
from flowgraph.model.ends import End, Port
from flowgraph.model.errors import GraphError, UnknownName, whole
from flowgraph.model.expressions import Known, Term
from flowgraph.model.location import caller, is_called_by_user
from flowgraph.model.operators.apply import NumpyFunction
from flowgraph.model.operators.delay import Delay
from flowgraph.model.operators.integrator import Integrator, Reset
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array

_REDUCTIONS: Mapping[np.ufunc, NumpyFunction] = {
    np.add: np.sum,
    np.multiply: np.prod,
    np.maximum: np.max,
    np.minimum: np.min,
    np.logical_and: np.all,
    np.logical_or: np.any,
}


def _call(wire: Wire, function: NumpyFunction, /, *arguments: object, **options: object) -> Wire:
    return cast("Wire", expressions.call(wire.graph, function, arguments, options))


def _operator(ufunc: np.ufunc) -> Callable[[Wire, Term], Wire]:
    return lambda self, other: _call(self, ufunc, self, other)


def _reflected(ufunc: np.ufunc) -> Callable[[Wire, Term], Wire]:
    return lambda self, other: _call(self, ufunc, other, self)


def _sum(ufunc: np.ufunc, signs: str) -> Callable[[Wire, Term], Wire]:
    """`_operator`, which spares the sum of two wires the checks of a call of numpy."""

    def operator(self: Wire, other: Term) -> Wire:
        if isinstance(other, Wire):
            return expressions.add(self.graph, signs, self, other)
        return _call(self, ufunc, self, other)

    return operator


def _method(function: NumpyFunction) -> Callable[..., Wire]:
    def method(self: Wire, /, *arguments: object, **options: object) -> Wire:
        return _call(self, function, self, *arguments, **options)

    method.__doc__ = f"``np.{function.__name__}`` of each token."
    return method


class Wire(End):
    """A signal in a graph. It can drive any number of ports, and each gets every token.

    Compute with a wire as with one sample of its signal: operators, comparisons, indexing and
    numpy's functions each add a node, and return the wire that leaves it. A comparison gives 0 or
    1. ``==`` compares the wires themselves, so write ``np.equal`` to compare their tokens.

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> u = g.input("u")
    >>> g.output("y", np.where(u > 0, np.sqrt(abs(u)), u.delay()))
    >>> fg.run(g, {"u": [4, -1, 9]})["y"]
    array([2., 4., 3.])
    """

    __slots__ = ()

    def delay(self, length: int = 1, *, initial: ArrayLike | Stages = 0.0) -> Wire:
        """This signal, ``length`` samples later.

        Parameters
        ----------
        length : int
            The number of samples. For 0, the result is this wire.
        initial : number, array or Stages
            What comes out until then, in the shape of the signal; see `nodes.Delay`.

        Returns
        -------
        Wire
            The output of a new delay.

        Examples
        --------
        >>> import flowgraph as fg
        >>> g = fg.Graph()
        >>> g.output("y", g.input("u").delay(2))
        >>> fg.run(g, {"u": [1, 2, 3]})["y"]
        array([0., 0., 1.])
        """
        if isinstance(length, End) or (isinstance(length, float) and length % 1):
            raise GraphError(
                f"the length of a delay is {length} ({caller()}). Give a fixed whole number. For "
                "a fractional or changing delay d, keep the last n samples in a vector state, and "
                "read it with np.interp(d, np.arange(n), samples)."
            )
        if not whole("the length of a delay", length):
            return self
        return expressions.place(self.graph, Delay(initial, length=length), [self])

    def named(self, name: str) -> Self:
        """Give this signal a name, which diagrams show and ``probe=`` takes.

        Parameters
        ----------
        name : str
            A name that no other wire of the graph has.

        Returns
        -------
        Wire
            This wire, so that the call can stand inside an expression.

        Examples
        --------
        >>> import flowgraph as fg
        >>> g = fg.Graph()
        >>> error = (g.input("u") - 1).named("error")
        >>> g.output("y", error**2)
        >>> fg.run(g, {"u": [0, 3]}, probe=["error"])["error"]
        array([-1.,  2.])
        """
        self.graph.contents.name_wire(name, self)
        return self

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *operands: object, **options: object
    ) -> Wire:
        if method == "reduce" and ufunc in _REDUCTIONS:
            return _call(self, _REDUCTIONS[ufunc], *operands, **{"axis": 0, **options})
        if method != "__call__":
            expressions.refuse(f"np.{ufunc.__name__}.{method}")
        return _call(self, ufunc, *operands, **options)

    def __array_function__(
        self,
        function: NumpyFunction,
        types: object,
        arguments: Sequence[object],
        options: Mapping[str, object],
    ) -> Wire | list[Wire]:
        return expressions.call(self.graph, function, arguments, options)

    if TYPE_CHECKING:  # so that numpy's annotations accept a wire

        def __array__(self) -> Array: ...

    __add__ = _sum(np.add, "++")
    __sub__, __rsub__ = _sum(np.subtract, "+-"), _reflected(np.subtract)
    __mul__, __rmul__ = _operator(np.multiply), _reflected(np.multiply)
    __matmul__, __rmatmul__ = _operator(np.matmul), _reflected(np.matmul)
    __truediv__, __rtruediv__ = _operator(np.divide), _reflected(np.divide)
    __floordiv__, __rfloordiv__ = _operator(np.floor_divide), _reflected(np.floor_divide)
    __mod__, __rmod__ = _operator(np.remainder), _reflected(np.remainder)
    __pow__, __rpow__ = _operator(np.power), _reflected(np.power)
    __and__, __rand__ = _operator(np.bitwise_and), _reflected(np.bitwise_and)
    __or__, __ror__ = _operator(np.bitwise_or), _reflected(np.bitwise_or)
    __xor__, __rxor__ = _operator(np.bitwise_xor), _reflected(np.bitwise_xor)
    __lt__, __le__ = _operator(np.less), _operator(np.less_equal)
    __gt__, __ge__ = _operator(np.greater), _operator(np.greater_equal)
    __neg__, __abs__, __invert__ = _method(np.negative), _method(np.absolute), _method(np.invert)

    def __radd__(self, other: Term) -> Wire:
        starts_a_sum = type(other) is int and other == 0  # as Python's sum() does
        return self if starts_a_sum else _call(self, np.add, other, self)

    def __pos__(self) -> Self:
        return self

    def __round__(self, decimals: int = 0) -> Wire:
        return _call(self, np.round, self, decimals) if decimals else _call(self, np.rint, self)

    def __divmod__(self, other: Term) -> tuple[Wire, Wire]:
        return self // other, self % other

    def __getitem__(self, index: object) -> Wire:
        return expressions.index(self, index)

    @property
    def T(self) -> Wire:
        """The transpose of each token."""
        return _call(self, np.transpose, self)

    @property
    def real(self) -> Wire:
        """The real part of each token."""
        return _call(self, np.real, self)

    @property
    def imag(self) -> Wire:
        """The imaginary part of each token."""
        return _call(self, np.imag, self)

    def reshape(self, *shape: int | Sequence[int]) -> Wire:
        """Each token in another shape."""
        return _call(self, np.reshape, self, shape[0] if len(shape) == 1 else shape)

    def astype(self, dtype: DTypeLike) -> Wire:
        """The values that the type would hold. Whole numbers and truth values stay floats."""
        kind = np.dtype(dtype)
        if kind == np.float64:
            return self
        if kind == np.complex128:
            return self + 0j
        if kind == np.bool_:
            return _call(self, np.not_equal, self, 0)
        if kind != np.int64:
            expressions.refuse(f"astype({kind})")
        return _call(self, np.trunc, self)

    conj = conjugate = _method(np.conjugate)
    ravel = flatten = _method(np.ravel)
    sum = _method(np.sum)
    prod = _method(np.prod)
    mean = _method(np.mean)
    std = _method(np.std)
    var = _method(np.var)
    max = _method(np.max)
    min = _method(np.min)
    argmax = _method(np.argmax)
    argmin = _method(np.argmin)
    all = _method(np.all)
    any = _method(np.any)
    cumsum = _method(np.cumsum)
    dot = _method(np.dot)
    trace = _method(np.trace)
    clip = _method(np.clip)
    round = _method(np.round)
    squeeze = _method(np.squeeze)
    diagonal = _method(np.diagonal)

    @property
    def shape(self) -> NoReturn:
        """A wire has none, since shapes are known only when the graph runs.

        :meta private:
        """
        raise UnknownName(
            f"the wire {self} has no shape until its graph runs ({caller()}). Write the size as a "
            "number. To put a system of python-control on a wire, write g.add(system, wire).out."
        )

    if not TYPE_CHECKING:  # which should go on finding misspelt attributes

        def __getattr__(self, name: str) -> Callable[..., Wire]:
            """In a list of wires, numpy looks for a method with the name of its ufunc."""
            if name.startswith("_") or name in End.__slots__:
                raise AttributeError(name)
            if name in ("shape", "next", "derivative") and name in dir(type(self)):
                return object.__getattribute__(self, name)  # raises that property's own error
            if isinstance(ufunc := getattr(np, name, None), np.ufunc):
                return functools.partial(_call, self, ufunc, self)
            raise UnknownName(
                f"the wire {self} has no attribute {name!r} ({caller()}). A node with one output "
                "gives that wire itself when it is called, and numpy's functions take wires."
            )

    def __bool__(self) -> NoReturn:
        raise GraphError(
            f"the wire {self} has no value yet ({caller()}), so Python cannot branch on it. Write "
            "np.where(condition, a, b) for if, np.maximum and np.minimum for max and min, and "
            "& | ~ for and, or and not."
        )

    def __float__(self) -> NoReturn:
        raise GraphError(
            f"the wire {self} has no value yet ({caller()}), so it is no Python number. Use "
            "numpy's functions rather than math's, np.floor for int, and nodes.Lookup(table)(wire) "
            "for table[wire]. Write anything else in a function under @fg.node."
        )

    __int__ = __complex__ = __float__

    def __iter__(self) -> NoReturn:
        raise TypeError(f"the wire {self} has no length. Index it, or add a nodes.Unstack.")

    def __setitem__(self, index: object, value: object) -> NoReturn:
        raise GraphError(
            f"the tokens of {self} cannot be changed in place ({caller()}). Build new ones with "
            "np.concatenate, np.stack or np.where."
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise UnknownName(
            f"cannot set {name!r} of the wire {self} ({caller()}). Only a wire from g.state has "
            "a .next to set, and only one from g.integrator a .derivative; keep that wire under a "
            "name of its own."
        )

    def __eq__(self, other: object) -> bool:
        if isinstance(other, int | float | complex):
            raise GraphError(
                f"== and != compare wires, not their tokens ({caller()}). Write np.equal or "
                "np.not_equal, or compare inside a function under @fg.node."
            )
        if not isinstance(other, Wire):
            return NotImplemented
        if is_called_by_user():
            self.graph.contents.compared_at = caller()
        return (self.graph, self.node, self.port) == (other.graph, other.node, other.port)

    __hash__ = End.__hash__


class _Memory(Wire):
    """The output of a node whose input is given later, by setting one attribute."""

    __slots__ = ()
    _kind: ClassVar[str]  # of the node, for messages
    _attribute: ClassVar[str]
    _meaning: ClassVar[str]  # of the attribute, for messages

    def _source(self) -> Wire:
        edge = self.graph.contents.edges.get((self.node, "inp"))
        if edge is None:
            raise UnknownName(
                f"the {self._kind} {self.node!r} has no {self._meaning} yet ({caller()}). Set "
                f".{self._attribute} first."
            )
        return edge.source

    def _close(self, value: Term) -> None:
        port = Port(self.graph, self.node, "inp")
        if (edge := self.graph.contents.edge_to(port)) is not None:
            raise GraphError(
                f"the {self._kind} {self.node!r} got its {self._meaning} twice ({edge.location} "
                f"and {caller()}). Set it once; choose between values with np.where."
            )
        self.graph.connect(expressions.as_wires(self.graph, [value])[0], port)

    def __setattr__(self, name: str, value: object) -> None:
        if name == self._attribute:
            object.__setattr__(self, name, value)
        else:
            super().__setattr__(name, value)


class State(_Memory):
    """The output of a delay whose input is given later, by setting `next`. `Graph.state` makes it."""

    __slots__ = ()
    _kind, _attribute, _meaning = "state", "next", "next value"

    @property
    def next(self) -> Wire:
        """The value that this state has one delay later. Set it once, to a wire or a value."""
        return self._source()

    @next.setter
    def next(self, value: Term) -> None:
        self._close(value)


class Integral(_Memory):
    """The output of an integrator whose `derivative` is given later. `Graph.integrator` makes it."""

    __slots__ = ()
    _kind, _attribute, _meaning = "integrator", "derivative", "derivative"

    @property
    def derivative(self) -> Wire:
        """The rate at which this state changes. Set it once, to a wire or a value."""
        return self._source()

    @derivative.setter
    def derivative(self, value: Term) -> None:
        integrator = self.graph.nodes[str(self.node)].node
        assert isinstance(integrator, Integrator)
        if isinstance(value, int | float | complex):  # a number stands for every entry
            value = np.full(integrator.state.shape, value)
        self._close(value)

    def reset(self, *, when: Wire, to: Term, name: str | None = None) -> None:
        """Make this state jump each time that a condition becomes true.

        Parameters
        ----------
        when : Wire
            A comparison, such as ``height <= 0``. If it has the shape of the state, each entry
            jumps by itself. One that holds at the start has to end before it counts.
        to : Wire, number or array
            The new value, computed from the signals as they are just before the jump.
        name : str, optional
            The key of these events in the result of `integrate`. By default, the state's name.

        Examples
        --------
        >>> import flowgraph as fg
        >>> g = fg.Graph("sawtooth")
        >>> x = g.integrator(0.0)
        >>> x.derivative = 1
        >>> x.reset(when=x > 2.5, to=0)
        >>> g.output("x", x)
        >>> fg.run(fg.discretize(g, 1.0, method="rk4"), steps=5)["x"]
        array([0., 1., 2., 0., 1.])
        """
        if not isinstance(when, Wire) or Known.TRUTH not in expressions.known(when):
            raise GraphError(
                f"the condition of a reset is {when} ({caller()}). Give a comparison of wires, "
                "such as when=height <= 0, or when=flag > 0 for a signal of zeros and ones."
            )
        self.graph.add(Reset(), *expressions.as_wires(self.graph, [self, when, to]), name=name)
