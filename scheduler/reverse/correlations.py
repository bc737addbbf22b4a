"""The weights of a filter's taps, which are a correlation of two signals.

The forward sum of a long filter runs in vectors along time. To add a multiple of its window to the
weights in each period would take several times as long, so products of blocks do that afterwards.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from flowgraph.model.symbolic.tracing import Traced
from flowgraph.model.tokens import Array, Token
from flowgraph.scheduler.native.operations import Carry, Elementwise
from flowgraph.scheduler.native.program import Picks, Program, Type
from flowgraph.scheduler.reverse.keeping import known_forward
from flowgraph.scheduler.reverse.replay import Writer

_FEWEST_TAPS = 32
"""Fewer are summed as quickly in registers."""

_BLOCK = 32
"""Periods in a row of the products. Each wastes about so many lags."""


class Correlation(NamedTuple):
    """A sum of multiples of a window, which slides over a real signal by one sample a period."""

    targets: Array  # for each entry of the window, newest first, its place among all the sums
    older: Array  # for each but the newest, its place in the state
    is_of_weights: bool  # as in the transposed form: the window is a state of the backward pass

    def total(
        self, factors: Array, newest: Array, first_state: Array, last_weights: Array
    ) -> Array:
        """From the factor and the window's newest entry in each period, last period first.

        The forward pass began with the ``first_state``, and the backward one with ``last_weights``.
        """
        if self.is_of_weights:
            factors, newest, first_state = factors[::-1].copy(), newest[::-1].copy(), last_weights
        taps, whole = len(self.older) + 1, max(0, len(factors) - len(self.older) - 2 * _BLOCK)
        whole -= whole % _BLOCK
        # Only the first periods, which reach back into the state, are copied.
        signal = np.concatenate([newest[whole:], first_state[self.older], np.zeros(3 * _BLOCK)])
        weights = np.pad(factors[whole:], (0, -len(factors) % _BLOCK))
        products = _products(factors[:whole], newest, taps) + _products(weights, signal, taps)
        places = np.arange(_BLOCK)[:, None]
        by_age: Array = products[places, places + np.arange(taps)].sum(0)
        return by_age


def _products(weights: Array, signal: Array, lags: int) -> Array:
    """Entry (i, i + lag) is the sum of ``weights[t] * signal[t + lag]`` for t = i in each block."""
    rows, count = weights.reshape(-1, _BLOCK).T, len(weights)
    starts = range(0, lags + _BLOCK - 1, _BLOCK)
    return np.hstack([rows @ signal[k : k + count].reshape(-1, _BLOCK) for k in starts])


class _Term(NamedTuple):
    """What a period adds to one entry of a sum: a step's entry, times a number that others share."""

    carry: int
    entry: int
    factors: tuple[tuple[int, int], ...]  # each a step, and one of its entries


class _Lines(NamedTuple):
    """How values move through the state of one of the two passes."""

    entries: Mapping[int, tuple[int, int]]  # see `_state_entries`
    addresses: Mapping[int, Array]  # of the entries of the backward steps that this pass knows
    is_of_weights: bool

    def sliding(self, factors: Sequence[tuple[int, int]]) -> tuple[list[int], list[int]] | None:
        """If the factors are a window: their order, and where the older ones lie in the state."""
        if any(step not in self.addresses for step, _ in factors):
            return None
        window = [int(self.addresses[step][entry]) for step, entry in factors]
        if (order := _newest_first(window, self.entries)) is None:
            return None
        return order, [self.entries[window[k]][0] for k in order[1:]]


def _on_a_tape(program: Program) -> tuple[Writer, list[Traced], dict[int, tuple[int, int]]]:
    """A copy of a program, with its values and its `_state_entries`."""
    tape = Writer()
    states = [tape.leaf(Carry(k), kind) for k, kind in enumerate(program.carry_types)]
    values = tape.copy_all(program, tape.leaf)
    return tape, values, _state_entries(tape, states, [values[k] for k in program.carries])


def _forward_lines(period: Program, backward: Program) -> _Lines:
    tape, _, entries = _on_a_tape(period)
    known = known_forward(tape, backward, period)
    return _Lines(entries, {k: tape.addresses(x) for k, x in known.items()}, is_of_weights=False)


