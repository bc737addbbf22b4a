"""LLVM assembly as text: values that emit instructions, variables, loops and branches.

A real may be a vector: of the lanes of a batch, or of neighbours in a row. Scalars spread to fit.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Generic, TypeAlias, TypeVar, cast, overload

from flowgraph.model.symbolic.refusal import Refusal

MOST_INSTRUCTIONS = 200_000


def typed(element: str, width: int) -> str:
    """The LLVM type of ``width`` elements."""
    return element if width == 1 else f"<{width} x {element}>"


class Code:
    """The body of one function, which runs ``lanes`` independent signals at once."""

    def __init__(self, lanes: int, can_fuse: bool) -> None:
        self.lanes, self.can_fuse = lanes, can_fuse
        self.entry: list[str] = []
        self.lines: list[str] = []
        self.preamble = self.lines  # what runs once, before the loop over time
        self.declarations: set[str] = set()
        self.way_out = "leave"  # the label at which a failed check goes on
        self._count = 0

    def fresh(self, stem: str) -> str:
        self._count += 1
        if self._count > MOST_INSTRUCTIONS:
            raise Refusal(f"one period takes over {MOST_INSTRUCTIONS:,} instructions")
        return f"{stem}{self._count}"

    def emit(self, instruction: str) -> str:
        """Add an instruction, and return the name of its result."""
        name = self.fresh("%v")
        self.lines.append(f"{name} = {instruction}")
        return name

    def real(self, value: float) -> Real:
        return Real(self, "0x" + struct.pack(">d", value).hex(), 1, float(value))

    def spread(self, *operands: _Value | float) -> tuple[int, list[str]]:
        """The widest width among reals, numbers and conditions, and each of them at that width."""
        values = [x if isinstance(x, _Value) else self.real(x) for x in operands]
        width = max([value.width for value in values])
        return width, [value.at_width(width) for value in values]

    def call(self, function: str, *operands: Real | float) -> Real:
        """Call an intrinsic, or a function of the C mathematics library on each lane."""
        width, names = self.spread(*operands)
        if width > 1 and not function.startswith("llvm."):
            spread = [Real(self, name, width) for name in names]
            return self.vector(
                [self.call(function, *(x.lane(k) for x in spread)) for k in range(width)]
            )
        kind = typed("double", width)
        if function.startswith("llvm."):
            function += f".v{width}f64" if width > 1 else ".f64"
        self.declarations.add(f"declare {kind} @{function}({', '.join([kind] * len(names))})")
        listed = ", ".join(f"{kind} {name}" for name in names)
        return Real(self, self.emit(f"call {kind} @{function}({listed})"), width)

    def call_complex(self, function: str, *operands: Complex) -> Complex:
        """Call a complex function of the C mathematics library on each lane."""
        width, names = self.spread(*(part for z in operands for part in z.parts))
        pair = "{double, double}"
        self.declarations.add(f"declare {pair} @{function}({', '.join(['double'] * len(names))})")
        results = []
        for k in range(width):
            listed = ", ".join(f"double {Real(self, name, width).lane(k)}" for name in names)
            results.append(self.emit(f"call {pair} @{function}({listed})"))
        real, imag = (
            self.vector([Real(self, self.emit(f"extractvalue {pair} {x}, {k}")) for x in results])
            for k in (0, 1)
        )
        return Complex(real, imag)

    def on_integers(self, instruction: str, first: Real | float, second: Real | float) -> Real:
        """Apply an instruction of 64-bit integers to whole numbers that are held as reals."""
        width, names = self.spread(first, second)
        reals, integers = typed("double", width), typed("i64", width)
        a, b = (self.emit(f"fptosi {reals} {name} to {integers}") for name in names)
        result = self.emit(f"{instruction} {integers} {a}, {b}")
        return Real(self, self.emit(f"sitofp {integers} {result} to {reals}"), width)

    def vector(self, scalars: list[Real]) -> Real:
        """Scalars side by side."""
        if len(scalars) == 1:
            return scalars[0]
        kind, name = typed("double", len(scalars)), "poison"
        for k, scalar in enumerate(scalars):
            name = self.emit(f"insertelement {kind} {name}, double {scalar}, i32 {k}")
        return Real(self, name, len(scalars))

    def shuffle(self, first: Real, second: Real, picks: list[int]) -> Real:
        """Entries of two vectors, by their place in the pair."""
        kind, mask = typed("double", first.width), ", ".join(f"i32 {k}" for k in picks)
        name = self.emit(
            f"shufflevector {kind} {first}, {kind} {second}, <{len(picks)} x i32> <{mask}>"
        )
        return Real(self, name, len(picks))

    @contextmanager
    def loop(self, start: Index, stop: Index, step: int = 1) -> Iterator[Int]:
        """``for index in range(start, stop, step)``."""
        first = Int(self, str(start))
        with self.when(first < stop):  # with its test at the end, LLVM need not turn the loop
            counter = Variable(self, first)
            again = self.label("loop")
            index = counter.get()
            yield index
            following = index + step
            counter.set(following)
            self.repeat_if(following < stop, again)

    def repeat_if(self, condition: Truth, label: str) -> None:
        """Go back to a `label` if a condition of a single lane holds."""
        after = self.fresh("after")
        self.lines += [f"br i1 {condition}, label %{label}, label %{after}", f"{after}:"]

    def label(self, stem: str) -> str:
        """Mark this place as one to come back to."""
        name = self.fresh(stem)
        self.lines += [f"br label %{name}", f"{name}:"]
        return name

    def cases(self, choice: Int, count: int) -> Iterator[int]:
        """``match choice``. The caller emits each case in turn, from 0 up to ``count``."""
        labels, after = [self.fresh("case") for _ in range(count)], self.fresh("after")
        listed = " ".join(f"i64 {k}, label %{label}" for k, label in enumerate(labels))
        self.lines.append(f"switch i64 {choice}, label %{after} [{listed}]")
        for k, label in enumerate(labels):
            self.lines.append(f"{label}:")
            yield k
            self.lines.append(f"br label %{after}")
        self.lines.append(f"{after}:")

    def address(self, pointer: str, reals: Index) -> str:
        """The address so many reals further on, each with all its lanes."""
        element = typed("double", self.lanes)
        return self.emit(f"getelementptr {element}, ptr {pointer}, i64 {reals}")

    def prefetch(self, address: str) -> None:
        """Ask for memory to be brought to the second cache. The address need not be valid."""
        self.declarations.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        self.lines.append(f"call void @llvm.prefetch.p0(ptr {address}, i32 0, i32 2, i32 1)")

    def move(self, source: str, target: str, reals: Index) -> None:
        """Copy so many reals from one address to another. The two ranges may overlap."""
        self.declarations.add("declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)")
        size = reals * (8 * self.lanes)
        self.lines.append(
            f"call void @llvm.memmove.p0.p0.i64(ptr {target}, ptr {source}, i64 {size}, i1 false)"
        )

    @contextmanager
    def when(self, condition: Truth, then_to: str | None = None) -> Iterator[None]:
        """``if condition`` in any lane."""
        name = condition.in_any_lane().name
        body, after = self.fresh("then"), self.fresh("after")
        self.lines += [f"br i1 {name}, label %{body}, label %{after}", f"{body}:"]
        yield
        self.lines += [f"br label %{then_to or after}", f"{after}:"]

    def leave_if(self, condition: Truth) -> None:
        """Hand this period to the token engine if the condition holds in any lane."""
        with self.when(condition, then_to=self.way_out):
            pass

    @contextmanager
    def leavable(self) -> Iterator[None]:
        """A failed check in this block goes on behind it."""
        outer, self.way_out = self.way_out, self.fresh("left")
        yield
        self.lines += [f"br label %{self.way_out}", f"{self.way_out}:"]
        self.way_out = outer

    @contextmanager
    def hoisted(self) -> Iterator[None]:
        """Emit into the preamble."""
        outer, self.way_out = self.way_out, "leave"
        with self.within(self.preamble):
            yield
        self.way_out = outer

    @contextmanager
    def within(self, lines: list[str]) -> Iterator[None]:
        """Emit behind some earlier lines."""
        outer, self.lines = self.lines, lines
        try:
            yield
        finally:
            self.lines = outer


class _Value:
    __slots__ = ("code", "constant", "name", "width")
    llvm: str

    def __init__(
        self, code: Code, name: str, width: int = 1, constant: float | None = None
    ) -> None:
        self.code, self.name, self.width, self.constant = code, name, width, constant

    def at_width(self, width: int) -> str:
        if width == self.width:
            return self.name
        if self.constant is not None:
            return f"splat ({self.llvm} {self.name})"
        if self.width > 1:  # the lanes of a batch, again for each period of a vector along time
            own, picks = typed(self.llvm, self.width), (k % self.width for k in range(width))
            mask = f"<{width} x i32> <{', '.join(f'i32 {k}' for k in picks)}>"
            return self.code.emit(f"shufflevector {own} {self.name}, {own} poison, {mask}")
        kind = typed(self.llvm, width)
        first = self.code.emit(f"insertelement {kind} poison, {self.llvm} {self.name}, i32 0")
        return self.code.emit(
            f"shufflevector {kind} {first}, {kind} poison, <{width} x i32> zeroinitializer"
        )

    def __str__(self) -> str:
        return self.name


def _logic(instruction: str) -> Callable[[Truth, Truth], Truth]:
    def method(self: Truth, other: Truth) -> Truth:
        width, (a, b) = self.code.spread(self, other)
        name = self.code.emit(f"{instruction} {typed('i1', width)} {a}, {b}")
        return Truth(self.code, name, width)

    return method


class Truth(_Value):
    """A condition."""

    __slots__ = ()
    llvm = "i1"
    __and__ = _logic("and")
    __or__ = _logic("or")
    __xor__ = _logic("xor")

    def __invert__(self) -> Truth:
        return self ^ Truth(self.code, "true", 1, 1.0)

    @overload
    def select(self, chosen: Real | float, otherwise: Real | float) -> Real: ...
    @overload
    def select(self, chosen: Complex, otherwise: Scalar | float) -> Complex: ...
    @overload
    def select(self, chosen: Real | float, otherwise: Complex) -> Complex: ...
    def select(self, chosen: Scalar | float, otherwise: Scalar | float) -> Scalar:
        code = self.code
        if isinstance(chosen, Complex) or isinstance(otherwise, Complex):
            a, b = Complex.of(code, chosen), Complex.of(code, otherwise)
            return Complex(self.select(a.real, b.real), self.select(a.imag, b.imag))
        width, (condition, first, second) = code.spread(self, chosen, otherwise)
        kind = typed("double", width)
        name = code.emit(
            f"select {typed('i1', width)} {condition}, {kind} {first}, {kind} {second}"
        )
        return Real(code, name, width)

    def in_any_lane(self) -> Truth:
        """The condition of a single lane that holds if any of these does."""
        if self.width == 1:
            return self
        bits = self.code.emit(f"bitcast {typed('i1', self.width)} {self} to i{self.width}")
        return Truth(self.code, self.code.emit(f"icmp ne i{self.width} {bits}, 0"))

    def as_bits(self) -> Int:
        """A bit for each lane, from the lowest up."""
        bits = self.code.emit(f"bitcast {typed('i1', self.width)} {self} to i{self.width}")
        return Int(self.code, self.code.emit(f"zext i{self.width} {bits} to i64"))

    def select_index(self, chosen: Index, otherwise: Index) -> Int:
        """`select` for indexes, by a condition of a single lane."""
        return Int(self.code, self.code.emit(f"select i1 {self}, i64 {chosen}, i64 {otherwise}"))


def _integer(instruction: str, neutral: int) -> Callable[[Int, Index], Int]:
    def method(self: Int, other: Index) -> Int:
        if other == neutral:
            return self
        return Int(self.code, self.code.emit(f"{instruction} i64 {self}, {other}"))

    return method


class Int(_Value):
    """An index. It is the same in every lane."""

    __slots__ = ()
    llvm = "i64"
    __add__ = __radd__ = _integer("add nsw", 0)
    __sub__ = _integer("sub nsw", 0)
    __mul__ = _integer("mul nsw", 1)
    __floordiv__ = _integer("udiv", 1)
    __and__ = _integer("and", -1)
    __or__ = _integer("or", 0)

    def __rsub__(self, other: int) -> Int:
        return Int(self.code, str(other)) - self

    def __lt__(self, other: Index) -> Truth:
        return Truth(self.code, self.code.emit(f"icmp slt i64 {self}, {other}"))

    def lowest_bit(self) -> Int:
        """The place of the lowest bit that is set, or else 64."""
        self.code.declarations.add("declare i64 @llvm.cttz.i64(i64, i1)")
        return Int(self.code, self.code.emit(f"call i64 @llvm.cttz.i64(i64 {self}, i1 false)"))

    def bit_length(self) -> Int:
        """One more than the place of the highest bit that is set, or else 0."""
        self.code.declarations.add("declare i64 @llvm.ctlz.i64(i64, i1)")
        return 64 - Int(self.code, self.code.emit(f"call i64 @llvm.ctlz.i64(i64 {self}, i1 false)"))

    def at_most(self, other: Index) -> Int:
        return (self < other).select_index(self, other)

    def at_least(self, other: Index) -> Int:
        return (self < other).select_index(other, self)

    def as_real(self) -> Real:
        return Real(self.code, self.code.emit(f"sitofp i64 {self} to double"))


Index: TypeAlias = Int | int


def _arithmetic(
    instruction: str, *, reflected: bool = False
) -> Callable[[Real, Real | float], Real]:
    def method(self: Real, other: Real | float) -> Real:
        if isinstance(other, Complex):
            return NotImplemented
        width, (a, b) = self.code.spread(*((other, self) if reflected else (self, other)))
        name = self.code.emit(f"{instruction} {typed('double', width)} {a}, {b}")
        return Real(self.code, name, width)

    return method


def _comparison(predicate: str) -> Callable[[Real, Real | float], Truth]:
    def method(self: Real, other: Real | float) -> Truth:
        width, (a, b) = self.code.spread(self, other)
        name = self.code.emit(f"fcmp {predicate} {typed('double', width)} {a}, {b}")
        return Truth(self.code, name, width)

    return method


class Real(_Value):
    """A float64. No fast-math flag is ever set."""

    __slots__ = ()
    llvm = "double"

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__ = _arithmetic("fsub")
    __rsub__ = _arithmetic("fsub", reflected=True)
    __truediv__ = _arithmetic("fdiv")
    __rtruediv__ = _arithmetic("fdiv", reflected=True)
    __lt__ = _comparison("olt")
    __le__ = _comparison("ole")
    __gt__ = _comparison("ogt")
    __ge__ = _comparison("oge")
    equals = _comparison("oeq")
    differs = _comparison("une")

    def __neg__(self) -> Real:
        return Real(
            self.code, self.code.emit(f"fneg {typed('double', self.width)} {self}"), self.width
        )

    def __abs__(self) -> Real:
        return self.code.call("llvm.fabs", self)

    def sqrt(self) -> Real:
        return self.code.call("llvm.sqrt", self)

    def floor(self) -> Real:
        return self.code.call("llvm.floor", self)

    def with_sign_of(self, other: Real) -> Real:
        return self.code.call("llvm.copysign", self, other)

    def is_nan(self) -> Truth:
        return self.differs(self)

    def is_finite(self) -> Truth:
        return abs(self) < math.inf

    def as_index(self) -> Int:
        """The whole number in a single lane."""
        return Int(self.code, self.code.emit(f"fptosi double {self} to i64"))

    def conjugate(self) -> Real:
        return self

    def lane(self, k: int) -> Real:
        if self.width == 1:
            return self
        return Real(
            self.code,
            self.code.emit(f"extractelement {typed('double', self.width)} {self}, i32 {k}"),
        )

    @property
    def real(self) -> Real:
        return self

    @property
    def imag(self) -> Real:
        return self.code.real(0.0)

    @property
    def parts(self) -> tuple[Real, ...]:
        return (self,)


class Complex:
    """A complex128, as two reals."""

    __slots__ = ("imag", "real")

    def __init__(self, real: Real, imag: Real) -> None:
        self.real, self.imag = real, imag

    @classmethod
    def of(cls, code: Code, value: Scalar | complex) -> Complex:
        if isinstance(value, Real | Complex):
            return cls(value.real, value.imag)
        return cls(code.real(value.real), code.real(value.imag))

    @property
    def code(self) -> Code:
        return self.real.code

    @property
    def parts(self) -> tuple[Real, ...]:
        return self.real, self.imag

    def __add__(self, other: Scalar | complex) -> Complex:
        other = Complex.of(self.code, other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Scalar | complex) -> Complex:
        other = Complex.of(self.code, other)
        return Complex(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: Scalar | complex) -> Complex:
        return Complex.of(self.code, other) - self

    def __mul__(self, other: Scalar | complex) -> Complex:
        if isinstance(other, Real | float):
            return Complex(self.real * other, self.imag * other)
        other = Complex.of(self.code, other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Scalar | complex) -> Complex:
        """Smith's method, as in numpy: it squares nothing, so it does not overflow early."""
        other = Complex.of(self.code, other)
        wide = abs(other.real) >= abs(other.imag)
        large, small = wide.select(other.real, other.imag), wide.select(other.imag, other.real)
        ratio = small / large
        scale = 1.0 / (large + small * ratio)
        re, im = self.real, self.imag
        quotient = wide.select(
            Complex((re + im * ratio) * scale, (im - re * ratio) * scale),
            Complex((re * ratio + im) * scale, (im * ratio - re) * scale),
        )
        return other.equals(0.0).select(Complex(re / 0.0, im / 0.0), quotient)

    def __rtruediv__(self, other: Scalar | complex) -> Complex:
        return Complex.of(self.code, other) / self

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __abs__(self) -> Real:
        return self.code.call("hypot", self.real, self.imag)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def is_nan(self) -> Truth:
        return self.real.is_nan() | self.imag.is_nan()

    def is_finite(self) -> Truth:
        return self.real.is_finite() & self.imag.is_finite()

    def equals(self, other: Scalar | complex) -> Truth:
        other = Complex.of(self.code, other)
        return self.real.equals(other.real) & self.imag.equals(other.imag)

    def differs(self, other: Scalar | complex) -> Truth:
        return ~self.equals(other)


