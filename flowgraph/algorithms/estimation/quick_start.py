"""The log-likelihood of the first samples, where they plainly determine a diffuse start."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.algorithms.estimation.handover import LONGEST_HEAD, head_lengths, runs_of_heads
from flowgraph.algorithms.estimation.plans import Runs
from flowgraph.algorithms.estimation.series import Series
from flowgraph.architectures.kalman.likelihood import quick_likelihood
from flowgraph.systems.factored import Factored


class Start(NamedTuple):
    """The log-likelihood so far, and the plain model and the signals of any later samples."""

    loglikelihood: float
    rest: tuple[Factored, Series] | None


def quick_start(runs: Runs, model: Factored, signals: Series) -> Start | None:
    """Run `quick_likelihood` until it is spent, or to the end. None if it does not become clear."""
    if not model.is_diffuse or model.is_padded or model.has_exact_outputs:
        return None
    count, standing = len(signals["y"]), model.with_stand_in()
    runs = runs_of_heads(runs, count)
    # The graph measures d in the units of its stand-in.
    is_complex = model.is_complex or any(len(x) and x[0].dtype == complex for x in signals.values())
    change_of_units = float(np.log(standing.unknown.sum(0)).sum()) * (2 if is_complex else 1)
    whole = [count] if 0 < count <= LONGEST_HEAD else []
    for length in [*head_lengths(model, signals), *whole]:
        head = {name: signal[:length] for name, signal in signals.items()}
        found = runs.one(quick_likelihood, standing, head)
        terms, last = found["loglikelihood"], length - 1
        if length == count and found["is_clear"][last]:
            return Start(float(terms.sum()) + change_of_units, None)
        if found["spent"][last]:
            later = model.from_sample(last, found["predicted"][last], found["start_root"][last])
            tail = {name: signal[last:] for name, signal in signals.items()}
            return Start(float(terms[:last].sum()) + change_of_units, (later, tail))
    return None
