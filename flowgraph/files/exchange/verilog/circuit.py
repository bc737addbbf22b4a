"""A synchronous circuit: signals that each carry one integer, and the ports among them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.model.netlist import Actor
from flowgraph.scheduler.integer.program import Entrywise, Fit, Round, Shift, Word

Scope: TypeAlias = tuple[str, ...]
"""The path of a nested graph, or of a node, that is an instance of a module."""


@dataclass(frozen=True)
class Constant:
    """A code that is written where it is used."""

    code: int


@dataclass(frozen=True)
class Tunable:
    """An entry of a named parameter."""

    code: int


@dataclass(frozen=True)
class Incoming:
    """An entry of an input."""


@dataclass(frozen=True)
class Stored:
    """A register, which takes its operand at the end of each of these phases.

    With a ``depth``, a memory of so many words lies between the operand and the register.
    """

    initial: int
    phases: tuple[int, ...] = (0,)
    depth: int = 0


@dataclass(frozen=True)
class ByPhase:
    """One of the operands, each in its own phases."""

    phases: tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class ByIndex:
    """Of the operands after the first, the one whose position the first gives."""


Arithmetic: TypeAlias = Entrywise | Shift | Round | Fit
Source: TypeAlias = Constant | Tunable | Incoming | Stored | ByPhase | ByIndex | Arithmetic


class Border(NamedTuple):
    """The inputs or the outputs of a module."""

    scope: Scope
    is_input: bool


@dataclass(eq=False, slots=True)
class Signal:
    """A wire or a register, with what drives it."""

    source: Source
    word: Word
    operands: tuple[Signal, ...] = ()
    node: Actor | None = None
    scope: Scope = ()
    name: str = ""
    is_token: bool = False  # whether it is a wire of the graph, and no step inside a node
    ports: Mapping[Border, str] | None = None  # what the graph calls it where it crosses a border

    @property
    def is_register(self) -> bool:
        return isinstance(self.source, Stored)


def constant(code: int, point: int = 0) -> Signal:
    return Signal(Constant(code), Word(code, code, point))


class Stream(NamedTuple):
    """An input or an output: a signal for each entry of each sample in a period."""

    name: str
    word: Word
    shape: tuple[int, ...]
    samples: list[list[Signal]]


class Port(NamedTuple):
    """An input or an output: a signal for each entry, which carries a sample in these phases."""

    name: str
    word: Word
    shape: tuple[int, ...]
    entries: list[Signal]
    phases: tuple[int, ...]


class Check(NamedTuple):
    """A truth value that has to be 1, in one phase."""

    holds: Signal
    node: Actor | None
    reason: str
    phase: int = 0


class Period(NamedTuple):
    """All that a period computes, at once. Only a register may come before its operand."""

    signals: list[Signal]
    inputs: list[Stream]
    outputs: list[Stream]
    parameters: list[Signal]
    checks: list[Check]


class Circuit(NamedTuple):
    """A period that is spread over ``phases`` cycles of the clock. Signals are in the same order."""

    signals: list[Signal]
    inputs: list[Port]
    outputs: list[Port]
    parameters: list[Signal]
    checks: list[Check]
    phases: int


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """``x`` for a scalar, ``x_0`` and so on for a vector, and ``x_0_0`` for a matrix."""
    if math.prod(shape) == 1:
        return [name]
    return ["_".join([name, *map(str, index)]) for index in np.ndindex(shape)]


def feeding(ends: Iterable[Signal]) -> set[Signal]:
    """These signals, and all that they depend on, through registers too."""
    found = set(ends)
    waiting = list(found)
    while waiting:
        for operand in waiting.pop().operands:
            if operand not in found:
                found.add(operand)
                waiting.append(operand)
    return found


class CombinationalLoop(Exception):
    """Some signals drive each other with no register between them."""


def in_order(signals: Sequence[Signal]) -> list[Signal]:
    """Each wire after those of its operands that are among the signals, and otherwise as they come."""
    waiting, done = set(signals), []
    for start in signals:
        path = {start: _waits_for(start)} if start in waiting else {}
        while path:
            signal, operands = next(reversed(path.items()))
            operand = next((each for each in operands if each in waiting), None)
            if operand is None:
                done.append(path.popitem()[0])
                waiting.remove(signal)
            elif operand in path:
                raise CombinationalLoop(signal.name)
            else:
                path[operand] = _waits_for(operand)
    return done


def _waits_for(signal: Signal) -> Iterator[Signal]:
    return iter(() if signal.is_register else signal.operands)
