"""One period of a fixed-point graph as arithmetic on integers. It knows no back end.

`flowgraph.algorithms.hardware.integer_form.integer_program` makes one from a graph, and
`flowgraph.scheduler.integer.meaning.run_period` runs one on Python's integers.

A period computes the ``steps`` in order. It then writes the outputs and, all at once, the registers.
If a `Require` has failed, the period has no meaning in integers, and nothing is written.

The value of a step is a flat array of ``size`` signed integers, called codes. Arrays lie row by row.
A back end can rely on these rules:

- Each code lies within the step's `Word`, whatever the inputs are, so ``word.width`` bits of two's
  complement hold it. Only `Fit` ever overflows. A truth value is 0 or 1, and so has the width 2.
- Operations act on the codes alone. Binary points have been lined up by `Shift` steps, and are
  only there to be read.
- An operand may be narrower or wider than the result. It is always right to extend all operands to
  the greatest width among them and the result, with one more bit, and to cut the result down.
- Widths are not bounded by 64. A node keeps every bit until it rounds its results.
- Every step is defined even where a `Require` fails: no divisor is below 1, no root is of a
  negative number, and no index is out of range.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal as OneOf
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.model.fixed_point import FixedPoint, width
from flowgraph.model.netlist import Actor
from flowgraph.model.tokens import Array, Token


class Word(NamedTuple):
    """The codes from ``low`` to ``high``. The code ``n`` stands for ``n / 2**point``."""

    low: int
    high: int
    point: int

    @classmethod
    def of(cls, form: FixedPoint) -> Word:
        limit = 1 << (width(form) - 1)
        return cls(-limit, limit - 1, form.frac_bits)

    @property
    def width(self) -> int:
        """The bits of two's complement that hold every code, with the sign among them."""
        return 1 + max((~code if code < 0 else code).bit_length() for code in (self.low, self.high))

    @property
    def q_format(self) -> str:
        """The bits before the point, with the sign among them, and those after it: ``Q4.14``."""
        return f"Q{self.width - self.point}.{self.point}"


@dataclass(frozen=True)
class Literal:
    """Codes that never change: numbers in a node's function, and rounded coefficients."""

    codes: tuple[int, ...]


@dataclass(frozen=True)
class Read:
    """One of the samples that ``inputs[port]`` brings in a period."""

    port: int
    sample: int


@dataclass(frozen=True)
class Setting:
    """The present value of ``parameters[number]``."""

    number: int


@dataclass(frozen=True)
class Held:
    """What ``registers[number]`` holds as the period begins."""

    number: int


@dataclass(frozen=True)
class Gather:
    """Entries picked by ``numbers``, which count from 1 across the operands. 0 picks a zero."""

    numbers: tuple[int, ...]

    def sources(self, sizes: Iterable[int]) -> tuple[Array, Array]:
        """For each entry: which operand it comes from, with 0 for a zero, and its place there."""
        numbers, starts = np.array(self.numbers, int), np.cumsum([0, 1, *sizes])
        owners = np.searchsorted(starts, numbers, side="right") - 1
        return owners, numbers - starts[owners]


@dataclass(frozen=True)
class Entrywise:
    """A function of each entry. An operand has the size of the result, or one entry for all.

    ==================================================  ===========================================
    ``add``, ``subtract``, ``multiply``                 of two operands
    ``minimum``, ``maximum``                            of two operands
    ``negative``, ``absolute``                          of one operand
    ``less``, ``less_equal``, ``equal``, ``not_equal``  1 if it holds, and otherwise 0
    ``and``, ``or``, ``xor``                            bit by bit, in two's complement
    ``select``                                          ``b if a else c``, where ``a`` is 0 or 1
    ``floor_divide``                                    ``a // b``, rounded down, where ``b >= 1``
    ``root``                                            ``math.isqrt(a)``, where ``a >= 0``
    ==================================================  ===========================================
    """

    name: str


@dataclass(frozen=True)
class Shift:
    """Each code times ``2**places``, where ``places >= 1``."""

    places: int