def _backward_lines(backward: Program) -> _Lines:
    tape, values, entries = _on_a_tape(backward)
    return _Lines(entries, dict(enumerate(map(tape.addresses, values))), is_of_weights=True)


def without_correlations(
    period: Program, backward: Program, sums: range
) -> tuple[Program, list[Correlation]]:
    """A backward program that leaves such ``sums`` alone, and writes two more signals for each."""
    groups = _by_shared_factor([term for k in sums for term in _terms(backward, k)])
    if not groups:
        return backward, []
    lines = [_forward_lines(period, backward), _backward_lines(backward)]
    new = Writer()
    values, kinds = new.copy_all(backward, new.leaf), backward.carry_types
    starts = dict(zip(sums, accumulate((kinds[k].doubles for k in sums), initial=0), strict=False))
    writes: list[list[Token]] = [[values[x] for x in each] for each in backward.writes]
    carries, found = [values[position] for position in backward.carries], []
    for (shared, place), terms in groups.items():
        others = [term.factors[term.factors[0] == (shared, place)] for term in terms]
        carried = {term.carry for term in terms}
        if len(terms) != sum(kinds[k].size for k in carried):
            continue
        for line in lines:
            if (sliding := line.sliding(others)) is None:
                continue
            order, older = sliding
            targets = [starts[terms[k].carry] + terms[k].entry for k in order]
            found.append(Correlation(np.array(targets), np.array(older), line.is_of_weights))
            writes += [
                [np.ravel(values[x])[entry]] for x, entry in ((shared, place), others[order[0]])
            ]
            for k in carried:
                carries[k] = new.leaf(Carry(k), kinds[k])
            break
    return new.program(backward.inputs, writes, carries, backward.constant_doubles), found


def _terms(backward: Program, carry: int) -> list[_Term]:
    """Those of a sum, if the period adds nothing but one real product to each of its entries."""
    steps = backward.steps
    operation, kind, operands = steps[backward.carries[carry]]
    if (
        kind.is_complex
        or operation != Elementwise("add")
        or steps[operands[0]].operation != Carry(carry)
    ):
        return []
    picks, terms = Picks.of(steps, operands[1]), []
    for k, (source, entry) in enumerate(zip(*(x.tolist() for x in picks), strict=True)):
        if source < 0 or steps[source].operation != Elementwise("multiply"):
            return []
        shapes = {x: steps[x].type.shape for x in steps[source].operands}
        if () not in shapes.values() or len(shapes) < 2:
            return []
        terms.append(
            _Term(carry, k, tuple((x, entry if shape else 0) for x, shape in shapes.items()))
        )
    return terms


def _by_shared_factor(terms: Sequence[_Term]) -> dict[tuple[int, int], list[_Term]]:
    """The large groups."""
    uses = Counter(factor for term in terms for factor in term.factors)
    groups = defaultdict(list)
    for term in terms:
        groups[max(term.factors, key=uses.__getitem__)].append(term)
    return {factor: group for factor, group in groups.items() if len(group) >= _FEWEST_TAPS}


def _state_entries(
    tape: Writer, states: Sequence[Traced], following: Sequence[Traced]
) -> dict[int, tuple[int, int]]:
    """By the address of each real entry: its place in the state, and the address of its next value."""
    found: dict[int, tuple[int, int]] = {}
    start = 0
    for state, value in zip(states, following, strict=True):
        if not Type.of(state).is_complex:
            sources = enumerate(tape.addresses(value).tolist(), start)
            found.update(zip(tape.addresses(state).tolist(), sources, strict=True))
        start += Type.of(state).doubles
    return found


def _newest_first(
    window: Sequence[int], entries: Mapping[int, tuple[int, int]]
) -> list[int] | None:
    """The order in which each value of a window hands itself on to the next, if there is one."""
    place_of = {address: k for k, address in enumerate(window)}
    older = {entries[x][1]: x for x in window if x in entries and entries[x][1] in place_of}
    chain = list(place_of.keys() - older.values())
    if len(chain) != 1:
        return None
    while chain[-1] in older:
        chain.append(older[chain[-1]])
    return [place_of[address] for address in chain] if len(chain) == len(window) else None
