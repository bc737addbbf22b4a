"""Flat arrays of integers in C: their indexes, their tables, and the loops that fill them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple, TypeAlias

from flowgraph.files.exchange.c.fixed import expressions as c
from flowgraph.files.exchange.c.fixed.expressions import WIDE, Term
from flowgraph.files.exchange.c.module import Module
from flowgraph.files.exchange.c.text import Block, table
from flowgraph.scheduler.integer import program as ops

Index: TypeAlias = int | str


class Value(NamedTuple):
    """A flat array. One with a single entry gives that at any index."""

    size: int
    at: Callable[[Index], Term]
    reads_state: bool = False


def enclosed(index: Index) -> str:
    return f"({index})" if " " in str(index) else str(index)


def linear(index: Index, stride: int, offset: Index = 0) -> Index:
    """``index * stride + offset``."""
    if isinstance(index, int) or not stride:
        start = stride * index if isinstance(index, int) else 0
        return start + offset if isinstance(offset, int) else linear(offset, 1, start)
    scaled = index if abs(stride) == 1 else f"{abs(stride)} * {enclosed(index)}"
    if stride < 0:
        return f"{offset} - {enclosed(scaled)}"
    return f"{scaled} + {offset}" if offset else scaled


def array(name: str, size: int, bits: int) -> Value:
    """A variable or a field that is flat, or is a scalar if it has one entry."""
    return Value(size, lambda k: Term(f"{name}[{k}]" if size > 1 else name, bits))


class Writing:
    """Adds tables to a module, and loops over arrays to one of its functions."""

    def __init__(self, module: Module, block: Block, limbs: int) -> None:
        self.module, self.block, self._limbs = module, block, limbs
        self._tables: dict[tuple[int, ...], Value] = {}

    def constants(self, name: str, codes: Sequence[int]) -> Value:
        bits = c.stored_bits(ops.Word(min(codes, default=0), max(codes, default=0), 0).width)
        if len(set(codes)) <= 1 and bits < WIDE:
            return Value(len(codes), lambda _: c.number(codes[0], bits))
        if tuple(codes) not in self._tables:
            name = self.module.names.new(name)
            texts = [
                c.wide_literal(x, self._limbs) if bits == WIDE else c.literal(x, bits)
                for x in codes
            ]
            self.module.define(name, table(c.type_of(bits), name, [len(codes)], texts))
            size = len(codes)
            self._tables[tuple(codes)] = array(name if size > 1 else f"{name}[0]", size, bits)
        return self._tables[tuple(codes)]

    @contextmanager
    def each(self, counter: str, count: int) -> Iterator[Index]:
        """A loop, unless there is just one entry."""
        if count == 1:
            yield 0
            return
        with self.block.within(f"for (int32_t {counter} = 0; {counter} < {count}; {counter}++)"):
            yield counter

    def assign(self, target: Term, source: Term) -> None:
        self.block.statement(f"{target.text} = {source.passed(target.bits).text};")

    def copy(self, target: Value, source: Value) -> None:
        if source.size:
            with self.each("i", source.size) as k:
                self.assign(target.at(k), source.at(k))

    def declare(self, name: str, size: int, bits: int) -> Value:
        name = self.module.names.new(name)
        self.block.add(f"{c.type_of(bits)} {name}{f'[{size}]' if size > 1 else ''};")
        return array(name, size, bits)

    def store(self, name: str, value: Value, width: int) -> Value:
        """A variable that holds a value."""
        if value.size > 1:
            self.copy(found := self.declare(name, value.size, c.stored_bits(width)), value)
            return found
        name, bits = self.module.names.new(name), c.computed_bits(width)
        self.block.statement(f"const {c.type_of(bits)} {name} = {value.at(0).passed(bits).text};")
        return array(name, 1, bits)