Scalar: TypeAlias = Real | Complex


def is_zero(value: Scalar) -> bool:
    """Whether a value is zero whatever the data."""
    return all(part.constant == 0 for part in value.parts)


def widened(value: Scalar, width: int) -> Scalar:
    """A value spread over a vector once, for several uses. One that is as wide already stays."""
    width = max(width, *(part.width for part in value.parts))
    parts = [Real(part.code, part.at_width(width), width) for part in value.parts]
    return Complex(*parts) if isinstance(value, Complex) else parts[0]


def multiply_add(a: Scalar, b: Scalar, c: Scalar) -> Scalar:
    """``a * b + c``, fused where the processor can, as BLAS does."""
    if a.code.can_fuse and isinstance(a, Real) and isinstance(b, Real) and isinstance(c, Real):
        return a.code.call("llvm.fma", a, b, c)
    return a * b + c


_Held = TypeVar("_Held", bound=Scalar | Int)


class Variable(Generic[_Held]):
    """A value that can be assigned again. LLVM moves it to a register."""

    def __init__(self, code: Code, value: _Held, width: int = 1) -> None:
        self.code = code
        self.is_index, self.is_complex = isinstance(value, Int), isinstance(value, Complex)
        self.width = 1 if self.is_index else max(width, code.lanes)
        self.llvm = typed(Int.llvm if self.is_index else Real.llvm, self.width)
        self.slots = [code.fresh("%s") for _ in range(2 if self.is_complex else 1)]
        code.entry += [f"{slot} = alloca {self.llvm}" for slot in self.slots]
        self.set(value)

    def get(self) -> _Held:
        loads = [self.code.emit(f"load {self.llvm}, ptr {slot}") for slot in self.slots]
        if self.is_index:
            return cast("_Held", Int(self.code, loads[0]))
        parts = [Real(self.code, load, self.width) for load in loads]
        return cast("_Held", Complex(*parts) if self.is_complex else parts[0])

    def set(self, value: _Held) -> None:
        held: Scalar | Int = value
        parts: tuple[_Value, ...]
        if isinstance(held, Int):
            parts = (held,)
        else:
            parts = (held.real, held.imag) if self.is_complex else held.parts
        for slot, part in zip(self.slots, parts, strict=True):
            name = part.at_width(self.width)
            self.code.lines.append(f"store {self.llvm} {name}, ptr {slot}")
