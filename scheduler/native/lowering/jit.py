"""Machine code through llvmlite, and the only place that hands it addresses."""

from __future__ import annotations

import ctypes
import functools
import math
import time
import weakref
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from llvmlite import binding as llvm

from flowgraph.loading import COMPILING
from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.assembly.processor import vectors
from flowgraph.scheduler.native.lowering.lower import lower
from flowgraph.scheduler.native.pages import room_for
from flowgraph.scheduler.native.program import Program, Signal

_OPTIMIZED_UP_TO = 30_000  # instructions; beyond that, LLVM's time grows faster than the gain
_SECONDS_AN_INSTRUCTION = 3e-5  # in hasty code, before careful code is worth its making
_RUNS_OF_A_LOOP = 300  # expected of a program once it starts for the fourth time
_RUNS_OF_A_SEARCH = 3_000  # expected of one that is meant for a search, once it starts again
_SECONDS_A_CALL = 0.05  # between calls, Python can answer Ctrl-C
_FEWEST_LANES = 4  # two gain too little for a second compiling
_LARGEST_KEPT = 2**18  # reals in a workspace, as for a second of sound in a delay
_QUICKLY_COPIED = 2**14  # reals in the signals of a run
_ONLY_RUN = np.zeros((1, 1), int)
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 5, *[ctypes.c_int64] * 2)

Report: TypeAlias = Callable[[int], None]
"""Hears of periods as they finish."""

RETIRED: list[list[llvm.ExecutionEngine]] = []
"""The code of kernels that are gone. Freeing it calls LLVM, so that waits for the next compiling."""


