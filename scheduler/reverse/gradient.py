"""`gradient`: checking its arguments, and keeping what it has built for the next call."""

from __future__ import annotations

import math
import warnings
import weakref
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from flowgraph.model.contents import revision
from flowgraph.model.errors import (
    DataError,
    FlowgraphError,
    GraphError,
    listing,
    warn_of_lost_digits,
    whole,
)
from flowgraph.model.frames import check_aligned, index_of, unlabelled
from flowgraph.model.graph import Graph
from flowgraph.model.location import stack_level
from flowgraph.model.paths import Choice, Parameters, checked_parameters, parameters_of
from flowgraph.model.stages import Stages, as_runs
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Token
from flowgraph.scheduler.reverse.passes import Passes, Slopes
from flowgraph.scheduler.reverse.periods import Subject
from flowgraph.scheduler.reverse.stretches import Course, Recorder
from flowgraph.scheduler.run import run
from flowgraph.scheduler.tokens.intake import Inputs
from flowgraph.scheduler.tokens.machine import machine_of

_COURSES_KEPT = 16
"""For each graph. A search may go through signals of several lengths in turn."""

_AGREEING = 1e-8
"""How close two totals are if only rounding parts them."""


def gradient(
    graph: Graph,
    inputs: Inputs | None = None,
    *,
    of: str = "loss",
    parameters: Parameters | None = None,
    steps: int | None = None,
) -> tuple[float, dict[str, Token]]:
    """The sum of a signal over a run, and its derivative by each parameter.

    The run is taken forward once, and then backward through the transpose of its linearization,
    which `backward_pass` gives as a graph. So the time does not grow with the number of
    parameters. A later call with other values of the same shapes builds and compiles nothing.

    Parameters
    ----------
    graph : Graph
        Any graph that compiles.
    inputs, parameters, steps
        As for `run`.
    of : str
        An output, or an inner signal as ``probe=`` names it. It is real, and all its entries at
        all samples are summed.

    Returns
    -------
    value : float
        The sum.
    slopes : dict
        Its derivatives by the name or path of each parameter, in that parameter's shape. For a
        complex parameter, the real and the imaginary part are the derivatives by its own two.

    Warns
    -----
    AccuracyWarning
        If the sum is finite, and a derivative is not.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("loss", (g.parameter("gain", 1.0) * g.input("u") - 3) ** 2)
    >>> value, slopes = fg.gradient(g, {"u": [1, 2]})
    >>> value, float(slopes["gain"])
    (5.0, -8.0)
    """
    task = task_of(graph, inputs, of, parameters, steps)
    found = differentiated(task)
    spoilt = [name for name, x in found.parameters.items() if not np.isfinite(x).all()]
    if spoilt and math.isfinite(found.total):
        warn_of_lost_digits(
            f"The slope by {listing(spoilt)} is not finite: it overflows, as in a chaotic run, or "
            "a function has no derivative where it is used, as a root has none at zero. Shorten "
            "the run, or move away from that point.",
            math.nan,
        )
    return found.total, found.parameters


class Task(NamedTuple):
    """The checked arguments of a gradient."""

    graph: Graph
    inputs: dict[str, Stages]
    choice: Choice
    parameters: dict[str, Token]  # all of them, by path
    steps: int | None

    def key(self) -> Hashable:
        """All that a recording depends on, beside the graph."""
        runs = [(name, x.shape, x.dtype) for name, each in self.inputs.items() for x in each.runs]
        kinds = [x.dtype for x in self.parameters.values()]
        return revision(self.graph), self.choice, self.steps, *runs, *kinds

    def total(self, most_periods: int | None = None) -> float:
        """The sum, by an ordinary run, which raises whatever is wrong with the graph or its data."""
        bounds = [x for x in (self.steps, most_periods) if x is not None]
        (signal,) = run(
            self.graph,
            self.inputs,
            steps=min(bounds, default=None),
            parameters=self.parameters,
            outputs=self.choice.outputs,
            probe=self.choice.probe,
        ).values()
        return float(sum(np.sum(x).real for x in as_runs(signal, "the output")))


