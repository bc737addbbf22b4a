"""Nodes that map each value through a fixed curve. Each has the ports ``inp`` and ``out``."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, ShapeError
from flowgraph.model.node import Node, function
from flowgraph.model.primitives import is_complex, take
from flowgraph.model.tokens import Token, as_token
from flowgraph.nodes.settings import finite_setting, positive_setting


class Quantizer(Node):
    """Round to the nearest of the levels ``offset + k * step``, for whole numbers k.

    A tie goes to the even k. The parts of a complex value are rounded apart. To round every node
    of a graph as hardware does, use `run_rounded`.

    Parameters
    ----------
    step : float
        The distance between levels.
    offset : float
        One of the levels. Half a step leaves no level at zero.
    low, high : float
        The result is clipped to these.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Quantizer(0.25, high=1)(g.input("u")))
    >>> fg.run(g, {"u": [0.3, -0.4, 7]})["y"]
    array([ 0.25, -0.5 ,  1.  ])
    """

    def __init__(
        self, step: float = 1.0, *, offset: float = 0.0, low: float = -np.inf, high: float = np.inf
    ) -> None:
        settings = {
            "step": positive_setting("the step of a Quantizer", step),
            "offset": finite_setting("the offset of a Quantizer", offset),
            "low": as_token(low, "low"),
            "high": as_token(high, "high"),
        }
        if any(value.shape or is_complex(value) for value in settings.values()) or not low <= high:
            raise DataError(
                f"a Quantizer has step={step}, offset={offset}, low={low} and high={high}. Give "
                "each as one real number, with low at most high."
            )
        self.coefficients = settings

    @function(writes="out")
    def quantize(self, inp: Token, step: Token, offset: Token, low: Token, high: Token) -> Token:
        def rounded(part: Token) -> Token:
            level: Token = np.clip(offset + step * np.rint((part - offset) / step), low, high)
            return level

        return rounded(inp.real) + 1j * rounded(inp.imag) if is_complex(inp) else rounded(inp)


class Lookup(Node):
    """Read a table at the position that the input gives, entry by entry.

    Parameters
    ----------
    table : array
        The values, along axis 0. Entry k lies at position k. Beyond its ends, the table keeps its
        first and last value.
    at : array, optional
        Other positions for the entries, rising, as in ``np.interp``.
    wrap : bool
        The table is one period of a wave: position ``len(table)`` is position 0 again.
    interpolate : bool
        Whether to interpolate linearly between entries, or to take the one before the position.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.Lookup([0, 10, 40], wrap=True)(g.input("position")))
    >>> fg.run(g, {"position": [0.5, 2, 2.5, 4]})["y"]
    array([ 5., 40., 20., 10.])
    """

    def __init__(
        self,
        table: ArrayLike,
        *,
        at: ArrayLike | None = None,
        wrap: bool = False,
        interpolate: bool = True,
    ) -> None:
        values = finite_setting("the table of a Lookup", table, real=False)
        if not values.ndim or not len(values):
            raise DataError(f"the table of a Lookup is {values}. Give a list of values.")
        self.wrap, self.interpolate = bool(wrap), bool(interpolate)
        positions = None if at is None else finite_setting("at", at)
        if positions is not None and wrap:
            raise DataError("a Lookup got both at= and wrap=. Wrap the input with %, and give at=.")
        if positions is not None and (
            positions.shape != (len(values),) or np.any(np.diff(positions) <= 0)
        ):
            raise DataError(f"at is {positions}. Give {len(values)} positions that rise.")
        self.coefficients = {"table": values, "at": np.zeros(0) if positions is None else positions}

    @function(writes="out")
    def read(self, inp: Token, table: Token, at: Token) -> Token:
        if is_complex(inp):
            raise ShapeError("the position in a table is complex. Give its .real, or its abs.")
        count = len(table)
        if len(at):
            position = np.interp(inp, at, np.arange(count, dtype=float))
        else:
            position = inp % count if self.wrap else np.clip(inp, 0.0, count - 1.0)
        is_nan = np.isnan(position)
        # A tiny negative position wraps to the length of the table, by rounding.
        below = np.minimum(np.floor(np.where(is_nan, 0.0, position)), count - 1.0)
        by_entry = position.shape + (1,) * (table.ndim - 1)
        if not self.interpolate:
            return np.where(np.reshape(is_nan, by_entry), np.nan, take(table, below))
        above = np.where(below < count - 1, below + 1, 0.0 if self.wrap else below)
        share = np.reshape(position - below, by_entry)
        value: Token = (1 - share) * take(table, below) + share * take(table, above)
        return value
