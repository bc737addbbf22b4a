"""One call for a whole run, or for a batch of independent ones."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from flowgraph.model.errors import DataError, counted, listing, one_of
from flowgraph.model.frames import check_aligned, index_of, refuse_as_batch, unlabelled
from flowgraph.model.graph import Graph
from flowgraph.model.location import stack_level
from flowgraph.model.paths import Choice, Parameters, checked_parameters, choice_of
from flowgraph.model.stages import Stages, as_runs
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.batches import batch_size, run_by_run, run_together
from flowgraph.scheduler.native.alone import run_again
from flowgraph.scheduler.native.batch import Rows, Runs
from flowgraph.scheduler.native.driver import ENGINES
from flowgraph.scheduler.native.plan import Plan, Values, plan_of
from flowgraph.scheduler.progress import Report, progress_bar
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.runner import Runner
from flowgraph.scheduler.tokens.intake import Inputs

if TYPE_CHECKING:
    from pandas import Index

_READ_AGAIN = np.ndarray, list, tuple, range, Stages
"""The signals that reading does not use up, so that a short cut can still leave them to the runner."""


def run(
    graph: Graph | Sequence[Graph],
    inputs: Inputs | None = None,
    *,
    engine: str = "auto",
    steps: int | None = None,
    batch: bool = False,
    progress: bool = False,
    parameters: Parameters | None = None,
    probe: Iterable[str] | None = None,
    outputs: Iterable[str] | None = None,
    check_finite: bool = False,
) -> Result:
    """Run a graph from its initial state until its input is used up.

    Parameters
    ----------
    graph : Graph
        With ``batch``, it may be a list with a graph for each run.
    inputs : mapping or DataFrame, optional
        A signal for each input by name, with time along axis 0. A signal may be a pandas Series or
        DataFrame; outputs of the same length then keep its index.
    engine : {"auto", "tokens", "native"}
        ``"auto"`` compiles the graph once that pays.
    steps : int, optional
        The most periods to run. A graph of endless sources needs it.
    batch : bool
        Every signal in and out has one more axis in front, of independent runs.
    progress : bool
        Show a bar on a terminal.
    parameters : mapping, optional
        Values for what `Graph.parameter` made, by name or by a path such as ``"plant/gain"``. With
        ``batch``, a value is shared by all runs, or has one more axis in front.
    probe : list of str, optional
        Inner signals to return beside the outputs: named wires, states and nodes, by name or path.
    outputs : list of str, optional
        The outputs that are wanted. What only the others need is not computed.
    check_finite : bool
        Stop with an error that names the node and the sample, once any signal is infinite or NaN.

    Returns
    -------
    Result
        The outputs by name. Input that is left over gives a warning, and stands in ``waiting``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("double")
    >>> g.output("y", 2 * g.input("u"))
    >>> fg.run(g, {"u": [1, 2, 3]})["y"]
    array([2., 4., 6.])
    >>> fg.run(g, {"u": [[1, 2, 3], [4, 5, 6]]}, batch=True)["y"].shape
    (2, 3)
    """
    choice = choice_of(outputs, probe)
    if check_finite:
        choice = choice._replace(check_finite=True)
    options = _Options(one_of("engine", engine, ENGINES), steps, choice)
    with progress_bar(progress) as report:
        if batch:
            refuse_as_batch(inputs, "inputs")
            return _run_batch(graph, inputs or {}, parameters, options, report)
        if isinstance(graph, list | tuple):
            raise DataError("there are several graphs. Pass batch=True, or one graph.")
        plan = plan_of(cast("Graph", graph), options.choice)
        values = checked_parameters(plan.defaults, parameters)
        return run_plan(plan, inputs, values, engine, steps, report)


class _Options(NamedTuple):
    """What all the runs of one call share."""

    engine: str
    steps: int | None
    choice: Choice


def run_plan(
    plan: Plan,
    inputs: Inputs | None,
    values: Values,
    engine: str,
    steps: int | None = None,
    report: Report | None = None,
) -> Result:
    """`run` of one graph, whose options have been read."""
    given, names = {} if inputs is None else inputs, plan.netlist.inputs
    if plan.recordings and report is None and _is_plain(steps) and type(given) is dict:
        arrays = _arrays_of(given)
        again = None if arrays is None else run_again(plan, arrays, values, steps, engine)
        if again is not None:
            return again
    runner = Runner(plan, engine, values)
    if hasattr(given, "items") and {name for name, _ in given.items()} < set(names):
        missing = [name for name in names if name not in given]
        raise DataError(
            f"{plan.netlist.name!r} got no signal for {listing(missing)}. Give every input one."
        )
    result = runner.feed(inputs, steps, report)
    if result.waiting and steps is None:
        left = (
            f"{counted(len(tokens), 'token')} on {edge}" for edge, tokens in result.waiting.items()
        )
        warnings.warn(
            f"input is left over: {listing(left, 3)}. It stands in result.waiting. Give the inputs "
            "matching lengths, in whole periods, or use fg.Stream to go on later.",
            stacklevel=stack_level(),
        )
    return result


def _is_plain(steps: object) -> bool:
    return steps is None or (isinstance(steps, int | np.integer) and not isinstance(steps, bool))


def _as_one_array(signal: object, name: str) -> Array | None:
    """The signal as one array, if it is that, and can be read again."""
    if not isinstance(signal, _READ_AGAIN):
        return None
    try:
        runs = as_runs(signal, name)
    except DataError:
        return None  # the run that has the fault says what it is
    return runs[0] if len(runs) == 1 else None


def _arrays_of(inputs: Mapping[str, object]) -> dict[str, Array] | None:
    """`_as_one_array` for all the inputs of a run."""
    found = {}
    for name, signal in inputs.items():
        if (array := _as_one_array(signal, name)) is None:
            return None
        found[name] = array
    return found


def _rows_of(inputs: Mapping[str, Any]) -> dict[str, Rows] | None:
    """The same for a batch, with an array for each run of each input."""
    found: dict[str, Rows] = {}
    for name, signals in inputs.items():
        is_stacked = type(signals) is np.ndarray and signals.dtype != object
        parts = [signals] if is_stacked else list(signals)
        arrays = [x for part in parts if (x := _as_one_array(part, name)) is not None]
        if len(arrays) < len(parts):
            return None
        found[name] = arrays[0] if is_stacked else arrays
    return found


def _run_batch(
    graph: Graph | Sequence[Graph],
    inputs: Mapping[str, Any],
    parameters: Parameters | None,
    options: _Options,
    report: Report | None,
) -> Result:
    engine, steps, choice = options
    several = {"the list of graphs": graph} if isinstance(graph, list | tuple) else {}
    graphs = graph if isinstance(graph, list | tuple) else [cast("Graph", graph)]
    plans = [plan_of(each, choice) for each in graphs]
    shared, by_run = _sorted_parameters(plans[0], parameters) if plans else ({}, {})
    count = batch_size(
        **{repr(name): signal for name, signal in inputs.items()},
        **{f"the parameter {name!r}": values for name, values in by_run.items()},
        **several,
    )
    signals = _unlabelled_runs(inputs, count)

    def values(k: int) -> Values:
        own = shared | {name: x[k] for name, x in by_run.items()}
        return checked_parameters(plans[k].defaults, own) if several else own

    def alone(k: int) -> Result:
        member = {name: signal[k] for name, signal in signals.items()}
        return run_plan(plans[k if several else 0], member, values(k), engine, steps)

    if not _is_plain(steps) or (rows := _rows_of(signals)) is None:
        return run_by_run(count, alone, report)
    parts = [(plans[0], Runs(count, rows, shared, by_run, steps))]
    if several:
        members = ({name: x[k : k + 1] for name, x in rows.items()} for k in range(count))
        parts = [(plans[k], Runs(1, x, values(k), {}, steps)) for k, x in enumerate(members)]
    result = run_together(parts, engine, report)
    return run_by_run(count, alone, report) if result is None else result


def _sorted_parameters(
    plan: Plan, parameters: Parameters | None
) -> tuple[dict[str, Token], dict[str, Array]]:
    """The values that all runs share, and those that have an axis of runs."""
    values = checked_parameters(plan.defaults, parameters, batch=True)
    shared = {path: x for path, x in values.items() if x.shape == plan.defaults[path].shape}
    return shared, {path: x for path, x in values.items() if path not in shared}


def _unlabelled_runs(inputs: Mapping[str, Any], count: int) -> Mapping[str, Any]:
    """The signals of a batch, checked for an axis of runs, and without what pandas adds."""
    for name, signal in inputs.items():
        if np.isscalar(signal[0]):
            raise DataError(
                f"input {name!r} has no axis of runs. Give shape (runs, samples, ...); for a signal "
                "that all runs share, pass [signal] * runs."
            )
    if all(isinstance(signal, np.ndarray) for signal in inputs.values()):
        return inputs
    members = [_without_indexes({n: x[k] for n, x in inputs.items()}, k) for k in range(count)]
    return {name: [member[name] for member in members] for name in inputs}


def _without_indexes(signals: Inputs, k: int) -> Inputs:
    """One run of a batch. Its indexes of equal length have to agree."""
    by_length: dict[int, dict[str, Index]] = {}
    for name, signal in signals.items():
        if (index := index_of(signal)) is not None:
            by_length.setdefault(len(index), {})[f"{name!r}[{k}]"] = index
    for indexes in by_length.values():
        check_aligned(indexes)
    return {name: unlabelled(signal, f"input {name!r}") for name, signal in signals.items()}
