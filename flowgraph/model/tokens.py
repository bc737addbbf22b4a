"""Tokens: read-only float64 or complex128 scalars and arrays."""

from __future__ import annotations

import numbers
import reprlib
import sys
from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np
import numpy.ma  # now, since a fork in the middle of its import on first use would hang the child
from numpy.typing import NDArray

from flowgraph.model.errors import DataError, GraphError

Array: TypeAlias = NDArray[Any]
"""An array of any shape. numpy's types cannot say "float64 or complex128" usefully."""

Token: TypeAlias = NDArray[Any]
"""What travels on an edge. Scalars and stand-ins have an array's interface, and count as one."""

Leaf: TypeAlias = Token | complex | str | None
State: TypeAlias = Leaf | tuple["State", ...]
"""What a node keeps between firings: tokens and labels, alone or in nested tuples."""

if TYPE_CHECKING:
    _PassesForAnArray = np.ndarray[tuple[Any, ...], np.dtype[Any]]
else:
    _PassesForAnArray = object


class Symbolic(_PassesForAnArray):
    """A stand-in for a token, which notes what is done to it.

    It is no `abc.ABC`, for which ``isinstance`` would take several times as long.
    """

    __slots__ = ()

    @abstractmethod
    def apply(self, primitive: Callable[..., Token], *operands: Token, **settings: object) -> Token:
        """Note a call of one of the primitives."""

    @abstractmethod
    def assemble(self, nest: object) -> Symbolic:
        """Make one token of nested lists, or of an object array, that hold stand-ins."""

    @abstractmethod
    def as_token(self) -> Token:
        """This value with truth values and integers turned into floats."""

    def as_leaf(self) -> Token:
        """This value as a node's state holds it."""
        return self.as_token()

    @property
    def is_unbounded(self) -> bool:
        """Whether what is computed from it can neither overflow nor vanish, as floats can."""
        return False


class Row(np.ndarray[Any, Any]):
    """Memory of which each entry is written once, so that a state can hold a view of it uncopied."""

    ends: dict[int, int]
    """Where the latest view ends, under its ``id``. Whoever pops that may write on, on any thread."""


class Valueless:
    """A wire, or the like: it has no value until its graph runs."""

    __slots__ = ()


def symbolics(nest: object) -> Iterator[Symbolic]:
    """The stand-ins in nested lists, tuples or object arrays."""
    if isinstance(nest, Symbolic):
        yield nest
    elif isinstance(nest, list | tuple):
        for item in nest:
            yield from symbolics(item)
    elif isinstance(nest, np.ndarray) and nest.dtype == object:
        yield from symbolics(list(nest.flat))


def find_symbolic(nest: object) -> Symbolic | None:
    """The first stand-in in a nest."""
    return next(symbolics(nest), None)


def as_array(value: object, what: str) -> Array:
    """``value`` as float64 or complex128, without a copy where it is that already."""
    if isinstance(value, Valueless):
        raise DataError(
            f"{what} is the wire {value}, which has no value until the graph runs. Give a number "
            "here, or compute with the wire, as in r * u or table[i]."
        )
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise DataError(f"{what} has masked entries. Fill them first, with .filled(value).")
    try:
        array = np.asarray(value)
    except GraphError:
        raise
    except ValueError:
        raise DataError(f"{what} has rows of different lengths. Make it rectangular.") from None
    if array.dtype == object:
        array = _of_objects(array)
    if array.dtype.kind not in "biufc":
        raise DataError(
            f"{what} is {reprlib.repr(value)}, which is not numeric. Give real or complex numbers."
        )
    return array.astype(np.complex128 if array.dtype.kind == "c" else np.float64, copy=False)


def _of_objects(array: Array) -> Array:
    """Python's numbers as numpy's, with NaN for ``pandas.NA``. Other arrays pass as they are."""
    missing = getattr(sys.modules.get("pandas"), "NA", np.nan)
    items = [np.nan if item is missing else item for item in array.flat]
    if not all(isinstance(item, numbers.Number | np.bool_) for item in items):
        return array
    kind = complex if any(isinstance(x, complex | np.complexfloating) for x in items) else float
    return np.array(items, dtype=kind).reshape(array.shape)


def frozen(array: Array) -> Array:
    """A read-only copy."""
    array = np.array(array, order="C")
    array.flags.writeable = False
    return array


def as_token(value: object, what: str = "the token") -> Token:
    """``value`` as a token that shares no writable memory with it."""
    kind = type(value)
    if kind is np.float64 or kind is np.complex128:
        return cast("Token", value)
    if type(value) is float:
        return cast("Token", np.float64(value))
    if type(value) is complex:
        return cast("Token", np.complex128(value))
    if isinstance(value, Symbolic):
        return value.as_token()
    if type(value) is not np.ndarray or value.dtype == object:
        symbolic = find_symbolic(value)
        if symbolic is not None:
            return symbolic.assemble(value).as_token()
    array = as_array(value, what)
    return frozen(array) if array.ndim else array[()]


def map_state(change: Callable[[Any], Any], state: Any) -> Any:
    """Apply ``change`` to every leaf of a state, keeping its nesting."""
    if not isinstance(state, (tuple, list)):
        return change(state)
    leaves = [map_state(change, item) for item in state]
    return state._make(leaves) if hasattr(state, "_make") else tuple(leaves)


def is_label(leaf: object) -> bool:
    """Whether a leaf of a state is kept as it is, rather than as a token."""
    return leaf is None or isinstance(leaf, int | str)


def as_state(state: object) -> State:
    """``state`` in a form that cannot be changed in place, so that a firing can be undone."""
    is_fixed = state is None or type(state) is np.float64
    return cast("State", state if is_fixed else map_state(_state_leaf, state))


def _state_leaf(leaf: object) -> Leaf:
    if isinstance(leaf, Symbolic):
        return leaf.as_leaf()
    if type(leaf) is np.ndarray and type(leaf.base) is Row:
        return leaf
    if isinstance(leaf, np.integer):
        return int(leaf)
    if leaf is None or isinstance(leaf, int | str):
        return leaf
    if not isinstance(leaf, numbers.Number | np.ndarray | np.generic):
        raise DataError(
            f"the state holds a {type(leaf).__name__}. Build it of numbers, arrays, strings "
            "and None, in tuples or named tuples."
        )
    return as_token(leaf, "the state")


def same_tokens(these: Iterable[Token], those: Iterable[Token]) -> bool:
    """Whether two queues hold equal tokens. NaN equals NaN."""
    first, second = list(these), list(those)
    return len(first) == len(second) and all(
        np.array_equal(a, b, equal_nan=True) for a, b in zip(first, second, strict=True)
    )


def show(token: Token) -> str:
    """A token in a few characters: its entries if they are few, else its shape."""
    if np.ndim(token) == 0:
        return f"{token.imag:.4g}j" if token.imag and not token.real else f"{token + 0:.4g}"
    if token.size == 0 or token.size > 9:
        return f"<{'x'.join(map(str, token.shape))} array>"
    return f"[{', '.join(show(row) for row in token)}]"


def show_queue(tokens: Iterable[Token], limit: int = 6) -> str:
    """The first tokens of a queue, oldest first."""
    queue = list(tokens)
    shown = [show(token) for token in queue[:limit]]
    if len(queue) > limit:
        shown.append(f"... ({len(queue):,} in all)")
    return ", ".join(shown)
