"""The exceptions, and the wording that their messages share."""

from __future__ import annotations

import difflib
import math
import operator
import warnings
from collections.abc import Iterable, Mapping
from contextvars import ContextVar
from typing import Any, SupportsIndex, TypeGuard

import numpy as np

from flowgraph.model.location import stack_level


class FlowgraphError(Exception):
    """The base of every error that flowgraph raises."""


class GraphError(FlowgraphError, ValueError):
    """A node or a graph is put together wrongly."""


class DataError(FlowgraphError, ValueError):
    """A token, matrix or option has the wrong type, shape or value."""


class ShapeError(DataError):
    """A token does not have the shape that a node needs."""


class NodeError(FlowgraphError):
    """A node's function raised. The original exception is the ``__cause__``."""


class DeadlockError(FlowgraphError):
    """Nodes wait on each other, and no further input can release them."""


class EngineError(FlowgraphError):
    """The engine that was asked for cannot run this graph."""


class IntegrationError(FlowgraphError):
    """`flowgraph.integrate` cannot go on. ``time`` says when, and ``result`` has all before then."""

    time: float
    result: Any  # a Solution, which lies above this module


class UnknownName(GraphError, AttributeError, KeyError):
    """A port or an output was looked up under a name that does not exist."""

    __str__ = Exception.__str__  # KeyError would put the whole message in quotes


class AccuracyWarning(RuntimeWarning):
    """Rounding has spoilt part of a result. ``digits`` says about how many decimal digits are left.

    Parameters
    ----------
    cause : str
        Whole sentences that say what lost the digits, and what would keep them.
    digits : float
        The negative decimal logarithm of the relative error. It is rounded down, into 0 to 16.

    Examples
    --------
    >>> import warnings
    >>> import flowgraph as fg
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", fg.AccuracyWarning)  # stop, rather than go on
    ...     fg.dc_gain(fg.Realization(0.5, 1, 1, 0))
    array([[2.]])
    """

    def __init__(self, cause: str, digits: float) -> None:
        self.cause, self.digits = cause, int(min(digits, 16)) if digits > 0 else 0
        super().__init__(cause, self.digits)

    def __str__(self) -> str:
        if not self.digits:
            return f"{self.cause} No digit of the result can be trusted."
        return f"{self.cause} The result is good to about {counted(self.digits, 'digit')}."


def warn_of_lost_digits(cause: str, relative_error: float) -> None:
    """Issue an `AccuracyWarning` at the user's line. An error that is NaN leaves no digit."""
    digits = math.inf if relative_error == 0 else -math.log10(relative_error)
    warnings.warn(AccuracyWarning(cause, digits), stacklevel=stack_level())


SPELLINGS: ContextVar[Mapping[str, str]] = ContextVar("spellings")
"""How the user passes some options, if not in Python. The command sets it to its flags."""


def advised(option: str, in_python: str) -> str:
    """How a message tells the user to pass an option."""
    return SPELLINGS.get({}).get(option, in_python)


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Quote a few names for a message."""
    quoted = [repr(name) for name in names]
    if len(quoted) > limit:
        quoted[limit:] = [f"and {len(quoted) - limit} more"]
    return ", ".join(quoted) or "none"


def suggestion(name: object, names: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or nothing."""
    near = difflib.get_close_matches(str(name), list(names), n=1)
    return f" Did you mean {near[0]!r}?" if near else ""


def counted(count: int, noun: str) -> str:
    """``1 token``, ``2 tokens``."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def one_of(what: str, value: object, choices: tuple[str, ...]) -> str:
    """Return ``value`` if it is among ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{what} is {value!r}. Choose one of {listing(choices)}.")
    return value


def _is_whole(value: object) -> TypeGuard[SupportsIndex]:
    if isinstance(value, np.ndarray):  # every array has __index__, and most then refuse
        return not value.ndim and value.dtype.kind in "iu"
    return hasattr(value, "__index__")


def whole(what: str, value: object, least: int = 0) -> int:
    """Return ``value`` if it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not _is_whole(value) or operator.index(value) < least:
        hint = " A float needs round()." if isinstance(value, float) and value >= least else ""
        raise DataError(f"{what} is {value!r}. Give a whole number, {least} or more.{hint}")
    return operator.index(value)
