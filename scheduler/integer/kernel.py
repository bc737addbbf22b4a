"""An integer program as machine code, with the memory that holds its registers."""

from __future__ import annotations

import ctypes
import functools
import math
import weakref
from collections import Counter
from collections.abc import Sequence

import numpy as np

from flowgraph.loading import COMPILING
from flowgraph.model.fixed_point import codes_in
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.integer.lowering import lower
from flowgraph.scheduler.integer.program import IntegerProgram, Word
from flowgraph.scheduler.native.lowering.jit import RETIRED, machine_code

_PROTOTYPE = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 3, ctypes.c_int64)
_OPTIMIZED_UP_TO = 5_000  # lines of assembly; longer code takes longer to improve than to run
_ENTRIES_A_CALL = 2**21  # that the steps work through; between calls, Python can answer Ctrl-C
_SAMPLES_A_CALL = 2**15  # so that their codes stay in the cache


class _Code:
    def __init__(self, assembly: str) -> None:
        with COMPILING:
            RETIRED.clear()
            engine = machine_code(assembly, optimized=assembly.count("\n") <= _OPTIMIZED_UP_TO)
            self.periods = _PROTOTYPE(engine.get_function_address("periods"))
        weakref.finalize(self, RETIRED.append, [engine])


@functools.lru_cache(maxsize=32)
def _compiled(assembly: str) -> _Code:
    """Coefficients are not part of the assembly, so new values find it here."""
    return _Code(assembly)


class Kernel:
    """Runs the periods of a program whose registers and outputs have at most 64 bits."""

    def __init__(self, program: IntegerProgram) -> None:
        self.program, self._lowered = program, lower(program)
        self._code = _compiled(self._lowered.assembly)
        self._memory = np.zeros(self._lowered.words, np.int64)
        for parameter, start in zip(program.parameters, self._lowered.parameters, strict=True):
            self._memory[start : start + len(parameter.codes)] = parameter.codes
        work = sum(step.size for step in program.steps if step.operands)
        samples = sum(port.rate * math.prod(port.shape) for port in program.inputs)
        self._periods_a_call = 1 + min(
            _ENTRIES_A_CALL // (1 + work), _SAMPLES_A_CALL // (1 + samples)
        )

    def take_state(self, values: Sequence[Token]) -> bool:
        """Fill the registers, if they can hold these values. They cannot hold NaN."""
        for register, start, value in zip(
            self.program.registers, self._lowered.registers, values, strict=True
        ):
            low, high, point = register.word
            codes = np.ldexp(np.ravel(value), point)
            if not np.all((codes == np.floor(codes)) & (low <= codes) & (codes <= high)):
                return False
            codes = np.concatenate([[0], codes, codes]) if register.enters else codes
            self._memory[start : start + len(codes)] = codes
        return True

    def state(self) -> Array:
        """The values in the registers, end to end."""
        parts = [np.zeros(0)]
        for register, start in zip(self.program.registers, self._lowered.registers, strict=True):
            first = start + 1 + self._memory[start] if register.enters else start
            parts.append(_numbers(self._memory[first : first + register.size], register.word))
        return np.concatenate(parts)

    def run(
        self, periods: int, samples: Sequence[Array], overflows: Counter[str]
    ) -> tuple[int, list[Array]]:
        """Run until a sample is NaN or a check fails. Return how many periods ran, and their outputs."""
        program, done = self.program, 0
        outputs = [np.empty((periods * len(x.steps), *x.shape), np.int64) for x in program.outputs]
        while done < periods:
            count = min(periods - done, self._periods_a_call)
            given = [
                signal[done * port.rate : (done + count) * port.rate].reshape(count, -1)
                for signal, port in zip(samples, program.inputs, strict=True)
            ]
            places = [
                x[done * len(port.steps) :]
                for x, port in zip(outputs, program.outputs, strict=True)
            ]
            ran = self._call(count, given, places, overflows)
            done += ran
            if ran < count:
                break
        overflows.update({name: done * count for name, count in program.overflows.items()})
        return done, [
            _numbers(codes[: done * len(port.steps)], port.word)
            for codes, port in zip(outputs, program.outputs, strict=True)
        ]

    def _call(
        self, periods: int, samples: list[Array], outputs: list[Array], overflows: Counter[str]
    ) -> int:
        """The ``samples`` have a row for each period."""
        ports = self.program.inputs
        for signal in samples:
            if (is_missing := np.isnan(signal)).any():
                periods = min(periods, int(is_missing.any(axis=1).argmax()))
        rounded = [
            codes_in(x[:periods], port.format) for x, port in zip(samples, ports, strict=True)
        ]
        signals = [*(np.ascontiguousarray(codes) for codes, _ in rounded), *outputs]
        addresses = np.array([each.ctypes.data for each in signals], np.uintp)
        buffers = (self._memory, self._lowered.tables, addresses)
        ran: int = self._code.periods(*(each.ctypes.data for each in buffers), periods)
        for port, (_, has_overflowed) in zip(ports, rounded, strict=True):
            overflows[port.node.name] += int(np.count_nonzero(has_overflowed[:ran]))
        for name, place in self._lowered.overflows.items() if ran else ():
            overflows[name] += int(self._memory[place])
        return ran


def _numbers(codes: Array, word: Word) -> Array:
    return np.asarray(np.ldexp(codes.astype(float), -word.point))
