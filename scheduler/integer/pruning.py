"""Dropping the steps of an integer program that nothing needs, and refusing those that cannot be."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.scheduler.integer.program import Fit, IntegerProgram, Require


def pruned(
    program: IntegerProgram, refusals: Mapping[int, str], *, keeps_fits: bool
) -> IntegerProgram:
    """The program without what no output, register or check needs. ``refusals`` are by step."""
    needed = {register.next for register in program.registers}
    needed.update(at for output in program.outputs for at in output.steps)
    for at, step in reversed(list(enumerate(program.steps))):
        is_check = isinstance(step.operation, Require) and at not in refusals
        if at in needed or is_check or (keeps_fits and isinstance(step.operation, Fit)):
            needed.update((at, *step.operands))
    moved = {old: new for new, old in enumerate(sorted(needed))}
    if refused := needed.intersection(refusals):
        raise Refusal(refusals[min(refused)])

    def renumbered(positions: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(moved[at] for at in positions)

    kept = (program.steps[at] for at in moved)
    return replace(
        program,
        steps=tuple(step._replace(operands=renumbered(step.operands)) for step in kept),
        outputs=tuple(each._replace(steps=renumbered(each.steps)) for each in program.outputs),
        registers=tuple(each._replace(next=moved[each.next]) for each in program.registers),
    )
