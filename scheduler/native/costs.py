"""What the token engine and the compiler take, so that ``engine="auto"`` can choose between them.

The figures are rough, and only their ratios count. No clock is read, so the same calls always get
the same engines.
"""

from __future__ import annotations

import math
import sys
from collections import Counter
from typing import NamedTuple

from flowgraph.model.netlist import Pin
from flowgraph.scheduler.native.operations import (
    Elementwise,
    Fourier,
    Gather,
    Matmul,
    Operation,
    Reduce,
    SortingOrder,
)
from flowgraph.scheduler.native.program import Program, Type
from flowgraph.scheduler.native.recording import state
from flowgraph.scheduler.tokens.machine import Machine


class _Cost(NamedTuple):
    """Times, in units of one firing on the token engine."""

    to_run: float  # in each period on the token engine
    to_compile: float


_FIRING = _Cost(1, 30)  # with the one step that most firings are
_DISTINCT_FIRINGS = 200  # further ones are mostly alike, and share their code
_LIKE_FIRING = _Cost(1, 12)
_LIKE_FIRING_IN_BULK = _Cost(1, 100)  # if each node can fire on many tokens at once
_BUNDLED_TOKEN = _Cost(0.15, 10)  # one of several that a firing takes or gives
_HELD_REAL = _Cost(0.0005, 0.03)  # in an array in a node's state, which most firings copy
_RESTING_TOKEN = _Cost(0, 0.1)
_NUMPY_STEP = _Cost(0.1, 25)  # for each of its first few entries, which are compiled one by one
_OTHER_STEP = _Cost(20, 250)  # a factorization or the like, which takes many calls of numpy
_FEW_ENTRIES = 4
_ENTRY = 0.0005  # of an array, in a call of numpy

_LARGE = 256  # entries
_EXCHANGE = 0.0005  # in a sorting network
_CALL = 0.003  # of the C library, for one entry
_IN_VECTORS_IN_NUMPY = frozenset("exp exp2 expm1 log log2 log10 log1p power tanh arctan2".split())

_TO_START = 1_500  # compiling the smallest loop
_UNNOTICED = 20_000  # so short a wait is always risked, since the code may well be used again


def worthwhile(machine: Machine) -> int:
    """The periods for which the token engine takes as long as recording and compiling one does."""
    period = _of_structure(machine)
    return max(1, int((_TO_START + period.to_compile) / period.to_run))


def repaid_after(machine: Machine, program: Program) -> int:
    """`worthwhile` for a period that has been recorded, so that what its nodes do is known.

    Code that would be much slower than numpy is never repaid.
    """
    to_run, to_compile, lost = _of_structure(machine).to_run, 0.0, 0.0
    kinds = Counter((step.operation, step.type) for step in program.steps if step.operands)
    for (operation, kind), count in kinds.items():
        cost = _of_step(operation, kind)
        to_run, to_compile = to_run + count * cost.to_run, to_compile + count * cost.to_compile
        lost += count * _lost_to_numpy(operation, kind)
    to_compile -= _like_firings(machine) * (_NUMPY_STEP.to_compile - _LIKE_FIRING.to_compile)
    return sys.maxsize if lost > to_run else math.ceil((to_compile - _UNNOTICED) / to_run)


def _lost_to_numpy(operation: Operation, kind: Type) -> float:
    """How much longer a step takes in compiled code. numpy has better ways for some large arrays."""
    if kind.size < _LARGE:
        return 0.0
    if isinstance(operation, SortingOrder):
        return _EXCHANGE * kind.size * math.log2(kind.shape[1]) ** 2 / 4
    is_call = isinstance(operation, Elementwise) and operation.name in _IN_VECTORS_IN_NUMPY
    return _CALL * kind.size if is_call and not kind.is_complex else 0.0


def _of_step(operation: Operation, kind: Type) -> _Cost:
    if not isinstance(operation, Elementwise | Fourier | Gather | Matmul | Reduce):
        return _OTHER_STEP
    entries = 1 if isinstance(operation, Gather) else min(kind.size, _FEW_ENTRIES)
    return _Cost(_NUMPY_STEP.to_run + _ENTRY * kind.size, _NUMPY_STEP.to_compile * entries)


def _like_firings(machine: Machine) -> int:
    return max(0, machine.pacing.rates.all_firings - _DISTINCT_FIRINGS)


def _of_structure(machine: Machine) -> _Cost:
    """A period, as far as it is known without calling a node's function."""
    rates = machine.pacing.rates
    firings, resting = max(1, rates.all_firings), sum(map(len, machine.queues.values()))
    bundled = held = copied = 0
    for actors in rates.alike():
        first = actors[0]
        for port in first.behaviour.inputs + first.behaviour.outputs:
            bundled += len(actors) * max(
                0, rates.per_period(Pin(first, port)) - rates.firings(first)
            )
    for actor, cell in machine.cells.items():
        if cell.state is not None:
            reals = sum(token.size for token in state.held_by(cell) if token.ndim)
            held += reals
            copied += 0 if actor.behaviour.traits.shifts else reals * rates.firings(actor)
    like = _like_firings(machine)
    is_in_bulk = like and all(cell.is_plain for cell in machine.cells.values())
    counted = (
        (firings - like, _FIRING),
        (like, _LIKE_FIRING_IN_BULK if is_in_bulk else _LIKE_FIRING),
        (bundled, _BUNDLED_TOKEN),
        (resting, _RESTING_TOKEN),
    )
    return _Cost(
        sum(count * cost.to_run for count, cost in counted) + int(copied * _HELD_REAL.to_run),
        sum(count * cost.to_compile for count, cost in counted) + held * _HELD_REAL.to_compile,
    )
