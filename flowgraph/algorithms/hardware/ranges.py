"""The range of every signal in a sample run, and the fixed-point formats that would hold them."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Set
from typing import NamedTuple

import numpy as np

from flowgraph.algorithms.hardware.rounded_graph import Kept, Short, coefficient_key, rounded_graph
from flowgraph.model.errors import DataError, UnknownName, suggestion, whole
from flowgraph.model.fixed_point import FixedPoint, code_of
from flowgraph.model.graph import Graph
from flowgraph.model.node import Function
from flowgraph.model.paths import Parameters
from flowgraph.model.tokens import map_state
from flowgraph.scheduler.native.plan import plan_of
from flowgraph.scheduler.runner import Runner
from flowgraph.scheduler.tokens.intake import Inputs


class Range(NamedTuple):
    """The least and the greatest of some numbers. Both are NaN if there were none."""

    low: float
    high: float


class _Extremes:
    """A `Range` as it grows. It passes over NaN, which stands for a missing sample."""

    def __init__(self) -> None:
        self.low, self.high = math.inf, -math.inf

    def see(self, leaf: object) -> None:
        if isinstance(leaf, np.ndarray) and leaf.size:
            self.see(np.fmin.reduce(leaf, axis=None))
            self.see(np.fmax.reduce(leaf, axis=None))
        elif isinstance(leaf, float):
            self.low, self.high = min(self.low, leaf), max(self.high, leaf)

    def range(self) -> Range:
        if self.low > self.high:
            return Range(math.nan, math.nan)
        return Range(float(self.low) + 0.0, float(self.high) + 0.0)


class Ranges(Mapping[str, Range]):
    """The range of each input, of each node's results and state, and of its coefficients.

    The keys are those that ``formats=`` takes. It prints as a table.
    """

    def __init__(self, signals: Mapping[str, Range], coefficients: Set[str]) -> None:
        self._signals, self._coefficients = signals, coefficients

    def __getitem__(self, name: str) -> Range:
        if name not in self._signals:
            raise UnknownName(f"there is no node {name!r}.{suggestion(name, self._signals)}")
        return self._signals[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._signals)

    def __len__(self) -> int:
        return len(self._signals)

    def formats(
        self, bits: int, *, headroom: int = 1, rounding: str = "nearest", overflow: str = "saturate"
    ) -> dict[str, FixedPoint]:
        """A format for each key, with as many of its ``bits`` after the point as can be.

        Parameters
        ----------
        bits : int
            The width of every word.
        headroom : int
            The bits to spare above each signal, for louder inputs and for the errors of rounding.
            Coefficients need none.
        rounding, overflow : str
            Those of `FixedPoint`.

        Returns
        -------
        dict
            For ``formats=`` of `run_rounded` or `export`. A node that never fired is left out.
        """
        bits, headroom = whole("bits", bits, 1), whole("headroom", headroom)
        FixedPoint(1, bits - 1, rounding, overflow)  # which checks them
        found = {}
        for name, ends in self.items():
            if any(map(math.isinf, ends)):
                raise DataError(
                    f"{name!r} was infinite in the sample run, and no format holds that. Measure "
                    "on inputs for which every signal stays finite."
                )
            if not math.isnan(ends.low):
                before = max((_bits_before(end, bits, rounding) for end in ends if end), default=1)
                before += 0 if name in self._coefficients else headroom
                found[name] = FixedPoint(before, bits - before, rounding, overflow)
        return found

    def __repr__(self) -> str:
        room = max(map(len, self), default=0)
        rows = (f"{name:{room}}{low:12.4g}{high:12.4g}" for name, (low, high) in self.items())
        return "\n".join([f"{'':{room}}{'low':>12}{'high':>12}", *rows])


def _bits_before(number: float, bits: int, rounding: str) -> int:
    """The fewest ``int_bits`` with which a number does not overflow, even once it is rounded."""
    before = math.frexp(number)[1]
    while code_of(number, FixedPoint(before, bits - before, rounding))[1]:
        before += 1
    return before


def measure_ranges(
    graph: Graph,
    inputs: Inputs | None = None,
    *,
    steps: int | None = None,
    parameters: Parameters | None = None,
) -> Ranges:
    """Run a real graph in float64, and report the range of each signal, to choose formats by.

    Parameters
    ----------
    graph : Graph
    inputs : mapping, optional
        A signal for each input by name, as in `run`. Take the loudest that the design has to bear.
    steps, parameters : optional
        As in `run`.

    Returns
    -------
    Ranges
        The ``low`` and ``high`` of each input, node and coefficient by its key, which print as a table.
        ``formats(bits, *, headroom=1, rounding="nearest", overflow="saturate")`` proposes a
        `FixedPoint` for each, as the ``formats=`` of `run_rounded` and `export`.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", 10 * g.input("u"))
    >>> ranges = fg.measure_ranges(g, {"u": [0.3, -2.5]})
    >>> ranges["gain"]
    Range(low=-25.0, high=3.0)
    >>> ranges.formats(12)["gain"]
    FixedPoint(int_bits=7, frac_bits=5, rounding='nearest', overflow='saturate')
    """
    watched, _ = rounded_graph(graph, "float64", None, parameters, None)
    runner = Runner(plan_of(watched), "tokens", {})
    seen, coefficients = defaultdict[str, _Extremes](_Extremes), set()
    for actor, cell in runner.machine.cells.items():
        if isinstance(node := actor.node, Short):
            signals = seen["/".join(node.original.path)]  # which copies for other rates share
            map_state(signals.see, cell.state)
            ports = dict.fromkeys(node.coefficients, signals)
            if ports and (node.inner.inputs or node.inner.state is not None):  # or it is a constant
                coefficients.add(key := coefficient_key(node.original))
                ports = dict.fromkeys(ports, seen[key])
            for action in cell.actions.values():
                action.body = functools.partial(_watch, action.function, signals, ports)
    runner.feed(inputs, steps)
    return Ranges({name: each.range() for name, each in seen.items()}, coefficients)


def _watch(
    function: Function,
    signals: _Extremes,
    coefficients: Mapping[str, _Extremes],
    kept: Kept,
    *given: object,
) -> object:
    for use, value in zip(function.reads, given, strict=True):
        if use.port in coefficients:
            coefficients[use.port].see(value)
    result = function.body(kept, *given)
    map_state(signals.see, result)
    return result
