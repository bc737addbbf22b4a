"""The log-likelihood of the first samples, where they plainly determine a diffuse start."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flowgraph.algorithms.estimation.handover import LONGEST_HEAD, is_worth_a_second_run
from flowgraph.algorithms.estimation.plans import Runs
from flowgraph.architectures.kalman.likelihood import quick_likelihood
from flowgraph.systems.factored import Factored
from flowgraph.systems.observations import Signals

_COMPILED_FROM = 64
"""For a series of so many samples, engine="auto" compiles the start, however short that is."""


class Start(NamedTuple):
    """The log-likelihood so far, and the plain model and the signals of any later samples."""

    loglikelihood: float
    rest: tuple[Factored, Signals] | None


def quick_start(runs: Runs, model: Factored, signals: Signals) -> Start | None:
    """Run `quick_likelihood` until it is spent, or to the end. None if it does not become clear."""
    if not model.is_diffuse or model.is_padded or model.has_exact_outputs:
        return None
    count, standing = len(signals["y"]), model.with_stand_in()
    if (runs.level, runs.engine) == ("block", "auto") and count >= _COMPILED_FROM:
        runs = Runs("block", "native")
    # The graph measures d in the units of its stand-in.
    is_complex = model.is_complex or any(np.iscomplexobj(x.runs[0]) for x in signals.values() if x)
    change_of_units = np.log(standing.unknown.sum(0)).sum() * (2 if is_complex else 1)
    for length in _lengths(model, count):
        head = {name: signal[:length] for name, signal in signals.items()}
        found = runs.one(quick_likelihood, standing, head)
        terms, last = found["loglikelihood"], length - 1
        if length == count and found["is_clear"][last]:
            return Start(float(terms.sum() + change_of_units), None)
        if found["spent"][last]:
            later = model.from_sample(last, found["predicted"][last], found["start_root"][last])
            tail = {name: signal[last:] for name, signal in signals.items()}
            return Start(float(terms[:last].sum() + change_of_units), (later, tail))
    return None


def _lengths(model: Factored, count: int) -> Iterator[int]:
    """The numbers of samples to try: first one more than a single output needs."""
    length = model.diffuse_states + 1 if is_worth_a_second_run(model, count) else count
    while 2 * length <= count and length <= LONGEST_HEAD:
        yield length
        length *= 3
    if 0 < count <= LONGEST_HEAD:
        yield count
