"""From a recorded period, with its marks, to the integer program that gives the same bits."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Container, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from flowgraph.model.fixed_point import FixedPoint, codes_in
from flowgraph.model.netlist import Actor
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Array
from flowgraph.scheduler.integer import functions
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.builder import Builder, hull, shortest
from flowgraph.scheduler.integer.floats import PlainSteps, nearest_float
from flowgraph.scheduler.integer.marks import Arrives, Chooses, Enters, Leaves, Mark, OnlyIf
from flowgraph.scheduler.integer.program import IntegerProgram, Word
from flowgraph.scheduler.integer.pruning import pruned
from flowgraph.scheduler.integer.ratios import Arithmetic, Ratio
from flowgraph.scheduler.integer.registers import COUNTER, Carried, next_value, words_of
from flowgraph.scheduler.integer.rounding import in_format
from flowgraph.scheduler.integer.stages import Course, Courses
from flowgraph.scheduler.native import operations as recorded
from flowgraph.scheduler.native.program import Picks, Program


class Period(NamedTuple):
    """A recorded period, with the names and the numbers that its program does not hold."""

    name: str
    program: Program
    constants: Array
    carried: Sequence[Carried]
    inputs: Sequence[str]
    outputs: Sequence[str]
    with_plain_tables: Container[Actor]  # the nodes that index numpy's own arrays by the data
    overflows: Mapping[str, int]  # of the nodes whose results are built in
    unread: Sequence[ops.Input] = ()  # the inputs that none of these outputs needs
    courses: Mapping[int, Course] = {}  # of the last inputs, if the program is to make those itself


class Inexact(Refusal):
    """There is no integer program. The ``culprits`` are all nodes with a step that has no form."""

    def __init__(self, reason: str, culprits: Container[Actor]) -> None:
        super().__init__(reason)
        self.culprits = culprits


def converted(period: Period, *, for_engine: bool = False) -> IntegerProgram:
    """The integer program of a period. Raises `Inexact`, which names the node, if there is none.

    ``for_engine`` keeps the steps that only count overflows, and makes coefficients parameters.
    """
    words = words_of(period.program, period.carried)
    conversion = _Conversion(period, words, settable=for_engine)
    narrower = conversion.narrower_words()
    if narrower != words:
        conversion = _Conversion(period, narrower, settable=for_engine)
    try:
        return conversion.needed_part(keeps_fits=for_engine)
    except Inexact:
        if not for_engine:
            raise
    conversion = _Conversion(period, narrower, settable=False)  # an exponent has to be known
    return conversion.needed_part(keeps_fits=True)


class _Conversion:
    """The ratio of each recorded step, given the word of each carry."""

    def __init__(self, period: Period, words: Sequence[Word], *, settable: bool) -> None:
        self.period, self.words, self.settable = period, words, settable
        self.recorded, self.steps = period.program.steps, Builder()
        self.exact = Arithmetic(self.steps)
        self.inputs = {period.inputs.index(each.name): each for each in period.unread}
        self.parameters: dict[ops.Parameter, int] = {}
        self.overflows = Counter(period.overflows)
        self.held: dict[int, int] = {}  # the step that reads each carry
        self.courses = Courses(self.exact, self.overflows, first_register=len(period.carried))
        self.plain = PlainSteps()
        self.values: dict[int, Ratio] = {}
        for at, (operation, kind, _) in enumerate(self.recorded):
            if isinstance(operation, Enters) and operation.node is not self.steps.node:
                self.steps.node, self.exact.faults = operation.node, {}
                self.exact.is_used = self.exact.one
            if not isinstance(operation, recorded.Read | recorded.Constant):
                try:
                    self.values[at] = self._as_on_tokens(at)
                except Refusal as refusal:
                    self.values[at] = self.exact.of(self.steps.refused(str(refusal), kind.size))

    def _as_on_tokens(self, at: int) -> Ratio:
        value, step = self._value(at), self.recorded[at]
        if isinstance(step.operation, Leaves) and (step.operation.port or step.operation.format):
            return value  # a token again, unless it is a counter
        has_tables = self.steps.node in self.period.with_plain_tables
        if not self.plain.rounds(at, step, has_plain_tables=has_tables):
            return value
        word = self.steps.word(value.numerator)
        is_whole = word.point == 0 and value.denominator == self.exact.one
        if is_whole and word.width <= COUNTER.width + 1 and not has_tables:
            return value  # a counter that steps on, and fails a check before float64 would round it
        return nearest_float(self.exact, value)

    def _value(self, at: int) -> Ratio:
        operation, kind, operands = self.recorded[at]
        if kind.is_complex:
            raise Refusal("it computes with complex numbers; split them into their parts")
        if not kind.size and not isinstance(operation, Arrives):
            return self.exact.of(self.steps.literal([]))
        match operation:
            case recorded.Literal(data):
                return self.exact.literal(np.frombuffer(data))
            case recorded.Carry(position):
                return self._held(at, position)
            case recorded.Gather(numbers):
                sources = [self.values[each] for each in operands]
                return self.exact.gather(sources, np.frombuffer(numbers, np.int64))
            case Mark():
                return self._marked(operation, *operands)
            case recorded.Elementwise(name):
                found = functions.entrywise(self.exact, name, *self._broadcast(at, name))
                return self.exact.spread(found, kind.size)
        shapes = [self.recorded[each].type.shape for each in operands]
        if isinstance(operation, recorded.Matmul) and not shapes[0][-1]:
            return self.exact.literal(np.zeros(kind.shape))
        return functions.on_arrays(
            self.exact, operation, [self.values[x] for x in operands], shapes
        )

    def _held(self, at: int, number: int) -> Ratio:
        carried, steps = self.period.carried[number], self.steps
        steps.node = carried.node
        self.held[number] = steps.append(ops.Held(number), self.words[number], carried.value.size)
        steps.node = None
        if carried.is_counter:
            self.plain.add_counter(at)
        return self.exact.of(self.held[number])

    def _marked(self, mark: Mark, operand: int, *choices: int) -> Ratio:
        if isinstance(mark, Chooses):
            chosen = self.exact.select(*(self.values[at] for at in (operand, *choices)))
            self.steps.name_port(chosen.numerator, mark.port)
            return chosen
        if isinstance(mark, OnlyIf):
            self.exact.is_used = self.exact.truth(self.values[operand])
        if isinstance(mark, Arrives):
            return self.exact.of(self._arrived(mark, operand))
        if isinstance(mark, Leaves):
            found = self._rounded(operand, mark.format)
            self.steps.name_port(found, mark.port)
            return self.exact.of(found)
        return self.values[operand]

    def _arrived(self, mark: Arrives, source: int) -> int:
        operation, kind, _ = self.recorded[source]
        steps, word = self.steps, Word.of(mark.format)
        assert mark.node is not None
        if isinstance(operation, recorded.Read):
            if (course := self.period.courses.get(operation.signal)) is not None:
                return self.courses.read(operation.signal, course, operation.sample, mark.format)
            rate = self.period.program.inputs[operation.signal].rate
            name = self.period.inputs[operation.signal]
            port = ops.Input(name, mark.format, kind.shape, rate, mark.node)
            if self.inputs.setdefault(operation.signal, port) != port:
                raise Refusal("its functions read one coefficient in different formats")
            return steps.source(ops.Read(operation.signal, operation.sample), word, kind.size, None)
        assert isinstance(operation, recorded.Constant)
        values = self.period.constants[operation.offset :][: kind.size]
        if np.isnan(values).any():
            raise Refusal("a coefficient is NaN")
        codes, has_overflowed = codes_in(values, mark.format)
        self.overflows[mark.node.name] += int(has_overflowed.sum())
        if not (mark.is_parameter or self.settable):
            return steps.literal(*shortest(codes.tolist(), word.point))
        parameter = ops.Parameter(mark.name, mark.format, kind.shape, tuple(codes.tolist()))
        number = self.parameters.setdefault(parameter, len(self.parameters))
        return steps.source(ops.Setting(number), word, kind.size, mark.node)

    def _rounded(self, at: int, form: FixedPoint | None) -> int:
        """What has been gathered is rounded part by part, so that a delay line remains a shift."""
        exact, value = self.exact, self.values[at]
        if form is None:
            exact.require(value.fault)
            return self.steps.at_point(value.numerator, 0)
        if not isinstance(self.recorded[at].operation, recorded.Gather):
            return in_format(exact, value, form, self.overflows)
        picks, parts, first = Picks.of(self.recorded, at), [], 1
        numbers = np.zeros(len(picks.sources), int)
        for source, places in picks.by_source():
            entries = picks.entries[places]
            part = exact.take(self.values[source], entries)
            parts.append(in_format(exact, part, form, self.overflows))
            numbers[places] = first + np.arange(len(entries))
            first += len(entries)
        return self.steps.at_point(self.steps.gather(parts, numbers), form.frac_bits)

    def _broadcast(self, at: int, name: str) -> list[Ratio]:
        """The operands of an entrywise step, each with its size or with one entry."""
        _, kind, operands = self.recorded[at]
        found = []
        for k, each in enumerate(operands):
            operation, own, _ = self.recorded[each]
            value = self.values[each]
            if name in functions.ORDERINGS and isinstance(operation, recorded.Literal):
                value = self._bound(np.frombuffer(operation.data), self.values[operands[1 - k]])
            if own.size not in (1, kind.size):
                places = np.arange(own.size).reshape(own.shape)
                value = self.exact.take(value, np.broadcast_to(places, kind.shape))
            found.append(value)
        return found

    def _bound(self, numbers: Array, other: Ratio) -> Ratio:
        """In a comparison, any number beyond the other operand can stand for infinity."""
        word = self.steps.word(other.numerator)
        if word.width - word.point < np.finfo(float).maxexp:
            beyond = math.ldexp(1.0, max(word.width - word.point, 0))
            numbers = np.where(np.isinf(numbers), np.sign(numbers) * beyond, numbers)
        return self.exact.literal(numbers)

    def narrower_words(self) -> list[Word]:
        """The words of the carries, with less room for a counter that stays small."""
        found = list(self.words)
        for number, carried in enumerate(self.period.carried):
            if carried.is_counter:
                following = self.values[self.period.program.carries[number]].numerator
                word = hull([self.steps.word(following), carried.word()])
                found[number] = word if word.width < COUNTER.width else COUNTER
        return found

    def needed_part(self, *, keeps_fits: bool) -> IntegerProgram:
        """The program, pruned."""
        try:
            return pruned(self._result(), self.steps.refusals, keeps_fits=keeps_fits)
        except Refusal as refusal:
            raise Inexact(str(refusal), self.steps.culprits) from None

    def _result(self) -> IntegerProgram:
        period, program = self.period, self.period.program
        fed = len(program.inputs) - len(period.courses)
        if self.steps.refusals and len(self.inputs) < fed:
            raise Refusal(next(iter(self.steps.refusals.values())))
        declared = words_of(program, period.carried, program.writes)
        outputs = [
            ops.Output(name, word, signal.type.shape, self._in_word(writes, word))
            for name, signal, writes, word in zip(
                period.outputs, program.outputs, program.writes, declared, strict=True
            )
        ]
        registers = [self._register(number) for number in range(len(period.carried))]
        return IntegerProgram(
            period.name,
            tuple(self.steps.steps),
            tuple(self.inputs[signal] for signal in range(fed)),
            tuple(outputs),
            tuple(self.parameters),
            (*registers, *self.courses.registers),
            dict(+self.overflows),
        )

    def _in_word(self, writes: Sequence[int], word: Word) -> tuple[int, ...]:
        self.steps.node = None
        return tuple(self.steps.at_point(self.values[at].numerator, word.point) for at in writes)

    def _register(self, number: int) -> ops.Register:
        carried, word = self.period.carried[number], self.words[number]
        self.steps.node = carried.node
        following = self.values[self.period.program.carries[number]].numerator
        at, enters = next_value(self.exact, following, self.held.get(number), word)
        shape, initial = carried.value.shape, carried.codes(word.point)
        return ops.Register(carried.name, carried.node, word, shape, initial, at, enters)
