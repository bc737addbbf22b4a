"""LLVM assembly for signed integers of any width: values, rows of them in memory, and loops."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

WORD = 64

_INSTRUCTIONS = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "and": "and",
    "or": "or",
    "xor": "xor",
}
_COMPARISONS = {"less": "slt", "less_equal": "sle", "equal": "eq", "not_equal": "ne"}


def bits_for(width: int) -> int:
    """The bits of the whole words that hold a width."""
    return -(-width // WORD) * WORD


class Int:
    """A signed integer of so many ``bits``. Its operators keep that width."""

    def __init__(self, code: Assembly, text: str, bits: int) -> None:
        self.code, self.text, self.bits = code, text, bits

    def __str__(self) -> str:
        return f"i{self.bits} {self.text}"

    def like(self, other: Int | int) -> Int:
        """Another number, in the width of this one."""
        return (
            self.code.constant(other, self.bits)
            if isinstance(other, int)
            else other.resized(self.bits)
        )

    def resized(self, bits: int) -> Int:
        if bits == self.bits:
            return self
        return self.code.value(f"{'sext' if bits > self.bits else 'trunc'} {self} to i{bits}", bits)

    def apply(self, instruction: str, other: Int | int) -> Int:
        return self.code.value(f"{instruction} {self}, {self.like(other).text}", self.bits)

    def __add__(self, other: Int | int) -> Int:
        return self.apply("add", other)

    def __sub__(self, other: Int | int) -> Int:
        return self.apply("sub", other)

    def __mul__(self, other: Int | int) -> Int:
        return self.apply("mul", other)

    def __lshift__(self, places: int) -> Int:
        return self.apply("shl", places)

    def __rshift__(self, places: int) -> Int:
        return self.apply("ashr", places)

    def __neg__(self) -> Int:
        return self.like(0) - self

    def test(self, condition: str, other: Int | int) -> Int:
        """One bit, for `choose` or a branch."""
        return self.code.value(f"icmp {condition} {self}, {self.like(other).text}", 1)

    def compare(self, condition: str, other: Int | int) -> Int:
        """A word that is 0 or 1."""
        return self.code.value(f"zext {self.test(condition, other)} to i{WORD}", WORD)

    def choose(self, chosen: Int, otherwise: Int | int) -> Int:
        return self.code.value(f"select {self}, {chosen}, {chosen.like(otherwise)}", chosen.bits)

    def divided(self, count: int) -> tuple[Int, Int]:
        """``divmod`` of an index."""
        return self.apply("udiv", count), self.apply("urem", count)

    def below(self, size: int) -> Int:
        """An index that is less than twice the size, modulo the size."""
        return self.test("slt", size).choose(self, self - size)

    def rounded(self, places: int, rounding: str) -> Int:
        half = 1 << places - 1
        if rounding == "floor":
            return self >> places
        if rounding == "half_up":
            return self + half >> places
        if rounding == "nearest":
            return self + (self >> places).apply("and", 1) + (half - 1) >> places
        return self + self.test("slt", 0).choose(self.like(2 * half - 1), 0) >> places

    def wrapped(self, width: int) -> Int:
        return self << self.bits - width >> self.bits - width

    def saturated(self, width: int) -> Int:
        low, high = -(1 << width - 1), (1 << width - 1) - 1
        raised = self.test("sgt", low).choose(self, low)
        return raised.test("slt", high).choose(raised, high)


@dataclass(frozen=True)
class Row:
    """Integers of so many ``bits`` that lie end to end in memory."""

    code: Assembly
    pointer: str
    bits: int

    def of(self, bits: int) -> Row:
        """The same memory, taken as integers of another width."""
        return Row(self.code, self.pointer, bits)

    def shifted(self, entries: Int | int) -> Row:
        if entries == 0:
            return self
        index = self.code.constant(entries) if isinstance(entries, int) else entries
        entry = f"[{self.bits // WORD} x i{WORD}]"
        moved = self.code.value(f"getelementptr {entry}, ptr {self.pointer}, {index}", WORD)
        return Row(self.code, moved.text, self.bits)

    def __getitem__(self, k: Int | int) -> Int:
        return self.code.value(
            f"load i{self.bits}, ptr {self.shifted(k).pointer}, align 8", self.bits
        )

    def __setitem__(self, k: Int | int, value: Int) -> None:
        self.code.emit(f"store {value.resized(self.bits)}, ptr {self.shifted(k).pointer}, align 8")


class Assembly:
    """The text of the function ``periods`` as it grows."""

    def __init__(self) -> None:
        self._entry: list[str] = []
        self._lines: list[str] = []
        self._numbers = itertools.count()

    def text(self) -> str:
        arguments = "ptr noalias %memory, ptr noalias %tables, ptr noalias %signals, i64 %count"
        body = [*self._entry, *self._lines, "ret i64 %count", "}"]
        return "\n".join([f"define i64 @periods({arguments}) {{", *body])

    def emit(self, *lines: str) -> None:
        self._lines += lines

    def value(self, instruction: str, bits: int) -> Int:
        name = f"%v{next(self._numbers)}"
        self.emit(f"{name} = {instruction}")
        return Int(self, name, bits)

    def constant(self, number: int, bits: int = WORD) -> Int:
        return Int(self, str(number), bits)

    def variable(self, bits: int) -> Row:
        """A place for one integer, which is zero when the function begins."""
        name = f"%v{next(self._numbers)}"
        self._entry += [f"{name} = alloca i{bits}", f"store i{bits} 0, ptr {name}"]
        return Row(self, name, bits)

    def signal(self, number: int) -> Row:
        address = Row(self, "%signals", WORD).shifted(number).pointer
        return Row(
            self, self.value(f"load ptr, ptr {address}, !invariant.load !{{}}", WORD).text, WORD
        )

    @contextmanager
    def loop(self, count: Int | int) -> Iterator[Int]:
        if count == 1:
            yield self.constant(0)
            return
        counter, label = self.variable(WORD), next(self._numbers)
        counter[0] = self.constant(0)
        self.emit(f"br label %test{label}", f"test{label}:")
        k = counter[0]
        self.emit(
            f"br {k.test('slt', count)}, label %body{label}, label %end{label}", f"body{label}:"
        )
        yield k
        counter[0] = k + 1
        self.emit(f"br label %test{label}", f"end{label}:")

    @contextmanager
    def periods(self) -> Iterator[Int]:
        with self.loop(Int(self, "%count", WORD)) as period:
            yield period

    def leave_unless(self, truth: Int, result: Int) -> None:
        label = next(self._numbers)
        self.emit(f"br {truth.test('ne', 0)}, label %on{label}, label %leave{label}")
        self.emit(f"leave{label}:", f"ret {result}", f"on{label}:")

    def total(self, bits: int, count: int, term: Callable[[Int], Int]) -> Int:
        total = self.variable(bits)
        total[0] = self.constant(0, bits)
        with self.loop(count) as k:
            total[0] = total[0] + term(k)
        return total[0]

    def entrywise(self, name: str, bits: int, operands: Sequence[Int]) -> Int:
        """One of the `Entrywise` functions, whose result fits so many bits."""
        if name in _INSTRUCTIONS:  # whose low bits depend on no higher ones
            return operands[0].resized(bits).apply(_INSTRUCTIONS[name], operands[1])
        if name == "select":
            return operands[0].test("ne", 0).choose(operands[1].resized(bits), operands[2])
        widest = max(bits, *(each.bits for each in operands))
        a, b = operands[0].resized(widest), operands[-1].resized(widest)
        if name in _COMPARISONS:
            return a.compare(_COMPARISONS[name], b)
        if name in ("minimum", "maximum"):
            return a.test("slt" if name == "minimum" else "sgt", b).choose(a, b)
        if name == "floor_divide":  # of a negative number, it is the complement of its complement's
            sign = a >> widest - 1
            return self._quotient(a.apply("xor", sign), b).apply("xor", sign)
        if name == "root":
            return self._root(a)
        return -a if name == "negative" else a.test("slt", 0).choose(-a, a)

    def _quotient(self, a: Int, b: Int) -> Int:
        """Long division of wide numbers, for which LLVM would call a library that may be absent."""
        if a.bits == WORD:
            return a.apply("udiv", b)
        digits, rest = self.variable(a.bits), self.variable(a.bits)
        digits[0], rest[0] = a, self.constant(0)
        with self.loop(a.bits):
            trial = (rest[0] << 1) + digits[0].apply("lshr", a.bits - 1)
            rest[0] = trial.test("uge", b).choose(trial - b, trial)
            digits[0] = (digits[0] << 1) + trial.compare("uge", b)
        return digits[0]

    def _root(self, a: Int) -> Int:
        """One bit of the root for each two of the square."""
        root, rest, bit = (self.variable(a.bits) for _ in range(3))
        root[0], rest[0], bit[0] = self.constant(0), a, self.constant(1 << a.bits - 2, a.bits)
        with self.loop(a.bits // 2):
            trial = root[0] + bit[0]
            fits = rest[0].test("uge", trial)
            rest[0] = fits.choose(rest[0] - trial, rest[0])
            root[0] = root[0].apply("lshr", 1) + fits.choose(bit[0], 0)
            bit[0] = bit[0].apply("lshr", 2)
        return root[0]
