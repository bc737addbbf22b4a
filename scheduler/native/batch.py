"""Whole runs from the initial state, straight from buffers: one, or many in lanes and on threads."""

from __future__ import annotations

import os
import threading
import weakref
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from flowgraph.loading import LazyModule
from flowgraph.model.contents import revision
from flowgraph.model.graph import Graph
from flowgraph.model.paths import ALL_OUTPUTS, Choice
from flowgraph.model.stages import VaryingTokens
from flowgraph.model.symbolic.numpy_functions import Refusal
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native import state
from flowgraph.scheduler.native.driver import obstacle
from flowgraph.scheduler.native.program import Program, Type
from flowgraph.scheduler.native.record import Feed, Unsteady, record
from flowgraph.scheduler.native.resident import Feeds
from flowgraph.scheduler.tokens.machine import machine_of

if TYPE_CHECKING:
    from flowgraph.scheduler.native import jit
else:
    jit = LazyModule("flowgraph.scheduler.native.jit")

LANES = 4

Values: TypeAlias = Mapping[str, Token | VaryingTokens]
"""Other values for the state or the coefficient of nodes, by the names of those nodes."""


class Job(NamedTuple):
    """One run, as the buffers that compiled code takes."""

    program: Program
    periods: int
    carry: Array
    constants: Array
    samples: list[Array]


class _Buffers(NamedTuple):
    """What a run starts from, as doubles."""

    carry: Array
    constants: Array


def _stages(feed: Feed, values: Values, count: int) -> Array | None:
    """The first stages of a varying coefficient, if they make one array."""
    assert feed.actor is not None
    varying = values.get(feed.actor.path[-1], feed.actor.behaviour.coefficients[feed.name])
    assert isinstance(varying, VaryingTokens)
    blocks, start = [], 0
    while start < count and (alike := varying.alike(start, count - start)):
        blocks.append(varying.block(start, alike))
        start += alike
        if len(blocks) > 1 and start < count:
            return None  # drawn as it is needed, which the driver does in little memory
    if len({block.shape[1:] for block in blocks}) != 1:
        return None
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


class Plan:
    """A graph whose first period is already that of its loop. Raises `Refusal` for any other.

    Its runs may give other values, of the same types, to nodes that have one state or coefficient.
    """

    def __init__(
        self, graph: Graph, inputs: Mapping[str, Array], choice: Choice = ALL_OUTPUTS
    ) -> None:
        machine = machine_of(graph, choice=choice)
        self.outputs = machine.netlist.outputs
        feeds = Feeds(machine)
        self.feeds, settings = feeds.tokens, feeds.settings
        reason = obstacle(machine)
        if reason or settings or len(machine.pacing.timed_inputs) < len(graph.inputs):
            raise Refusal(reason or "its first period differs from the later ones")
        self.firings = sum(map(machine.pacing.rates.firings, machine.cells))
        first = self._samples(inputs, {}, 1)
        if first is None:
            raise Refusal("there is not one whole period")
        try:
            with np.errstate(all="ignore"):
                self.program, self._constants, surroundings = record(machine, self.feeds, first)
        except Unsteady as unsteady:
            raise Refusal(str(unsteady)) from None
        self.is_lasting = not surroundings
        self._last: tuple[Values | None, _Buffers | None] = None, None
        self._carry = state.pack(state.carried(machine))
        places = state.places(machine)
        self._places: dict[str, list[state.Place]] = defaultdict(list)
        for actor, own in places.items():
            self._places[actor.path[-1]] += own
        self._parameters = [
            (path, places[cell.actor][0]) for cell, path in machine.parameter_cells.items()
        ]

    def _samples(
        self, inputs: Mapping[str, Array], values: Values, periods: int
    ) -> list[Array] | None:
        """What each feed brings in so many periods, or None if one has too little."""
        samples = []
        for feed in self.feeds:
            count = periods * feed.rate
            block = (
                inputs[feed.name][:count] if feed.actor is None else _stages(feed, values, count)
            )
            if block is None or len(block) != count:
                return None
            samples.append(block)
        return samples

    def job(
        self, inputs: Mapping[str, Array], values: Values, steps: int | None = None
    ) -> Job | None:
        """None if the run does not consist of whole periods of this plan's types."""
        spans = {len(inputs[f.name]) / f.rate for f in self.feeds if f.actor is None}
        spans |= set() if steps is None else {steps}
        periods = spans.pop() if len(spans) == 1 else 0
        if periods <= 0 or periods % 1:
            return None
        samples = self._samples(inputs, values, int(periods))
        if samples is None or any(
            Type.of(x[0]) != s.type for x, s in zip(samples, self.program.inputs, strict=True)
        ):
            return None
        if values is not self._last[0]:  # a batch often has the same values for all
            self._last = values, self._buffers(values)
        last, buffers = self._last
        buffers = buffers if last is values else self._buffers(values)  # another thread's
        if buffers is None:
            return None
        loadable = [x if jit.is_loadable(x) else x.copy() for x in samples]
        return Job(self.program, int(periods), *buffers, loadable)

    def with_parameters(self, job: Job | None, values: Mapping[str, Token]) -> Job | None:
        """A job with other values for parameters, by path. None if one is of another type."""
        if job is None or not values:
            return job
        constants = job.constants.copy()
        for path, (_, start, kind) in self._parameters:
            if path in values:
                if np.iscomplexobj(values[path]) != (np.dtype(kind.dtype).kind == "c"):
                    return None
                constants[start : start + kind.doubles] = state.pack([values[path]])
        return job._replace(constants=constants)

    def _buffers(self, values: Values) -> _Buffers | None:
        buffers = _Buffers(self._carry.copy(), self._constants.copy())
        for name, value in values.items():
            for is_carried, start, kind in self._places.get(name, ()):
                if isinstance(value, VaryingTokens) or Type.of(value) != kind:
                    return None
                buffer = buffers.carry if is_carried else buffers.constants
                buffer[start : start + kind.doubles] = np.ravel(value).view(np.float64)
        return buffers