def task_of(
    graph: Graph, inputs: Inputs | None, of: str, parameters: Parameters | None, steps: int | None
) -> Task:
    """Check the arguments of `gradient`."""
    if not isinstance(graph, Graph):
        raise GraphError(f"the graph is a {type(graph).__name__}. Make one with fg.Graph.")
    if not isinstance(of, str):
        raise DataError(
            f"of is {of!r}. Give the name of an output, such as {listing(graph.outputs)}."
        )
    defaults = parameters_of(graph)
    if not defaults:
        raise GraphError(
            f"{graph.name!r} has no parameter to differentiate by. Make one with "
            "g.parameter(name, value)."
        )
    return Task(
        graph,
        _signals(graph, {} if inputs is None else inputs),
        Choice((of,)) if of in graph.outputs else Choice((), (of,)),
        defaults | checked_parameters(defaults, parameters),
        None if steps is None else whole("steps", steps),
    )


def _signals(graph: Graph, inputs: Inputs) -> dict[str, Stages]:
    is_mapping = hasattr(inputs, "items") and getattr(inputs, "ndim", 2) != 1
    given = list(inputs.items()) if is_mapping else []
    if not is_mapping or sorted(str(name) for name, _ in given) != sorted(graph.inputs):
        found = listing(name for name, _ in given) if is_mapping else f"a {type(inputs).__name__}"
        raise DataError(
            f"the inputs are {found}. Give a dict with a signal for each of {listing(graph.inputs)}."
        )
    indexes = {repr(name): x for name, signal in given if (x := index_of(signal)) is not None}
    for length in {len(index) for index in indexes.values()}:
        check_aligned({name: index for name, index in indexes.items() if len(index) == length})
    return {
        name: Stages.of_runs(as_runs(unlabelled(signal, f"input {name!r}"), f"input {name!r}"))
        for name, signal in given
    }


class _Built(NamedTuple):
    """A recorded run, and its passes by whether they are guarded."""

    course: Course
    passes: dict[bool, Passes]


_BUILT: weakref.WeakKeyDictionary[Graph, dict[Hashable, _Built]] = weakref.WeakKeyDictionary()


def differentiated(task: Task) -> Slopes:
    """The plain passes are tried first. Once they have met a NaN, the guarded ones take over."""
    with np.errstate(all="ignore"):
        built = _built(task)
        guarded = True in built.passes
        found = _slopes(task, built, guarded)
        slopes = found.parameters.values()
        if not guarded and math.isfinite(found.total) and not all(map(_is_finite, slopes)):
            found = _slopes(task, built, True)
    if built.course.left_over:
        warnings.warn(
            f"input is left over on {listing(built.course.left_over, 3)}. Give the inputs matching "
            "lengths, in whole periods.",
            stacklevel=stack_level(),
        )
    if found.failed_a_check:  # either the data is wrong, or a formula has passed over a rare case
        total = task.total()
        if abs(total - found.total) > _AGREEING * abs(total):
            cause = "The run meets numbers that its compiled form does not cover, such as infinity."
            warn_of_lost_digits(cause, math.nan)
        found = found._replace(total=total)
    return found


def _is_finite(token: Token) -> bool:
    return bool(np.isfinite(token).all())


def _slopes(task: Task, built: _Built, guarded: bool) -> Slopes:
    if guarded not in built.passes:
        with explaining_refusals(task):
            passes = Passes(built.course, task.parameters, (), guarded=guarded)
        built.passes[guarded] = passes
    try:
        return built.passes[guarded].slopes(task.inputs, task.parameters)
    except (FlowgraphError, np.linalg.LinAlgError):
        task.total()  # which names the node and the sample
        raise


def _built(task: Task) -> _Built:
    kept, key = _BUILT.setdefault(task.graph, {}), task.key()
    built = kept.get(key)
    if built is None or built.course.is_outdated():
        if len(kept) >= _COURSES_KEPT:
            kept.clear()
        built = kept[key] = _Built(course_of(task), {})
    return built


def course_of(task: Task) -> Course:
    """Record the run of a task."""
    try:
        machine = machine_of(task.graph, choice=task.choice)
    except DataError as error:
        if not (task.choice.probe and str(error).startswith("probe names")):
            raise
        raise DataError(
            f"{str(error).replace('probe', 'of', 1)} The outputs are {listing(task.graph.outputs)}."
        ) from None
    recorder = Recorder(Subject(machine, task.inputs, task.parameters), task.steps)
    with explaining_refusals(task):
        try:
            return recorder.course()
        except Refusal:
            task.total(recorder.periods + 1)  # a fault in the graph is reported as that
            raise


@contextmanager
def explaining_refusals(task: Task) -> Iterator[None]:
    """Turn a `Refusal` into an error for the user."""
    try:
        yield
    except Refusal as refusal:
        raise GraphError(
            f"{task.graph.name!r} cannot be differentiated, since it does not compile: {refusal}."
        ) from None