class Kernel:
    """The compiled loop of a program, for ``lanes`` runs at once. A call releases the GIL.

    It is first compiled in haste, and again with care once that will pay. Both give the same bits.
    """

    def __init__(self, program: Program, lanes: int) -> None:
        with COMPILING:
            features = llvm.get_host_cpu_features()
        self._lowered = lower(program, lanes, bool(features.get("fma") or features.get("neon")))
        self.program, self.lanes = program, lanes
        self.tables, self.scratch_reals = self._lowered.tables, self._lowered.scratch_reals
        self.storage = self._lowered.storage
        self.carry_reals = sum(kind.doubles for kind in program.carry_types)
        self.signal_reals = sum(
            rate * kind.doubles for kind, rate in program.inputs + program.outputs
        )
        self._periods_a_call = 4
        self._whole_runs, self._latest_seconds = 0, 0.0
        self._idle: list[Workspace] = []
        # They own the code, which another thread may be running.
        self._engines: list[llvm.ExecutionEngine] = []
        weakref.finalize(self, RETIRED.append, self._engines)
        self._patience = _SECONDS_AN_INSTRUCTION * self._lowered.instructions
        if self._lowered.instructions > _OPTIMIZED_UP_TO:
            self._patience = math.inf
        self._compile(optimized=False)

    def _compile(self, *, optimized: bool) -> None:
        with COMPILING:
            RETIRED.clear()
            if len(self._engines) == (1 if optimized else 0):  # or another thread was first
                self._engines.append(machine_code(self._lowered.assembly, optimized=optimized))
                self._function = _PROTOTYPE(self._engines[-1].get_function_address("periods"))
            if optimized:
                self._patience = math.inf

    def take_care(self) -> None:
        """Compile with care now, so that no later call pauses for it."""
        if self._patience < math.inf:
            self._compile(optimized=True)

    def expect_a_whole_run(self, *, is_search: bool = False) -> None:
        """Take care now if many runs are likely to follow, and that would pay over them."""
        self._whole_runs += 1
        expected = _RUNS_OF_A_LOOP if self._whole_runs > 2 else 0
        if self._latest_seconds * (_RUNS_OF_A_SEARCH if is_search else expected) > self._patience:
            self.take_care()
        self._latest_seconds = 0.0

    def run(self, addresses: Sequence[int], periods: int, report: Report | None) -> int:
        """Run up to ``periods`` periods, in calls that are short enough to be interrupted."""
        done = 0
        while done < periods:
            stop, began = min(periods, done + self._periods_a_call), time.perf_counter()
            reached: int = self._function(*addresses, done, stop)
            spent = time.perf_counter() - began
            if stop - done == self._periods_a_call and spent < _SECONDS_A_CALL / 8:
                self._periods_a_call *= 8
            self._patience -= spent
            self._latest_seconds += spent
            if self._patience < (spent * (periods - stop) / (stop - done) if spent > 1e-3 else 0):
                self._compile(optimized=True)
            if report is not None:
                report(reached - done)
            done = reached
            if reached < stop:
                break
        return done

    def workspace(self) -> Workspace:
        """Memory to run in, whose contents are yet to be set."""
        try:
            return self._idle.pop()
        except IndexError:
            return Workspace(self)

    def give_back(self, workspace: Workspace) -> None:
        """Keep a small workspace for the next run, which would take longer to make one than to run."""
        if workspace.reals <= _LARGEST_KEPT and not self._idle:
            self._idle.append(workspace)

    def packed(self, carry: Array) -> Array:
        """The carried tokens of a `Workspace`, end to end and with a column a lane."""
        carried = np.empty((self.carry_reals, self.lanes))
        self.storage.pack(carry, carried)
        return carried

    def locate(
        self, signals: Sequence[Sequence[Array] | Array], runs: int, periods: int
    ) -> Located:
        """Find each input and then each output, which has an array for each run.

        In several lanes, the runs of a signal must have the same stride.
        """
        program, lanes = self.program, self.lanes
        if runs == lanes == 1:
            return self.locate_one([only for (only,) in signals], periods)
        found = [
            _addresses(rows, runs, signal, periods, is_written=k >= len(program.inputs))
            for k, (rows, signal) in enumerate(
                zip(signals, program.inputs + program.outputs, strict=True)
            )
        ]
        table = np.array(found, np.int64).reshape(len(signals), 2, runs)
        members = np.minimum(np.arange(0, runs, lanes)[:, None] + np.arange(lanes), runs - 1)
        strides, addresses = table[:, 0, members], table[:, 1, members]
        if (strides != strides[:, :, :1]).any():
            raise RuntimeError("compiled code expects one stride in all its lanes")
        fields = np.concatenate([strides[:, :, :1], addresses], axis=2)
        fields = fields.swapaxes(0, 1).copy()
        return Located(self, periods, members, fields, fields.ctypes.data, signals)

    def locate_one(self, signals: Sequence[Array], periods: int) -> Located:
        """`locate` for a single run, which has one array for each signal."""
        inputs, found = self.program.inputs, []
        for k, (x, signal) in enumerate(zip(signals, inputs + self.program.outputs, strict=True)):
            _check(x, signal, periods, is_written=k >= len(inputs))
            found += [x.strides[0], x.__array_interface__["data"][0]]
        if self.lanes > 1:
            raise RuntimeError("compiled code expects a run for each of its lanes")
        fields = np.array([found], np.int64)
        return Located(
            self, periods, _ONLY_RUN, fields, fields.__array_interface__["data"][0], signals
        )

    def bound(self, addresses: Sequence[int], periods: int) -> Callable[[], int]:
        """One call of the present code, whose arguments are converted once and for all."""
        function = ctypes.cast(self._function, ctypes.CFUNCTYPE(ctypes.c_int64))
        pointers = map(ctypes.c_void_p.from_param, addresses)
        return functools.partial(function, *pointers, *map(ctypes.c_int64.from_param, (0, periods)))


