"""Leaving the diffuse start behind: once it is spent, the plain filter takes over."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from flowgraph.model.primitives import conjugate, triangularize
from flowgraph.model.tokens import Array
from flowgraph.scheduler.results import Result
from flowgraph.systems.factored import Factored
from flowgraph.systems.observations import Signals

HANDOVER = ("spent", "start_root")
"""The wires of a diffuse filter that a handover needs, beside ``predicted``."""

_SHORTEST_HEAD, LONGEST_HEAD = 64, 16_384
"""The first is long enough for engine="auto" to compile, and the second takes little memory."""

_WORTH_A_SECOND_RUN = 40_000  # samples times the cube of one more than the states


class Handover(NamedTuple):
    """A series in two parts, of which only the first needs the diffuse start."""

    head: dict[str, Array]
    """The outputs of the diffuse filter for the first part."""
    model: Factored
    signals: Signals
    turn: Array
    """The unitary matrix with ``[M, N root] = [model.root, 0] turn'``, at the handover."""


def hand_over(
    model: Factored, signals: Signals, run: Callable[[Signals], Result]
) -> Handover | None:
    """Run the diffuse filter until it is spent. None if it never is, or if that gains nothing."""
    if not model.is_diffuse or model.is_padded:
        return None
    if model.has_exact_outputs:  # the plain filter would not know the rounding so far
        return None
    for start in _heads(model, len(signals["y"])):
        found = run({name: signal[: start + 1] for name, signal in signals.items()})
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


def is_worth_a_second_run(model: Factored, count: int) -> bool:
    """Whether the plain filter saves more on so many samples than it takes to start it."""
    return count * (model.n + 1) ** 3 >= _WORTH_A_SECOND_RUN


def _heads(model: Factored, count: int) -> Iterator[int]:
    """The lengths to try. Those that fail add little to a run over all samples."""
    length = max(_SHORTEST_HEAD, model.n + model.n // 4)
    while is_worth_a_second_run(model, count) and 2 * length <= count and length <= LONGEST_HEAD:
        yield length
        length *= 8


def joined(head: Mapping[str, Array], tail: Mapping[str, Array]) -> dict[str, Array]:
    """The signals that both parts have, end to end."""
    return {name: np.concatenate([head[name], tail[name]]) for name in head if name in tail}
