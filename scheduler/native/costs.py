"""What the token engine and the compiler take, so that ``engine="auto"`` can choose between them.

The figures are rough, and only their ratios count. No clock is read, so the same call always gets
the same engine.
"""

from __future__ import annotations

import math

from flowgraph.scheduler.native import state
from flowgraph.scheduler.native.program import Program
from flowgraph.scheduler.tokens.machine import Machine

# All in the time of one firing on the token engine.
_TO_START = 1_500  # compiling the smallest loop
_TO_COMPILE_A_FIRING = 30  # recording it, and compiling the one step that most firings are
_TO_COMPILE_A_STEP = 20  # on scalars; one on arrays takes as many times more as it is unrolled
_TO_RUN_A_STEP = 0.25  # within a node's function, as a call of numpy
_TO_COPY_A_REAL = 1 / 2_000  # a firing copies its node's state
_TO_MOVE_A_TOKEN = 0.1  # from an edge into compiled code, and back
_UNNOTICED = 20_000  # so short a wait is always risked, since the code may well be used again
_MOST_UNROLLED = 16


def worthwhile(machine: Machine) -> int:
    """The periods for which the token engine takes as long as recording and compiling one does."""
    firings, resting = _firings(machine), sum(map(len, machine.queues.values()))
    compiling = _TO_START + _TO_COMPILE_A_FIRING * firings + _TO_MOVE_A_TOKEN * resting
    return max(1, int(compiling / _period(machine)))


def repaid_after(machine: Machine, program: Program) -> int:
    """`worthwhile`, for a period that has been recorded, so that what its nodes do is known."""
    steps = [step for step in program.steps if step.operands]
    unrolled = sum(min(step.type.doubles, _MOST_UNROLLED) for step in steps)
    compiling = _TO_COMPILE_A_STEP * unrolled - _UNNOTICED
    return math.ceil(compiling / (_period(machine) + _TO_RUN_A_STEP * len(steps)))


def _firings(machine: Machine) -> int:
    return sum(map(machine.pacing.rates.firings, machine.cells))


def _period(machine: Machine) -> float:
    """One period on the token engine."""
    firings = machine.pacing.rates.firings
    copied = sum(
        firings(actor) * token.size
        for actor, cell in machine.cells.items()
        for token in state.held_by(cell)
        if token.ndim
    )
    return max(1, _firings(machine)) + int(_TO_COPY_A_REAL * copied)