_PLANS: weakref.WeakKeyDictionary[Graph, tuple[Hashable, Plan]] = weakref.WeakKeyDictionary()


def plan_of(graph: Graph, inputs: Mapping[str, Array], choice: Choice) -> Plan:
    """A graph's plan for such inputs. It is kept, unless a user's function might have changed."""
    key = revision(graph), choice, *[(name, x.shape[1:], x.dtype) for name, x in inputs.items()]
    kept = _PLANS.get(graph)
    if kept is not None and kept[0] == key:
        return kept[1]
    plan = Plan(graph, inputs, choice)
    if plan.is_lasting:
        _PLANS[graph] = key, plan
    return plan


def run_jobs(
    jobs: Sequence[Job], report: Callable[[int], None] | None = None
) -> list[Array] | None:
    """The outputs of jobs with one program and length, a job a row. None if a check failed."""
    program, periods = jobs[0].program, jobs[0].periods
    strides = {tuple(x.strides[0] for x in job.samples) for job in jobs}
    lanes = LANES if len(jobs) >= LANES and len(strides) == 1 else 1
    kernel = jit.compile_program(program, lanes)
    outputs: list[Array] = [
        np.empty((len(jobs), periods * rate, *kind.shape), kind.dtype)
        for kind, rate in program.outputs
    ]
    stop = threading.Event()

    def run_group(first: int) -> bool:
        fresh = min(lanes, len(jobs) - first)
        members = slice(first + fresh - lanes, first + fresh)  # the last group repeats some runs
        group = jobs[members]

        def check_in(done: int) -> None:
            if stop.is_set():
                raise InterruptedError
            if report is not None:
                report(done * fresh)

        workspace = jit.Workspace(kernel)
        workspace.take_state(np.array([job.carry for job in group]).T)
        workspace.constants.T[:] = [job.constants for job in group]
        signals: list[Sequence[Array] | Array] = [
            *zip(*[job.samples for job in group], strict=True),
            *(x[members] for x in outputs),
        ]
        return workspace.run(periods, signals, check_in) == periods

    groups = range(0, len(jobs), lanes)
    if len(groups) == 1:
        return outputs if run_group(0) else None
    workers = min(
        len(groups),
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1,
    )
    share = -(-len(groups) // workers)
    with ThreadPoolExecutor(workers) as pool:
        try:
            shares = (groups[k : k + share] for k in range(0, len(groups), share))
            futures = [pool.submit(all, map(run_group, each)) for each in shares]
            while wait(futures, timeout=0.1).not_done:  # an endless wait could miss Ctrl-C
                pass
            return outputs if all(future.result() for future in futures) else None
        finally:
            stop.set()