class Workspace:
    """The memory in which a kernel runs. ``carry`` and ``constants`` have a column a lane."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        sizes = (kernel.storage.reals, kernel.program.constant_doubles, kernel.scratch_reals)
        self.carry, self.constants, self._scratch = _aligned(*((n, kernel.lanes) for n in sizes))
        self.reals = sum(sizes) * kernel.lanes
        buffers = (self.carry, self.constants, kernel.tables, self._scratch)
        self._addresses = [buffer.ctypes.data for buffer in buffers]
        self._own: OwnSignals | None = None
        self._latest_periods = 0

    def own_signals(self, periods: int) -> OwnSignals | None:
        """Room for the signals of a short run that is as long as the one before.

        To copy those takes less time than to find their addresses.
        """
        if periods != self._latest_periods:
            self._own, self._latest_periods = None, periods
        elif self._own is None and periods * self.kernel.signal_reals <= _QUICKLY_COPIED:
            program = self.kernel.program
            inputs, outputs = (
                room_for(side, periods).arrays for side in (program.inputs, program.outputs)
            )
            located = self.kernel.locate_one(inputs + outputs, periods)
            self._own = OwnSignals(inputs, outputs, located)
        return self._own

    def take_state(self, carried: Array) -> None:
        """Hold carried tokens that lie end to end, with a column a lane."""
        self.kernel.storage.clear(self.carry)
        self.kernel.storage.hold(carried, self.carry)

    def state(self) -> Array:
        """Undo `take_state`."""
        return self.kernel.packed(self.carry)

    def run(self, signals: Located, group: int = 0, report: Report | None = None) -> int:
        """Run the periods of one group of runs, until a check fails. Return how many finished."""
        return self.kernel.run(self._arguments(signals, group), signals.periods, report)

    def bind(self, signals: Located) -> BoundCall:
        """`run` of the first group, for signals that stay where they are."""
        call = self.kernel.bound(self._arguments(signals, 0), signals.periods)
        return BoundCall(call, (self, signals))

    def _arguments(self, signals: Located, group: int) -> list[int]:
        if signals.kernel is not self.kernel:
            raise RuntimeError("the signals were located for other code")
        return [*self._addresses, signals.address + group * signals.fields[group].nbytes]


class Located(NamedTuple):
    """The signals of some runs, by groups that fill the lanes. The last group repeats its last run."""

    kernel: Kernel
    periods: int
    members: Array  # for each group, the run in each lane
    fields: Array  # for each group, the stride and the addresses of each signal
    address: int  # of the fields
    arrays: object  # which own the signals' memory


class OwnSignals(NamedTuple):
    """The arrays that a workspace keeps for one run, and where they are."""

    inputs: list[Array]
    outputs: list[Array]
    located: Located


class BoundCall(NamedTuple):
    """A call that is ready to be made, and the owners of the memory that it uses."""

    call: Callable[[], int]
    owners: tuple[object, ...]


def machine_code(assembly: str, *, optimized: bool) -> llvm.ExecutionEngine:
    """Compile for this processor. The caller holds `COMPILING`, and later retires the result."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=llvm.get_host_cpu_name(),
        features=llvm.get_host_cpu_features().flatten(),
        opt=2 if optimized else 0,
        jit=True,
    )
    module = llvm.parse_assembly(assembly)
    module.triple, module.data_layout = target.triple, str(target.target_data)
    module.verify()
    # Lowering has unrolled, hoisted and vectorized already, so a few passes do.
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    if optimized:
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(target, llvm.create_pipeline_tuning_options()))
    engine = llvm.create_mcjit_compiler(module, target)
    engine.finalize_object()
    return engine


def lanes_for(runs: int) -> int:
    """How many runs go side by side: as many as a vector holds, if there are enough to fill it."""
    lanes = max(_FEWEST_LANES, vectors().width)
    while lanes > runs:
        lanes //= 2
    return lanes if lanes >= _FEWEST_LANES else 1


def is_loadable(samples: Array) -> bool:
    """Whether each sample lies packed in memory, as compiled code reads it."""
    flags = samples.flags
    return flags.aligned and (flags.c_contiguous or samples[:1].flags.c_contiguous)


def _check(samples: Array, signal: Signal, periods: int, *, is_written: bool) -> None:
    kind, rate = signal
    is_usable = samples.flags.carray if is_written else is_loadable(samples)
    if (
        samples.shape != (periods * rate, *kind.shape)
        or samples.dtype != kind.dtype
        or not is_usable
    ):
        raise RuntimeError(f"compiled code expects {periods} periods of {signal}")


def _addresses(
    rows: Sequence[Array] | Array, runs: int, signal: Signal, periods: int, *, is_written: bool
) -> tuple[Sequence[int] | Array, Sequence[int] | Array]:
    """The stride and the address of a signal in each run, once it is seen to have the right size."""
    if len(rows) != runs:
        raise RuntimeError(f"compiled code expects {runs} runs of {signal}")
    for x in [rows[0]] if isinstance(rows, np.ndarray) else rows:  # an array's rows are alike
        _check(x, signal, periods, is_written=is_written)
    if not isinstance(rows, np.ndarray):
        return [x.strides[0] for x in rows], [x.ctypes.data for x in rows]
    first, (step, stride, *_) = rows.ctypes.data, rows.strides
    return np.full(runs, stride), first + step * np.arange(runs)


def _aligned(*shapes: tuple[int, ...]) -> list[Array]:
    """Zeros, each starting on a cache line."""
    sizes = [math.prod(shape) for shape in shapes]
    block = np.zeros(sum(sizes) + 8 * len(sizes) + 8)
    start, parts = -block.ctypes.data % 64 // 8, []
    for shape, size in zip(shapes, sizes, strict=True):
        parts.append(block[start : start + size].reshape(shape))
        start += -(-size // 8) * 8
    return parts


@functools.lru_cache(maxsize=128)
def compile_program(program: Program, lanes: int) -> Kernel:
    """The kernel of a program. Coefficients are not part of it, so new values find it here."""
    return Kernel(program, lanes)