@dataclass(frozen=True)
class Round:
    """Each code ``n`` over ``2**places``, where ``places >= 1``, as ``(n + bias) >> places``.

    With ``half = 2**(places - 1)``, the bias of each ``rounding`` is:

    ===============  ====================================
    ``floor``        0
    ``half_up``      ``half``
    ``nearest``      ``half - 1 + ((n >> places) & 1)``
    ``toward_zero``  ``2 * half - 1 if n < 0 else 0``
    ===============  ====================================

    ``places`` is at most the operand's width, so one more bit than that holds the sum.
    """

    places: int
    rounding: str


@dataclass(frozen=True)
class Fit:
    """Each code, brought into ``bits`` bits: ``"wrap"`` keeps the lowest, and ``"saturate"`` clips.

    The operand is wider than that. Each entry that changes is an overflow of the step's node.
    """

    bits: int
    overflow: str


@dataclass(frozen=True)
class Product:
    """The matrix product of a ``rows`` by ``inner`` operand and an ``inner`` by ``columns`` one.

    Each term and each partial sum fits the word of the result.
    """

    rows: int
    inner: int
    columns: int


@dataclass(frozen=True)
class Total:
    """The sum of each ``count`` entries in turn. Each partial sum fits the word of the result."""

    count: int


@dataclass(frozen=True)
class LookUp:
    """Rows of the first operand, of ``row`` entries each: one for each index in the second."""

    row: int


@dataclass(frozen=True)
class Require:
    """A check that the operand, a single truth value, is 1. Its own value is never used."""

    reason: str  # what has happened if it fails, such as "it divides by zero"


Operation: TypeAlias = (
    Literal
    | Read
    | Setting
    | Held
    | Gather
    | Entrywise
    | Shift
    | Round
    | Fit
    | Product
    | Total
    | LookUp
    | Require
)


class Step(NamedTuple):
    """An operation, its result, and the positions of the earlier steps that it takes."""

    operation: Operation
    word: Word
    size: int
    operands: tuple[int, ...] = ()
    node: Actor | None = None
    """Whose work it is, with its ``name``, the ``path`` of nested graphs, and its ``location``.

    Literals and inputs have none, nor have gathers from the tokens on an edge.
    No two nodes share any other step.
    """
    port: str = ""  # of that node, if this is a token that it writes


class Input(NamedTuple):
    """``rate`` samples a period, which come as codes of their format.

    Behind the graph's inputs come any coefficients that the engine feeds stage by stage.
    """

    name: str
    format: FixedPoint
    shape: tuple[int, ...]
    rate: int
    node: Actor  # under whose name the overflows of rounding a sample to the format count


class Output(NamedTuple):
    """The step of each sample in a period. They have the point of ``word``, and fit into it."""

    name: str
    word: Word
    shape: tuple[int, ...]
    steps: tuple[int, ...]


class Parameter(NamedTuple):
    """Codes of a format that can be set between periods. The ``name`` is the parameter's path.

    One that is read at several rates appears once, unless its copies differ in format.
    """

    name: str
    format: FixedPoint
    shape: tuple[int, ...]
    codes: tuple[int, ...]


class Register(NamedTuple):
    """Codes that pass from one period to the next: a part of a state, or tokens on an edge.

    The step ``next`` has the point of ``word``, and fits into it. If ``enters`` is None, it is the
    whole new value. Otherwise the register is a delay line, and the step gives just the ``n``
    entries that come in: the new value is ``[*old[n:], *next]`` for ``"last"``, and
    ``[*next, *old[:-n]]`` for ``"first"``.
    """

    name: str  # that of the node; for an edge, the node and port that feed it, as in "gain.out"
    node: Actor | None  # whose state it is; for an edge, the node that reads it
    word: Word
    shape: tuple[int, ...]
    initial: tuple[int, ...]
    next: int
    enters: OneOf["first", "last"] | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class IntegerProgram:
    """A period. Names are the graph's own: they may repeat, and need not be identifiers."""

    name: str
    steps: tuple[Step, ...]
    inputs: tuple[Input, ...]
    outputs: tuple[Output, ...]
    parameters: tuple[Parameter, ...]
    registers: tuple[Register, ...]
    overflows: Mapping[str, int]
    """Those that no step shows, of coefficients, by node: in each period, or in a table of stages."""
    built_in: Mapping[str, Token] = field(default_factory=dict)
    """The values of the graph's parameters that have gone into literals, and so cannot be set."""
