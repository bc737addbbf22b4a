"""The statements of one function: variables, loops, copies, tables and checks."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

import numpy as np

from flowgraph.files.exchange.c import text
from flowgraph.files.exchange.c.floating import ufuncs
from flowgraph.files.exchange.c.floating.expressions import (
    At,
    Expression,
    Index,
    Kind,
    Precision,
    Value,
)
from flowgraph.files.exchange.c.module import COUNTERS, Module
from flowgraph.model.errors import DataError
from flowgraph.model.netlist import Actor
from flowgraph.model.tokens import Array


class Tables:
    """The constant arrays of a source file. Equal ones share a table."""

    def __init__(self, module: Module, precision: Precision) -> None:
        self._module, self._precision = module, precision
        self._names: dict[tuple[bytes, tuple[int, ...], str], str] = {}

    def of_numbers(self, array: Array, name: str, owner: object) -> Value:
        """An array of numbers, which needs no table if they are all the same."""
        kind = Kind.COMPLEX if array.dtype.kind == "c" else Kind.REAL
        array = array.astype(complex if kind == Kind.COMPLEX else float)
        if not array.size:
            return Value.uniform(self._precision.number(0.0), array.shape)
        self._check_range(array, owner)
        first = np.ravel(array)[:1]
        if array.tobytes() == first.tobytes() * array.size:
            return Value.uniform(self._precision.number(first.item()), array.shape)
        return Value.stored(self.named(array, name), array.shape, kind)

    def named(self, array: Array, name: str) -> str:
        """The identifier of a table of reals or of complex numbers."""
        kind = self._precision.type_of(Kind.COMPLEX if array.dtype.kind == "c" else Kind.REAL)
        entries = (self._precision.number(x).text for x in array.ravel().tolist())
        return self._table(array, name, kind, entries)

    def of_integers(self, numbers: Array, name: str) -> str:
        """The identifier of a table of integers, in their own type."""
        return self._table(numbers, name, f"{numbers.dtype}_t", map(str, numbers.tolist()))

    def _table(self, array: Array, name: str, kind: str, entries: Iterable[str]) -> str:
        key = array.tobytes(), array.shape, kind
        if key not in self._names:
            self._names[key] = table = self._module.names.new(name)
            self._module.define(table, text.table(kind, table, array.shape, list(entries)))
        return self._names[key]

    def _check_range(self, array: Array, owner: object) -> None:
        """Small entries may round to zero beside a larger one, but not all of them."""
        if np.isinf(array.imag).any():
            raise DataError(
                f"{owner} has an infinite imaginary part, for which C99 has no literal."
            )
        sizes = abs(np.stack([array.real, array.imag]))
        largest, limits = sizes[np.isfinite(sizes)].max(initial=0), np.finfo(self._precision.dtype)
        is_too_small = self._precision.dtype is np.float32 and 0 < largest < float(limits.tiny)
        if is_too_small or largest > float(limits.max):
            raise DataError(
                f"{owner} has a number of size {largest:.3g}, which is beyond the range of "
                "float32. Rescale it, or export in float64."
            )


class Statements:
    """Writes into a block. ``stack`` counts the bytes of the arrays that it has declared."""

    def __init__(
        self, block: text.Block, module: Module, precision: Precision, tables: Tables
    ) -> None:
        self.block, self.module, self.precision, self.tables = block, module, precision, tables
        self.stack = 0
        self._counters = list(COUNTERS)
        self._depth = 0
        self._heading = ""

    def apply(self, name: str, *operands: Expression) -> Expression:
        """An elementwise function of single numbers."""
        return ufuncs.entry(name, operands, self.precision)

    def credit(self, nodes: Iterable[Actor | None]) -> None:
        """Say whose work the next statements are, unless the last ones were theirs too."""
        paths = dict.fromkeys(node.path for node in nodes if node is not None)
        groups = [
            f"{'/'.join(graph)}{': ' if graph else ''}{', '.join(path[-1] for path in within)}"
            for graph, within in itertools.groupby(paths, key=lambda path: path[:-1])
        ]
        if groups:
            self.heading("; ".join(groups))

    def heading(self, words: str) -> None:
        """Begin a paragraph, unless the present one has this heading."""
        if words != self._heading:
            self.block.remark(words)
        self._heading = words

    @contextmanager
    def span(self, stop: int | str, start: int | str = 0) -> Iterator[Index]:
        """A loop, and its counter."""
        if self._depth == len(self._counters):
            self._counters.append(self.module.names.new("counter"))
        counter = self._counters[self._depth]
        self._depth += 1
        with self.block.loop(counter, stop, start):
            yield Index.of(counter)
        self._depth -= 1

    @contextmanager
    def each(self, shape: Sequence[int]) -> Iterator[At]:
        """Loops over all the entries of an array, and their subscripts."""
        with ExitStack() as loops:
            yield [Index() if n == 1 else loops.enter_context(self.span(n)) for n in shape]

    def declare(
        self, name: str, shape: tuple[int, ...], kind: Kind, *, first: str | None = None
    ) -> tuple[str, Value]:
        """A new variable: its identifier, and its entries. The ``first`` value of an array is 0."""
        name = self.module.names.new(name)
        declaration = f"{self.precision.type_of(kind)} {name}{text.subscripts(shape)}"
        braced = f"{'{' * len(shape)}{first}{'}' * len(shape)}"
        self.block.add(f"{declaration};" if first is None else f"{declaration} = {braced};")
        self.stack += math.prod(shape) * self.precision.bytes_of(kind) if shape else 0
        return name, Value.stored(name, shape, kind)

    def assign(self, target: Expression, source: Expression, sign: str = "=") -> None:
        """Set an entry, or with another ``sign`` change it."""
        source = source if target.kind == Kind.TRUTH else self.precision.as_number(source)
        self.block.statement(f"{target.text} {sign} {source.text};")

    def copy(self, target: Value, source: Value, corner: Sequence[int] | None = None) -> None:
        """Copy an array into another, or into the part of it that begins at a ``corner``."""
        if 0 in source.shape:
            return
        with self.each(source.shape) as at:
            shifted = at if corner is None else [i + k for i, k in zip(at, corner, strict=True)]
            self.assign(target.at(shifted), source.at(at))

    def store(self, name: str, value: Value) -> Value:
        """Compute an array now, into a new variable."""
        if math.prod(value.shape) > 1:
            _, stored = self.declare(name, value.shape, value.kind)
            self.copy(stored, value)
            return stored
        name, entry = self.module.names.new(name), value.at([Index()] * len(value.shape))
        self.block.statement(f"const {self.precision.type_of(value.kind)} {name} = {entry.text};")
        return Value.uniform(Expression(name, value.kind), value.shape)

    def fail_if(self, condition: str, node: Actor | None, reason: str) -> None:
        """Return the code of a node's check."""
        if self.precision.dtype is np.float32:
            reason = reason.replace("1e308", "3e38")
        with self.block.within(f"if ({condition})"):
            self.block.add(f"return {self.module.failure(node.name if node else '', reason)};")
