"""LLVM assembly as text: scalars that emit instructions, variables, loops and branches."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from flowgraph.model.traceable import Refusal

MOST_INSTRUCTIONS = 200_000


class Code:
    """The body of one function."""

    def __init__(self) -> None:
        self.entry: list[str] = []
        self.lines: list[str] = []
        self.declarations: set[str] = set()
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
        return Real(self, _literal(value))

    def call(self, function: str, *operands: Any) -> Real:
        """Call an intrinsic or a function of the C mathematics library."""
        self.declarations.add(
            f"declare double @{function}({', '.join(['double'] * len(operands))})"
        )
        listed = ", ".join(f"double {_literal(each)}" for each in operands)
        return Real(self, self.emit(f"call double @{function}({listed})"))

    @contextmanager
    def loop(self, start: Index, stop: Index) -> Iterator[Int]:
        """``for index in range(start, stop)``."""
        counter = Variable(self, Int(self, str(start)))
        test = self.fresh("test")
        self.lines += [f"br label %{test}", f"{test}:"]
        index = counter.get()
        with self.when(index < stop, then_to=test):
            yield index
            counter.set(index + 1)

    @contextmanager
    def when(self, condition: Truth, then_to: str | None = None) -> Iterator[None]:
        """``if condition``."""
        body, after = self.fresh("then"), self.fresh("after")
        self.lines += [f"br i1 {condition}, label %{body}, label %{after}", f"{body}:"]
        yield
        self.lines += [f"br label %{then_to or after}", f"{after}:"]


class _Value:
    __slots__ = ("code", "name")
    llvm: str

    def __init__(self, code: Code, name: str) -> None:
        self.code, self.name = code, name

    def __str__(self) -> str:
        return self.name


class Truth(_Value):
    """A condition."""

    __slots__ = ()

    def __and__(self, other: Truth) -> Truth:
        return Truth(self.code, self.code.emit(f"and i1 {self}, {other}"))

    def __or__(self, other: Truth) -> Truth:
        return Truth(self.code, self.code.emit(f"or i1 {self}, {other}"))

    def __xor__(self, other: Truth) -> Truth:
        return Truth(self.code, self.code.emit(f"xor i1 {self}, {other}"))

    def __invert__(self) -> Truth:
        return Truth(self.code, self.code.emit(f"xor i1 {self}, true"))

    def select(self, chosen: Any, otherwise: Any) -> Any:
        if isinstance(chosen, Complex) or isinstance(otherwise, Complex):
            a, b = Complex.of(self.code, chosen), Complex.of(self.code, otherwise)
            return Complex(self.select(a.real, b.real), self.select(a.imag, b.imag))
        kind = Int if isinstance(chosen, Int) else Real
        first, second = (
            f"{kind.llvm} {x if kind is Int else _literal(x)}" for x in (chosen, otherwise)
        )
        return kind(self.code, self.code.emit(f"select i1 {self}, {first}, {second}"))


class Int(_Value):
    """An index."""

    __slots__ = ()
    llvm = "i64"

    def __add__(self, other: Index) -> Int:
        return (
            self if other == 0 else Int(self.code, self.code.emit(f"add nsw i64 {self}, {other}"))
        )

    def __mul__(self, other: Index) -> Int:
        return (
            self if other == 1 else Int(self.code, self.code.emit(f"mul nsw i64 {self}, {other}"))
        )

    __radd__ = __add__

    def __lt__(self, other: Index) -> Truth:
        return Truth(self.code, self.code.emit(f"icmp slt i64 {self}, {other}"))


Index: TypeAlias = Int | int


def _literal(value: Any) -> str:
    return value.name if isinstance(value, Real) else "0x" + struct.pack(">d", value).hex()


def _arithmetic(instruction: str, reflected: bool = False) -> Any:
    def method(self: Real, other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        a, b = (_literal(other), self.name) if reflected else (self.name, _literal(other))
        result = Truth if instruction.startswith("fcmp") else Real
        return result(self.code, self.code.emit(f"{instruction} double {a}, {b}"))

    return method


class Real(_Value):
    """A float64. No fast-math flag is ever set."""

    __slots__ = ()
    llvm = "double"

    __add__ = __radd__ = _arithmetic("fadd")
    __mul__ = __rmul__ = _arithmetic("fmul")
    __sub__, __rsub__ = _arithmetic("fsub"), _arithmetic("fsub", reflected=True)
    __truediv__, __rtruediv__ = _arithmetic("fdiv"), _arithmetic("fdiv", reflected=True)
    __lt__, __le__ = _arithmetic("fcmp olt"), _arithmetic("fcmp ole")
    __gt__, __ge__ = _arithmetic("fcmp ogt"), _arithmetic("fcmp oge")
    equals, differs = _arithmetic("fcmp oeq"), _arithmetic("fcmp une")

    def __neg__(self) -> Real:
        return Real(self.code, self.code.emit(f"fneg double {self}"))

    def __abs__(self) -> Real:
        return self.code.call("llvm.fabs.f64", self)

    def sqrt(self) -> Real:
        return self.code.call("llvm.sqrt.f64", self)

    def conjugate(self) -> Real:
        return self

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
    def of(cls, code: Code, value: Any) -> Complex:
        if isinstance(value, Real | Complex):
            return cls(value.real, value.imag)
        return cls(code.real(value.real), code.real(value.imag))

    @property
    def code(self) -> Code:
        return self.real.code

    @property
    def parts(self) -> tuple[Real, ...]:
        return self.real, self.imag

    def __add__(self, other: Any) -> Complex:
        other = Complex.of(self.code, other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> Complex:
        other = Complex.of(self.code, other)
        return Complex(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: Any) -> Complex:
        return Complex.of(self.code, other) - self

    def __mul__(self, other: Any) -> Complex:
        other = Complex.of(self.code, other)
        return Complex(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Complex:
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
        result: Complex = other.equals(0.0).select(Complex(re / 0.0, im / 0.0), quotient)
        return result

    def __rtruediv__(self, other: Any) -> Complex:
        return Complex.of(self.code, other) / self

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __abs__(self) -> Real:
        return self.code.call("hypot", self.real, self.imag)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def equals(self, other: Any) -> Truth:
        other = Complex.of(self.code, other)
        same: Truth = self.real.equals(other.real) & self.imag.equals(other.imag)
        return same

    def differs(self, other: Any) -> Truth:
        return ~self.equals(other)


Scalar: TypeAlias = Any
"""A `Real` or a `Complex`."""


class Variable:
    """A scalar that can be assigned again. LLVM moves it to a register."""

    def __init__(self, code: Code, value: Scalar | Int) -> None:
        self.code = code
        self.kind: Any = Int if isinstance(value, Int) else Real
        self.slots = [code.fresh("%s") for _ in range(2 if isinstance(value, Complex) else 1)]
        code.entry += [f"{slot} = alloca {self.kind.llvm}" for slot in self.slots]
        self.set(value)

    def get(self) -> Any:
        loads = (self.code.emit(f"load {self.kind.llvm}, ptr {slot}") for slot in self.slots)
        parts = [self.kind(self.code, load) for load in loads]
        return Complex(*parts) if len(parts) == 2 else parts[0]

    def set(self, value: Scalar | Int) -> None:
        parts = Complex.of(self.code, value).parts if len(self.slots) == 2 else (value,)
        for slot, part in zip(self.slots, parts, strict=True):
            self.code.lines.append(f"store {self.kind.llvm} {part}, ptr {slot}")
