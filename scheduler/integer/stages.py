"""Coefficients that vary with time, for a program that nobody feeds them: tables and counters."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from flowgraph.model.fixed_point import FixedPoint, codes_in
from flowgraph.model.netlist import Actor
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.program import Register, Word
from flowgraph.scheduler.integer.ratios import Arithmetic
from flowgraph.scheduler.integer.rounding import in_format


class Course(NamedTuple):
    """The values of a coefficient over time, of which a period uses ``rate``."""

    rate: int
    table: Array | None  # with the periods along axis 0; None for the numbers 0, 1, 2, ...


class Courses:
    """Adds the steps that give such coefficients. Each has a register that counts the periods."""

    def __init__(self, exact: Arithmetic, overflows: Counter[str], first_register: int) -> None:
        self._exact, self._overflows, self._first_register = exact, overflows, first_register
        self._counts: dict[tuple[int, FixedPoint], int] = {}  # the step that reads each register
        self.registers: list[Register] = []

    def read(self, signal: int, course: Course, sample: int, form: FixedPoint) -> int:
        """One of the values that the present node takes in a period, in a format."""
        steps = self._exact.steps
        assert steps.node is not None
        if (signal, form) not in self._counts:
            self._counts[signal, form] = self._counted(steps.node, course, form)
        period = self._counts[signal, form]
        if course.table is None:
            first = steps.multiply(period, steps.literal([course.rate]))
            number = steps.binary("add", first, steps.literal([sample]))
            return in_format(self._exact, self._exact.of(number), form, self._overflows)
        stages = course.table[:, sample]
        if np.isnan(stages).any():
            raise Refusal("a coefficient is NaN")
        codes, has_overflowed = codes_in(stages.ravel(), form)
        self._overflows[steps.node.name] += int(has_overflowed.sum())
        table = steps.literal(codes.tolist(), form.frac_bits)
        row = steps.binary("minimum", period, steps.literal([len(stages) - 1]))
        return steps.add(ops.LookUp(stages[0].size), steps.word(table), stages[0].size, table, row)

    def _counted(self, node: Actor, course: Course, form: FixedPoint) -> int:
        """The number of the period. It need go no further than the table, or the format."""
        exact, steps = self._exact, self._exact.steps
        wraps = course.table is None and form.overflow == "wrap"
        end = 1 << max(form.int_bits, 1) if course.table is None else len(course.table)
        word = Word(0, end - 1 if wraps else end, 0)
        count = steps.append(ops.Held(self._first_register + len(self.registers)), word, 1)
        last = steps.literal([word.high])
        if course.table is not None:
            exact.check(steps.binary("less", count, last), f"it has stages for only {end} periods")
        following = steps.binary("add", count, exact.one)
        following = steps.binary("and" if wraps else "minimum", following, last)
        self.registers.append(Register(f"{node.name} period", node, word, (), (0,), following))
        return count
