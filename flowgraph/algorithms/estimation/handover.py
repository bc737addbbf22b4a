"""Leaving the diffuse start behind: once it is spent, the plain filter takes over."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from flowgraph.algorithms.estimation.plans import Builder, Runs
from flowgraph.algorithms.estimation.series import Series
from flowgraph.model.primitives import conjugate, triangularize
from flowgraph.model.tokens import Array
from flowgraph.systems.factored import Factored

HANDOVER = ("spent", "start_root")
"""The wires of a diffuse filter that a handover needs, beside ``predicted``."""

LONGEST_HEAD = 16_384
"""The most samples that are run at once with a diffuse start. They take little memory."""

_COMPILED_FROM = 64
"""For a series of so many samples, engine="auto" compiles the start, however short that is."""

_WORTH_A_SECOND_RUN = 40_000  # samples times the cube of one more than the states


class Handover(NamedTuple):
    """A series in two parts, of which only the first needs the diffuse start."""

    head: dict[str, Array]
    """The outputs of the diffuse filter for the first part."""
    model: Factored
    signals: Series
    turn: Array
    """The unitary matrix with ``[M, N root] = [model.root, 0] turn'``, at the handover."""


def hand_over(runs: Runs, build: Builder, model: Factored, signals: Series) -> Handover | None:
    """Run the diffuse filter until it is spent. None if it never is, or if that gains nothing."""
    if not model.is_diffuse or model.is_padded:
        return None
    if model.has_exact_outputs:  # the plain filter would not know the rounding so far
        return None
    count = len(signals["y"])
    # The token engine is done with the few samples of this large graph long before it is compiled.
    if runs.has_met(build, model):
        runs = runs_of_heads(runs, count)
    for length in head_lengths(model, signals):
        head, start = {name: signal[:length] for name, signal in signals.items()}, length - 1
        found = runs.one(build, model, head)
        if found["spent"][start] and not found["lost_volume"][start]:  # or the tail would not warn
            n, wide = model.n, found["start_root"][start]
            post = triangularize(np.hstack([conjugate(wide.T), np.eye(wide.shape[1])]), pivots=n)
            root, turn = conjugate(post[:n, :n].T), conjugate(post[:, n:].T)
            return Handover(
                {name: signal[:start] for name, signal in found.items()},
                model.from_sample(start, found["predicted"][start], np.ascontiguousarray(root)),
                {name: signal[start:] for name, signal in signals.items()},
                turn,
            )
    return None


def _is_worth_a_second_run(model: Factored, count: int) -> bool:
    """Whether the plain filter saves more on so many samples than it takes to start it."""
    return count * (model.n + 1) ** 3 >= _WORTH_A_SECOND_RUN


def runs_of_heads(runs: Runs, count: int) -> Runs:
    """How to run the first of so many samples: as all of them would be."""
    is_compiled = (runs.level, runs.engine) == ("block", "auto") and count >= _COMPILED_FROM
    return Runs("block", "native", is_search=runs.is_search) if is_compiled else runs


def head_lengths(model: Factored, signals: Series) -> Iterator[int]:
    """The lengths to try, from one more than a single output needs. Those that fail add little."""
    count, length = len(signals["y"]), model.diffuse_states + 1
    if not _is_worth_a_second_run(model, count):
        return
    if 4 * length <= count and np.count_nonzero(np.isnan(signals["y"][:length])):
        length *= 2  # a season that was missed is next seen a whole period later
    while 2 * length <= count and length <= LONGEST_HEAD:
        yield length
        length *= 4


def joined(head: Mapping[str, Array], tail: Mapping[str, Array]) -> dict[str, Array]:
    """The signals that both parts have, end to end."""
    return {name: np.concatenate([head[name], tail[name]]) for name in head if name in tail}
