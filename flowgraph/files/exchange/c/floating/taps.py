"""Tapped delay lines: a chain of single delays becomes one array, and a sum over it one loop."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.files.exchange.c.floating.holdings import Place
from flowgraph.files.exchange.c.floating.named_tape import Note
from flowgraph.files.exchange.c.floating.period import Period
from flowgraph.model.netlist import Actor
from flowgraph.scheduler.native.operations import Carry, Elementwise, Gather, Literal, Operation
from flowgraph.scheduler.native.program import Step, Type

_WRITTEN_OUT_UP_TO = 16  # delays or terms, which read better by their own names
_REAL = Type((), False)


@dataclass(frozen=True)
class Taps(Operation):
    """A scalar, to which the products of the entries of two vectors are added in their order."""


class _Entry(NamedTuple):
    line: int  # the step that reads it
    place: int


class _Tap(NamedTuple):
    weight: float
    entry: _Entry


def roll_up(period: Period) -> None:
    """Rewrite a period that is the only one of its run. No sum changes its order."""
    entries: dict[int, _Entry] = {}
    carries = period.carries()
    for chain in list(_chains(period, carries)):
        line = _add_line(period, chain)
        for k, place in enumerate(chain):
            entries[carries[place]] = _Entry(line, k)
            period.steps[carries[place]] = Step(_picking([k]), _REAL, (line,))
    for position, at in enumerate(period.carries().values()):
        period.steps[at] = period.steps[at]._replace(operation=Carry(position))
    for at, (start, taps) in _sums(period, entries).items():
        if len(taps) > _WRITTEN_OUT_UP_TO:
            period.steps[at] = _as_loop(period, start, taps)


def _chains(period: Period, carries: Mapping[Place, int]) -> Iterator[list[Place]]:
    """The long rows of real scalars in which each takes the old value of the one before."""
    scalars = {
        at: place
        for place, at in carries.items()
        if isinstance(place.holder, Actor) and period.steps[at].type == _REAL
    }
    behind = {
        scalars[period.following[place]]: place
        for place in scalars.values()
        if period.following.get(place) in scalars
    }
    takers = set(behind.values())
    for first in (place for place in behind if place not in takers):
        chain = [first]
        while chain[-1] in behind:
            chain.append(behind[chain[-1]])
        if len(chain) > _WRITTEN_OUT_UP_TO:
            yield chain


def _add_line(period: Period, chain: list[Place]) -> int:
    """Hold a chain in one place, newest first, and return the step that reads it."""
    first, kind = chain[0], Type((len(chain),), False)
    place = first._replace(shape=kind.shape, name=f"{first.name} to {chain[-1].name}")
    line = _added(period, Step(Carry(len(period.held)), kind, ()))
    shifted = Step(_picking(np.arange(len(chain))), kind, (period.following[first], line))
    period.following[place] = _added(period, shifted)
    period.initial[place] = np.array([period.initial.pop(each) for each in chain])
    for each in chain:
        del period.following[each]
    period.held = [*(each for each in period.held if each in period.initial), place]
    return line


def _sums(period: Period, entries: Mapping[int, _Entry]) -> dict[int, tuple[int, list[_Tap]]]:
    """By the last of some additions that each bring a tap of one line: their start, and the taps."""
    steps, uses = period.steps, Counter(at for step in period.steps for at in step.operands)
    uses.update([*period.following.values(), *period.writes.values()])

    def is_private(at: int) -> bool:
        return uses[at] == 1 and not period.notes[at].is_named

    found: dict[int, tuple[int, list[_Tap]]] = {}
    for at, (operation, kind, operands) in enumerate(steps):
        if operation != Elementwise("add") or kind != _REAL:
            continue
        for term, rest in (operands, operands[::-1]):
            if not period.notes[term].is_named and (tap := _tap(period, term, entries)):
                goes_on = rest in found and found[rest][1][0].entry.line == tap.entry.line
                found[at] = found.pop(rest) if goes_on and is_private(rest) else (rest, [])
                found[at][1].append(tap)
                break
    return found


def _tap(period: Period, at: int, entries: Mapping[int, _Entry]) -> _Tap | None:
    """What a step is, if it is an entry of a line, or that times a number."""
    operation, _, operands = period.steps[at]
    if at in entries:
        return _Tap(1.0, entries[at])
    if operation == Elementwise("multiply"):
        for factor, other in (operands, operands[::-1]):
            if isinstance(literal := period.steps[factor].operation, Literal) and other in entries:
                return _Tap(np.frombuffer(literal.data).item(), entries[other])
    return None


def _as_loop(period: Period, start: int, taps: list[_Tap]) -> Step:
    kind = Type((len(taps),), False)
    weights = Step(Literal(np.array([tap.weight for tap in taps]).tobytes()), kind, ())
    window = Step(_picking([tap.entry.place for tap in taps]), kind, (taps[0].entry.line,))
    return Step(Taps(), _REAL, (start, _added(period, weights, "taps"), _added(period, window)))


def _picking(places: ArrayLike) -> Gather:
    return Gather((np.asarray(places, np.int64) + 1).tobytes())


def _added(period: Period, step: Step, name: str = "") -> int:
    period.steps.append(step)
    period.notes.append(Note(None, name))
    return len(period.steps) - 1
