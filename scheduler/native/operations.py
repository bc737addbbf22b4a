"""What the steps of a program can do. Each operation holds what is fixed when it is recorded."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar


@dataclass(frozen=True)
class Operation:
    """The base of all operations. Two that are equal give equal results from equal operands."""

    varies: ClassVar[bool] = False
    """Whether it brings in values that differ from one period to the next."""

    checks: ClassVar[bool] = False
    """Whether it can hand a period to the token engine, and so counts even if nothing uses it."""

    acts: ClassVar[bool] = False
    """Whether it stores its operand somewhere in each period, and has no result."""


@dataclass(frozen=True)
class Literal(Operation):
    """Numbers that are part of the code, as the bytes of their array."""

    data: bytes


@dataclass(frozen=True)
class Constant(Operation):
    """A coefficient, at an offset into the buffer of constants."""

    offset: int


@dataclass(frozen=True)
class Carry(Operation):
    """A token that the last period left, by its position among the program's carries."""

    position: int
    varies = True


@dataclass(frozen=True)
class Read(Operation):
    """One of the samples that a signal brings in a period."""

    signal: int
    sample: int
    varies = True


@dataclass(frozen=True)
class Gather(Operation):
    """Entries picked by their int64 ``numbers``, which count from 1 across the operands.

    The number 0 picks a zero.
    """

    numbers: bytes


@dataclass(frozen=True)
class Elementwise(Operation):
    """One of the functions in the tables of `ufuncs`, by its name."""

    name: str


@dataclass(frozen=True)
class Reduce(Operation):
    """Each row of a table, folded by the ufunc of this name."""

    name: str


@dataclass(frozen=True)
class Accumulate(Operation):
    """Every partial result of `Reduce`."""

    name: str


@dataclass(frozen=True)
class Matmul(Operation):
    """A product of vectors or matrices."""


@dataclass(frozen=True)
class Require(Operation):
    """Hand the period to the token engine unless the operand is true."""

    checks = True


@dataclass(frozen=True)
class Substitute(Operation):
    """The primitive of this name."""


@dataclass(frozen=True)
class Triangularize(Operation):
    """The primitive of this name."""

    pivots: int


@dataclass(frozen=True)
class PackedProduct(Operation):
    """The primitive ``packed_product``. It checks that the matrix lies within its operands."""

    height: int
    checks = True


@dataclass(frozen=True)
class LookUp(Operation):
    """The primitive ``look_up``. It checks its index."""

    mode: str
    checks = True


@dataclass(frozen=True)
class SortingOrder(Operation):
    """The kernel ``sorting_order``."""


@dataclass(frozen=True)
class Convolution(Operation):
    """The kernel of this name."""

    start: int
    count: int


@dataclass(frozen=True)
class Fourier(Operation):
    """The kernel of this name, for finite rows whose length has only small factors."""

    inverse: bool


@dataclass(frozen=True)
class Solve(Operation):
    """The kernel of this name. It checks that the matrix is not close to singular."""

    checks = True


@dataclass(frozen=True)
class Determinant(Operation):
    """The kernel of this name. It checks that the matrix is finite."""

    checks = True


@dataclass(frozen=True)
class Cholesky(Operation):
    """The kernel of this name. It checks that the matrix is clearly positive definite."""

    checks = True


# The operations below are never recorded. The passes of `lower` bring them in.


@dataclass(frozen=True)
class Sort(Operation):
    """Each row of a real table in rising order, with NaN last."""


@dataclass(frozen=True)
class ReadAll(Read):
    """All the samples that a signal brings in a period, along axis 0."""


@dataclass(frozen=True)
class Write(Operation):
    """Give the operand as one of the samples that a signal takes in a period."""

    signal: int
    sample: int
    acts = True


@dataclass(frozen=True)
class WriteAll(Write):
    """Give the rows of the operand as all the samples that a signal takes in a period."""


@dataclass(frozen=True)
class Slide(Operation):
    """The entries of a carry that is a window, in one row with the new ones beside them."""

    position: int
    varies = True


@dataclass(frozen=True)
class Enter(Operation):
    """Put the entries of the operand into a line."""

    line: int
    acts = True


@dataclass(frozen=True)
class Past(Operation):
    """Entries that came into a line in earlier periods, by their int64 ``numbers``.

    The first entry of this period has the number 0, so these are all negative.
    """

    line: int
    numbers: bytes
    varies = True
