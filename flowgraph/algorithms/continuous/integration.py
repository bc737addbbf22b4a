"""`integrate`: a continuous diagram, solved to a tolerance."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.continuous.events import Stop, Switches
from flowgraph.algorithms.continuous.inputs import Drive, Drives
from flowgraph.algorithms.continuous.right_hand_side import RightHandSide, equations_of
from flowgraph.algorithms.continuous.stepping import (
    EXPLICIT,
    IMPLICIT,
    Settings,
    Stalled,
    Stepper,
    silence_solvers,
)
from flowgraph.algorithms.lti.sampling import ContinuousSystem, check_continuous
from flowgraph.architectures.continuous.diagram import Diagram
from flowgraph.architectures.continuous.equations import Equations
from flowgraph.architectures.copying import is_named
from flowgraph.model.errors import (
    DataError,
    IntegrationError,
    counted,
    listing,
    one_of,
    suggestion,
    warn_of_lost_digits,
)
from flowgraph.model.graph import Graph, PeersSystem
from flowgraph.model.node import numbered
from flowgraph.model.paths import (
    Parameters,
    checked_parameters,
    choice_of,
    parameters_of,
)
from flowgraph.model.tokens import Array
from flowgraph.scheduler.records import Marking
from flowgraph.scheduler.results import Result
from flowgraph.scheduler.run import run
from flowgraph.systems.identification import finite_array

if TYPE_CHECKING:
    from pandas import Index

_TIGHTEST = 100 * np.finfo(float).eps  # scipy's solvers take no smaller rtol
_FLOOR = 1e-2  # the default atol, as a share of rtol times the size of the states
_SMALL = 1e-2  # states that all stay below this share of that size are solved again, at their own
_SMALLEST = 1e-280  # a size whose tolerance would underflow
_MORE_STEPS, _AFFORDABLE_STEPS = 20, 100_000  # for that: times as many as before, or a few seconds
_FEWEST_STEPS = 100  # so that a diagram at rest does not step over all that happens to it


class Solution(Result):
    """The `Result` of `integrate`, with a sample for each of ``times``.

    ``events`` has the times at which resets took place, by the name of the integrator, or by that
    of a reset which has its own. ``reason`` names the solver and counts its steps.
    """

    times: Array
    events: dict[str, Array]


def integrate(
    graph: Graph | ContinuousSystem | PeersSystem,
    times: ArrayLike,
    inputs: Mapping[str, Drive] | None = None,
    *,
    method: str = "LSODA",
    rtol: float = 1e-10,
    atol: float | Mapping[str, float] | None = None,
    max_step: float | None = None,
    parameters: Parameters | None = None,
    probe: Iterable[str] | None = None,
    engine: str = "auto",
) -> Solution:
    """Solve a diagram with integrators by one of scipy's adaptive solvers.

    The solver calls the diagram's compiled derivative and, if it is implicit, the exact Jacobian.
    Resets and limits take effect at times that are located within its steps.

    Parameters
    ----------
    graph : Graph, or a linear system in continuous time
        Integrators are its only memory. A system has the input ``u`` and the output ``y``.
    times : array_like
        Rising times at which the outputs are wanted. The initial values hold at the first.
    inputs : mapping or DataFrame, optional
        For each input by name: a function of time, a sample for each time, which is held until the
        next, or a constant. An array is taken for samples if it has as many rows as ``times``.
    method : {"LSODA", "Radau", "BDF", "RK45", "RK23", "DOP853"}
        As in ``scipy.integrate.solve_ivp``. The first three are for stiff diagrams, and
        ``"LSODA"`` finds out by itself whether one is.
    rtol : float
        The error that one step may add, relative to each state.
    atol : float or mapping, optional
        The error that it may add to a state near zero: one number, or one for some integrators by
        name. By default it is ``rtol / 100``, and less if all the states are small.
    max_step : float, optional
        The longest step. By default it is a hundredth of the run, and with a function among the
        inputs also no more than the longest interval of ``times``.
    parameters, probe, engine
        As in `run`.

    Returns
    -------
    Solution
        A `Result` with a sample for each time. Its ``events`` has the times of the resets.

    Raises
    ------
    IntegrationError
        If a signal turns infinite or NaN, if events pile up, or if the solver stalls. The error
        has the ``time``, and the ``result`` up to then.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph("lag")
    >>> x = g.integrator(0.0)
    >>> x.derivative = g.input("u") - x
    >>> g.output("y", x)
    >>> fg.integrate(g, [0, 1, 2], {"u": 1.0})["y"].round(6)
    array([0.      , 0.632121, 0.864665])
    """
    graph, times = _graph_of(graph), _read_times(times)
    one_of("method", method, IMPLICIT + EXPLICIT)
    if (rtol := _positive("rtol", rtol)) < _TIGHTEST:
        raise DataError(f"rtol is {rtol:g}, which is lost in rounding. Give 1e-13 or more.")
    check_continuous(graph)
    diagram, defaults = Diagram(graph, choice_of(None, probe).probe), parameters_of(graph)
    drives = Drives(graph.inputs, numbered("u", len(graph.inputs)), inputs, times)
    values = defaults | checked_parameters(defaults, parameters)
    equations = equations_of(diagram, values, drives, times)
    longest = _longest_step(times, drives) if max_step is None else _positive("max_step", max_step)
    settings = Settings(method, rtol, _read_atol(atol, equations), longest)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        silence_solvers()
        return _Problem(equations, drives, times, engine).solve(settings)


def _graph_of(given: Graph | ContinuousSystem | PeersSystem) -> Graph:
    if isinstance(given, Graph):
        return given
    if not hasattr(given, "to_scipy") and not hasattr(given, "dt"):
        raise DataError(
            f"cannot integrate a {type(given).__name__}. Give a Graph with integrators, or a "
            "linear system in continuous time."
        )
    g = Graph("system")
    g.output("y", g.add(given, g.input("u")).y)
    return g


def _read_times(given: ArrayLike) -> Array:
    times = finite_array(given, "times", 1)
    if np.iscomplexobj(times) or not len(times) or np.any(np.diff(times) <= 0):
        raise DataError(
            "the times are empty, complex or do not rise. Give the start and then each later time "
            "once, as np.linspace(0, 10, 101) does."
        )
    return np.array(times, float)


def _positive(what: str, value: object) -> float:
    if not isinstance(value, int | float | np.integer | np.floating) or not value > 0:
        raise DataError(f"{what} is {value!r}. Give a number above zero.")
    return float(value)


def _read_atol(given: float | Mapping[str, float] | None, equations: Equations) -> Array:
    """An entry for each of ``x``, which is NaN where the default holds."""
    atol = np.full(len(equations.start), np.nan)
    if not isinstance(given, Mapping):
        return atol if given is None else np.full_like(atol, _positive("atol", given))
    spans = {x.name: span for x, span in equations.states.items()}
    for name, value in given.items():
        if name not in spans:
            raise DataError(
                f"atol names {name!r}. Choose from {listing(spans)}.{suggestion(name, spans)}"
            )
        atol[spans[name]] = _positive(f"the atol of {name!r}", value)
    return atol


def _longest_step(times: Array, drives: Drives) -> float:
    """A pulse that shows in the samples of a function is then never stepped over."""
    longest = float(times[-1] - times[0]) / _FEWEST_STEPS
    return (
        float(np.diff(times).max(initial=0).clip(max=longest)) if drives.has_functions else longest
    )


class _Problem:
    """A diagram with its inputs and times."""

    def __init__(self, equations: Equations, drives: Drives, times: Array, engine: str) -> None:
        self._equations, self._drives, self._times, self._engine = equations, drives, times, engine

    def solve(self, settings: Settings) -> Solution:
        equations, times = self._equations, self._times
        if not len(equations.start):
            return self._solution(np.zeros((len(times), 0)), None)
        rhs = RightHandSide(equations, self._drives, self._engine)
        is_implicit = settings.method in IMPLICIT
        settings = settings._replace(has_jacobian=is_implicit and rhs.has_jacobian(times[0]))
        stepper = self._at_own_size(rhs, settings)
        solution = self._solution(stepper.states, stepper.switches)
        solution.engine, why = rhs.engine(times[0])
        notes = [f"{settings.method} took {counted(stepper.steps, 'step')}"]
        if is_implicit and not settings.has_jacobian:
            notes.append("a node cannot be differentiated, so the Jacobian is from differences")
        solution.reason = "; ".join(notes if solution.engine == "native" else [*notes, why])
        return solution

    def _at_own_size(self, rhs: RightHandSide, settings: Settings) -> Stepper:
        """Solve for states of size 1, and again if they turn out to be far smaller."""
        is_default, size = np.isnan(settings.atol), 1.0

        def scaled(size: float) -> Settings:
            floor = _FLOOR * settings.rtol * size
            return settings._replace(atol=np.where(is_default, floor, settings.atol))

        stepper = self._pass(rhs, scaled(size))
        while is_default.any() and _SMALLEST < stepper.peak < _SMALL * size:
            most = max(_MORE_STEPS * stepper.steps, _AFFORDABLE_STEPS)
            try:
                finer = self._pass(rhs, scaled(stepper.peak)._replace(most_steps=most))
            except Stalled:
                warn_of_lost_digits(
                    f"The states stay below {stepper.peak:.2g}, and the solver stalls at a tolerance "
                    "of that size, as it does if they are the rounding errors of larger terms. Say "
                    "in atol= what error you accept.",
                    _FLOOR * settings.rtol * size / stepper.peak,
                )
                break
            stepper, size = finer, stepper.peak
        return stepper

    def _pass(self, rhs: RightHandSide, settings: Settings) -> Stepper:
        switches = Switches(self._equations, self._drives, self._times, settings.atol, self._engine)
        stepper = Stepper(rhs, switches, self._times, settings)
        try:
            stepper.run(self._equations.start, self._drives.changes())
        except Stop as stop:
            if isinstance(stop, Stalled) and np.isfinite(settings.most_steps):
                raise  # there is an earlier pass to fall back on
            time = float(self._times[0] + stop.time)
            error = IntegrationError(
                f"{self._equations.diagram.graph.name!r} cannot be solved beyond time {time:.9g}: "
                f"{stop.reason}. This error's .result has the samples up to then."
            )
            count = min(stepper.done, int(np.searchsorted(self._times, time, "right")))
            error.time, error.result = time, self._solution(stepper.states[:count], switches)
            raise error from None
        return stepper

    def _solution(self, states: Array, switches: Switches | None) -> Solution:
        """The outputs and probes, computed from the states at the first of the times."""
        equations, diagram = self._equations, self._equations.diagram
        times = self._times[: len(states)]
        inputs = {"x": states, **self._drives.over(times, slice(len(times)))}
        found = run(equations.graph(equations.outputs), inputs, engine=self._engine)
        runs = dict(zip(diagram.netlist.outputs, found.runs.values(), strict=True))
        indexes: list[Index] = self._drives.indexes
        solution = Solution(runs, found.engine, found.reason, Marking({}), indexes)
        solution.times, solution.events = times, {}
        for reset, instants in switches.times.items() if switches is not None else ():
            name = (reset if is_named(diagram.graph, reset) else diagram.resets[reset]).name
            earlier = solution.events.get(name, np.zeros(0))
            solution.events[name] = np.sort([*earlier, *(self._times[0] + np.array(instants))])
        return solution
