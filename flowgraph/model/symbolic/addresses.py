"""Addresses of entries, by which a tracer follows rearrangements without making a step of each.

An address names an array, by the number of its *owner*, and an entry of it. The address 0 is a zero.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from flowgraph.model.tokens import Array

_ENTRY_BITS = 32


def addresses_of(owner: int, shape: tuple[int, ...]) -> Array:
    """The addresses of all the entries of an owner, row by row."""
    return np.arange(math.prod(shape), dtype=np.int64) + ((owner + 1) << _ENTRY_BITS)


def picked(sources: Sequence[Array], numberings: Sequence[Array]) -> list[Array]:
    """What `Tracer.pick` does to entries, done to their addresses."""
    joined = np.concatenate([np.zeros(1, np.int64), *sources])
    return [joined[np.ravel(numbers)] for numbers in numberings]


def by_owner(addresses: Array) -> Iterator[tuple[int, Array, Array]]:
    """Each owner, the places at which it is named, and which of its entries stand there."""
    owners = (addresses >> _ENTRY_BITS) - 1
    for owner in sorted(set(owners.tolist()) - {-1}):
        places = np.flatnonzero(owners == owner)
        yield owner, places, addresses[places] & ((1 << _ENTRY_BITS) - 1)
