"""One call for a whole run, or for a batch of independent ones."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np

from flowgraph.model.errors import DataError, FlowgraphError, counted, listing, one_of
from flowgraph.model.frames import check_aligned, index_of, refuse_as_batch, unlabelled
from flowgraph.model.graph import Graph
from flowgraph.model.location import stack_level
from flowgraph.model.paths import Choice, Parameters, checked_parameters, choice_of, parameters_of
from flowgraph.model.stages import as_runs
from flowgraph.model.symbolic.numpy_functions import Refusal
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.batch import Job, Plan, plan_of, run_jobs
from flowgraph.scheduler.native.driver import ENGINES, worthwhile
from flowgraph.scheduler.progress import Report, progress_bar
from flowgraph.scheduler.records import Marking
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.runner import Runner
from flowgraph.scheduler.tokens.intake import Inputs

if TYPE_CHECKING:
    from pandas import Index

_HAVE_RUN: weakref.WeakSet[Graph] = weakref.WeakSet()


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
    options = _Options(one_of("engine", engine, ENGINES), steps, choice_of(outputs, probe))
    with progress_bar(progress) as report:
        if batch:
            refuse_as_batch(inputs, "inputs")
            return _run_batch(graph, inputs or {}, parameters, options, report)
        if isinstance(graph, list | tuple):
            raise DataError("there are several graphs. Pass batch=True, or one graph.")
        single = cast("Graph", graph)  # anything else is refused when it is flattened
        if (
            engine != "tokens"
            and report is None
            and (result := _run_again(single, inputs, parameters, options)) is not None
        ):
            return result
        return _run_one(single, inputs, parameters, options, report)


class _Options(NamedTuple):
    """What all the runs of one call share."""

    engine: str
    steps: int | None
    choice: Choice


def _job(
    plan: Plan,
    graph: Graph,
    arrays: Mapping[str, Array],
    parameters: Parameters | None,
    steps: int | None,
) -> Job | None:
    values = {} if parameters is None else checked_parameters(parameters_of(graph), parameters)
    return plan.with_parameters(plan.job(arrays, {}, steps), values)


def _run_again(
    graph: Graph, inputs: Inputs | None, parameters: Parameters | None, options: _Options
) -> Result | None:
    """Run a graph that has run compiled before straight from its plan, if it has one."""
    if not (isinstance(graph, Graph) and graph in _HAVE_RUN and isinstance(inputs, Mapping)):
        return None
    if not all(isinstance(x, np.ndarray) for x in inputs.values()) or not isinstance(
        options.steps, int | None
    ):
        return None
    arrays = _plain_arrays(graph, inputs)
    if arrays is None:
        return None
    try:
        plan = plan_of(graph, arrays, options.choice)
        job = _job(plan, graph, arrays, parameters, options.steps)
    except Refusal:
        _HAVE_RUN.discard(graph)
        return None
    outputs = None if job is None else run_jobs([job])
    if job is None or outputs is None:
        return None
    reason = f"{job.periods:,} of {counted(job.periods, 'period')} ran as compiled code"
    return Result(
        {n: [x[0]] for n, x in zip(plan.outputs, outputs, strict=True)},
        "native",
        reason,
        Marking({}),
    )


def _plain_arrays(graph: Graph, signals: Inputs) -> dict[str, Array] | None:
    """One array for each input, if the signals are that."""
    if not isinstance(graph, Graph) or set(signals) != set(graph.inputs):
        return None
    runs = {name: as_runs(signal, f"input {name!r}") for name, signal in signals.items()}
    return (
        {name: x[0] for name, x in runs.items()}
        if all(len(x) == 1 for x in runs.values())
        else None
    )


def _run_one(
    graph: Graph,
    inputs: Inputs | None,
    parameters: Parameters | None,
    options: _Options,
    report: Report | None,
) -> Result:
    runner = Runner(graph, options.engine, options.choice)
    given = {} if inputs is None else inputs
    if hasattr(given, "items") and {name for name, _ in given.items()} < set(graph.inputs):
        missing = [name for name in graph.inputs if name not in given]
        raise DataError(
            f"{graph.name!r} got no signal for {listing(missing)}. Give every input one."
        )
    result = runner.feed(inputs, options.steps, report, parameters)
    if result.engine == "native":
        _HAVE_RUN.add(graph)
    if result.waiting and options.steps is None:
        left = (
            f"{counted(len(tokens), 'token')} on {edge}" for edge, tokens in result.waiting.items()
        )
        warnings.warn(
            f"input is left over: {listing(left, 3)}. It stands in result.waiting. Give the inputs "
            "matching lengths, in whole periods, or use fg.Stream to go on later.",
            stacklevel=stack_level(),
        )
    return result


def batch_size(**members: Any) -> int:
    """The one length of all that has an entry for each run."""
    for name, value in members.items():
        refuse_as_batch(value, name)
    try:
        lengths = {name: len(value) for name, value in members.items()}
    except TypeError:
        raise DataError("a signal has no batch axis. Give shape (runs, samples, ...).") from None
    if len(set(lengths.values())) != 1 or 0 in lengths.values():
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise DataError(
            f"the batch has no one size: {found or 'nothing varies'}. Give each as many runs, at least one."
        )
    return next(iter(lengths.values()))


def _run_batch(
    graph: Graph | Sequence[Graph],
    inputs: Mapping[str, Any],
    parameters: Parameters | None,
    options: _Options,
    report: Report | None,
) -> Result:
    several = {"the list of graphs": graph} if isinstance(graph, list | tuple) else {}
    shared, by_run = _sorted_parameters(graph, parameters)
    count = batch_size(
        **{repr(name): signal for name, signal in inputs.items()},
        **{f"the parameter {name!r}": values for name, values in by_run.items()},
        **several,
    )
    for name, signal in inputs.items():
        if np.isscalar(signal[0]):
            raise DataError(
                f"input {name!r} has no axis of runs. Give shape (runs, samples, ...); for a signal "
                "that all runs share, pass [signal] * runs."
            )
    graphs = graph if isinstance(graph, list | tuple) else [cast("Graph", graph)] * count
    members: list[Inputs] = [
        {name: signal[k] for name, signal in inputs.items()} for k in range(count)
    ]
    if not all(isinstance(signal, np.ndarray) for signal in inputs.values()):
        members = [_without_indexes(signals, k) for k, signals in enumerate(members)]
    plans: dict[Graph, Plan] = {}

    def values(k: int) -> Parameters | None:
        return (shared | {name: x[k] for name, x in by_run.items()}) or None

    def job(k: int) -> Job | None:
        arrays = _plain_arrays(graphs[k], members[k])
        if arrays is None:
            return None
        if graphs[k] not in plans:
            plans[graphs[k]] = plan_of(graphs[k], arrays, options.choice)
        return _job(plans[graphs[k]], graphs[k], arrays, values(k), options.steps)

    def alone(k: int) -> Result:
        return _run_one(graphs[k], members[k], values(k), options, None)

    def describe() -> tuple[tuple[str, ...], Plan]:
        return plans[graphs[0]].outputs, plans[graphs[0]]

    return run_together(map(job, range(count)), count, alone, describe, options.engine, report)


def _sorted_parameters(
    graph: Graph | Sequence[Graph], parameters: Parameters | None
) -> tuple[dict[str, Token], dict[str, Token]]:
    """The values that all runs share, and those that have an axis of runs."""
    first = next(iter(graph), None) if isinstance(graph, list | tuple) else graph
    if parameters is None or not isinstance(first, Graph):
        return {}, {}
    defaults = parameters_of(first)
    values = checked_parameters(defaults, parameters, batch=True)
    shared = {path: x for path, x in values.items() if x.shape == defaults[path].shape}
    return shared, {path: x for path, x in values.items() if path not in shared}


def _without_indexes(signals: Inputs, k: int) -> Inputs:
    """One run of a batch. Its indexes of equal length have to agree."""
    by_length: dict[int, dict[str, Index]] = {}
    for name, signal in signals.items():
        if (index := index_of(signal)) is not None:
            by_length.setdefault(len(index), {})[f"{name!r}[{k}]"] = index
    for indexes in by_length.values():
        check_aligned(indexes)
    return {name: unlabelled(signal, f"input {name!r}") for name, signal in signals.items()}


def run_together(
    jobs: Iterator[Job | None],
    count: int,
    alone: Callable[[int], Result],
    describe: Callable[[], tuple[tuple[str, ...], Plan]],
    engine: str,
    report: Report | None = None,
) -> Result:
    """Run jobs in lanes if they are alike and that pays, and else each ``alone``."""
    outputs: list[Array] | None = None
    if engine != "tokens":
        try:
            found = list(iter(lambda: next(jobs, None), None))
            if len(found) == count and all(job[:2] == found[0][:2] for job in found):
                names, plan = describe()
                periods = count * found[0].periods
                if engine == "native" or periods >= worthwhile(plan.firings):
                    outputs = run_jobs(found, report and (lambda done: report(done, periods)))
        except Refusal:
            pass  # each run alone says why, if the native engine was asked for
    if outputs is not None:
        reason = (
            f"{counted(count, 'run')} of {counted(found[0].periods, 'period')} ran as compiled code"
        )
        return Result(
            {name: [x] for name, x in zip(names, outputs, strict=True)},
            "native",
            reason,
            Marking({}),
        )
    results = []
    for k in range(count):
        try:
            results.append(alone(k))
        except FlowgraphError as error:
            if count > 1:
                error.args = (f"in run {k} of the batch: {error}",)
            raise
        if report is not None:
            report(1, count)
    return _stacked(results)


def _stacked(results: list[Result]) -> Result:
    first = results[0]
    if any(tuple(result) != tuple(first) for result in results):
        raise DataError("the graphs of the batch have different outputs. Give them the same.")
    signals = {name: _stack([result[name] for result in results]) for name in first}
    waiting = {
        f"{edge} in run {k}": x
        for k, result in enumerate(results)
        for edge, x in result.waiting.items()
    }
    reason = f"run by run; {first.reason}"
    runs: dict[str, list[Array]] = {name: [] for name in first}
    return Result(runs, first.engine, reason, Marking(waiting), signals=signals)


def _stack(signals: list[Array]) -> Array:
    """One array with the runs along axis 0, or the list itself where their shapes differ."""
    shapes = {getattr(signal, "shape", None) for signal in signals}
    return np.stack(signals) if len(shapes) == 1 and None not in shapes else cast("Array", signals)
