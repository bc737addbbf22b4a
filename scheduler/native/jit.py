"""Machine code through llvmlite, and the only place that hands it addresses."""

from __future__ import annotations

import ctypes
import functools
import threading
from collections.abc import Sequence

import numpy as np
from llvmlite import binding as llvm

from flowgraph.model.tokens import Array
from flowgraph.scheduler.native.lower import lower
from flowgraph.scheduler.native.program import Program, Signal, Type

_OPTIMIZED_UP_TO = 12_000  # instructions; beyond that, LLVM's time grows faster than the gain
_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 5, ctypes.c_int64)
_LOCK = threading.Lock()


class Kernel:
    """The compiled loop of a program."""

    def __init__(self, program: Program) -> None:
        lowered = lower(program)
        self.program = program
        self.tables, self.scratch_doubles = lowered.tables, lowered.scratch_doubles
        self.carry_doubles = sum(program.ops[step].type.doubles for step in program.carries)
        level = 2 if lowered.instructions <= _OPTIMIZED_UP_TO else 0
        with _LOCK:
            llvm.initialize_native_target()
            llvm.initialize_native_asmprinter()
            target = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
                cpu=llvm.get_host_cpu_name(),
                features=llvm.get_host_cpu_features().flatten(),
                opt=level,
                jit=True,
            )
            module = llvm.parse_assembly(lowered.assembly)
            module.triple, module.data_layout = target.triple, str(target.target_data)
            module.verify()
            options = llvm.create_pipeline_tuning_options(speed_level=level)
            options.loop_unrolling = False
            builder = llvm.create_pass_builder(target, options)
            builder.getModulePassManager().run(module, builder)
            self._engine = llvm.create_mcjit_compiler(module, target)  # owns the code
            self._engine.finalize_object()
            self._function = _PROTOTYPE(self._engine.get_function_address("periods"))

    def __call__(
        self, periods: int, carry: Array, constants: Array, signals: Sequence[Array]
    ) -> int:
        """Run up to ``periods`` periods on the inputs and outputs. Return how many finished."""
        program = self.program
        flat = Type((), False)
        _check(carry, Signal(flat, self.carry_doubles), 1, written=True)
        _check(constants, Signal(flat, program.constant_doubles), 1, packed=True)
        kinds = program.inputs + program.outputs
        for k, (array, signal) in enumerate(zip(signals, kinds, strict=True)):
            _check(array, signal, periods, written=k >= len(program.inputs))
        table = np.array([(array.ctypes.data, array.strides[0]) for array in signals], np.int64)
        buffers = (carry, constants, self.tables, np.empty(self.scratch_doubles), table)
        return int(self._function(*[buffer.ctypes.data for buffer in buffers], periods))


def _check(
    array: Array, signal: Signal, periods: int, *, written: bool = False, packed: bool = False
) -> None:
    if not (
        array.dtype == signal.type.dtype
        and array.shape == (periods * signal.rate, *signal.type.shape)
        and array.flags.aligned
        and (array if written or packed else array[:1]).flags.c_contiguous
        and (array.flags.writeable or not written)
    ):
        raise RuntimeError(f"compiled code expects {signal}, not {array.dtype} {array.shape}")


@functools.lru_cache(maxsize=128)
def compile_program(program: Program) -> Kernel:
    """The kernel of a program. Coefficients are not part of it, so new values find it here."""
    return Kernel(program)
