"""Running a graph in fewer bits."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from flowgraph.algorithms.hardware.rounded_graph import Format, Kept, Short, rounded_graph
from flowgraph.model.errors import (
    listing,
)
from flowgraph.model.fixed_point import MOST_BITS, FixedPoint, width
from flowgraph.model.graph import Graph
from flowgraph.model.location import stack_level
from flowgraph.model.paths import Parameters
from flowgraph.scheduler.integer.driver import IntegerDriver
from flowgraph.scheduler.native.plan import plan_of
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.runner import Runner
from flowgraph.scheduler.tokens.intake import Inputs


class RoundedResult(Result):
    """A `Result` with ``overflows``: their number, for each node, input or edge that had any."""

    overflows: dict[str, int]


def run_rounded(
    graph: Graph,
    inputs: Inputs | None = None,
    *,
    format: Format,
    formats: Mapping[Any, Format] | None = None,
    steps: int | None = None,
    parameters: Parameters | None = None,
    probe: Iterable[str] | None = None,
    engine: str = "auto",
) -> RoundedResult:
    """Run a real graph with every input, coefficient, token and state rounded to a format.

    A node computes at full length and rounds what it gives, like a unit with a wide accumulator. In
    fixed point its sums, products and quotients are exact, so the run is bit-true.

    Parameters
    ----------
    graph : Graph
    inputs : mapping, optional
        A signal for each input by name, as in `run`.
    format : FixedPoint or {"float16", "float32", "float64"}
    formats : mapping, optional
        Other formats for some nodes, by the keys that `simulate_timed` takes. The input ``u`` has
        the key ``"input u"``, and the coefficients of the node ``gain`` have ``"coefficient gain"``.
    steps, parameters, probe : optional
        As in `run`.
    engine : {"auto", "tokens", "native"}
        ``"auto"`` compiles a long run in fixed point to integer arithmetic, which gives the same
        bits and the same overflows. ``"native"`` insists on that.

    Returns
    -------
    RoundedResult
        The outputs by name. ``overflows`` counts those of each node that had any.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", 1.5 * g.input("u"))
    >>> result = fg.run_rounded(g, {"u": [0.3, 1.5]}, format=fg.FixedPoint(2, 4))
    >>> result["y"], result.overflows
    (array([0.5   , 1.9375]), {'gain': 1})
    """
    short, overflows = rounded_graph(graph, format, formats, parameters, probe)
    plan = plan_of(short)
    runner = Runner(plan, "tokens", {})  # which compiles nothing in floating point
    runner.driver = driver = IntegerDriver(runner.intake, engine, plan)
    found = runner.feed(inputs, steps)
    inexact: list[str] = []
    for actor, cell in runner.machine.cells.items():
        if isinstance(actor.node, Short):
            assert isinstance(cell.state, Kept)
            overflows[actor.path[-1]] += cell.state.overflows + driver.overflows[actor.path[-1]]
            if any(call.tracer.used_floats for call in actor.node.exact.values()):
                inexact.append(actor.path[-1])
    _warn_of_floats(inexact, [format, *(formats or {}).values()])
    result = RoundedResult(found.runs, found.engine, found.reason, found.waiting)
    result.overflows = {name: count for name, count in overflows.items() if count}
    return result


def _warn_of_floats(nodes: list[str], formats: list[Format]) -> None:
    """Floats do no harm as long as the product of two words fits in one."""
    widest = max((width(form) for form in formats if isinstance(form, FixedPoint)), default=0)
    if nodes and 2 * widest > MOST_BITS:
        warnings.warn(
            f"the run may not be bit-true: {listing(nodes)} computed in float64, which does not hold "
            f"the product of two words of {widest} bits. Keep to numpy's operators and common "
            "functions there: leave out float(), math and dtype=, and build arrays with np.stack "
            "rather than by assignment into np.zeros.",
            RuntimeWarning,
            stacklevel=stack_level(),
        )
