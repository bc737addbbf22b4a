"""How much a JSON file may ask for. Saving and loading count alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

from flowgraph.model.errors import DataError
from flowgraph.model.netlist import MOST_LEVELS, MOST_NODES

MOST = {
    "bytes": 500_000_000,
    "JSON values": 30_000_000,
    "levels of JSON nesting": 100,
    "levels of nested graphs": MOST_LEVELS,
    "nodes": MOST_NODES,
    "edges": 10_000_000,
    "tokens": 10_000_000,
    "stages": 100_000_000,
    "entries in one token": 100_000_000,
    "entries made by repetition": 10_000_000,
    "steps in traces": 20_000_000,
    "ports on wide nodes": 1_000_000,
}
NARROW = 16
"""The ports that any node may have without counting as wide."""


def within(what: str, count: int) -> None:
    """Refuse a count that is over its limit."""
    if count > MOST[what]:
        raise DataError(
            f"it asks for over {MOST[what]:,} {what}, the limit for a file. Make it smaller."
        )


class Tally:
    """Running totals, each held within its limit."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()

    def add(self, what: str, count: int) -> None:
        self.counts[what] += count
        within(what, self.counts[what])

    def include(self, counts: Mapping[str, int]) -> None:
        for what, count in counts.items():
            self.add(what, count)
