"""The steps that bring a node's exact results into its format."""

from __future__ import annotations

from collections import Counter

from flowgraph.model.fixed_point import FixedPoint, width
from flowgraph.scheduler.integer import program as ops
from flowgraph.scheduler.integer.meaning import on_entries
from flowgraph.scheduler.integer.program import Word
from flowgraph.scheduler.integer.ratios import Arithmetic, Ratio


def in_format(exact: Arithmetic, a: Ratio, form: FixedPoint, overflows: Counter[str]) -> int:
    """The step of the rounded numbers. Overflows that are certain are added to ``overflows``."""
    return _fitted(exact, _rounded(exact, a, form), form, overflows)


def _rounded(exact: Arithmetic, a: Ratio, form: FixedPoint) -> int:
    """Infinity counts as twice the end of the range, as in `code_of`."""
    steps, found = exact.steps, exact.rounded(a, form.frac_bits, form.rounding)
    if a.infinite is None:
        exact.require(a.fault)
        return found
    exact.require(steps.select(a.infinite, exact.zero, a.fault))
    ends = (steps.literal([sign << width(form)], form.frac_bits) for sign in (-1, 1))
    return steps.select(a.infinite, steps.select(exact.sign_test("less", a), *ends), found)


def _fitted(exact: Arithmetic, at: int, form: FixedPoint, overflows: Counter[str]) -> int:
    steps, word = exact.steps, Word.of(form)
    if steps.word(at).width <= word.width and at not in steps.refusals:
        return at
    operation = ops.Fit(word.width, form.overflow)
    if (codes := steps.codes(at)) is not None:
        assert steps.node is not None
        fitted = list(map(on_entries(operation), codes))
        overflows[steps.node.name] += sum(map(int.__ne__, codes, fitted))
        return steps.literal(fitted, word.point)
    return steps.append(operation, word, steps.size(at), at)
