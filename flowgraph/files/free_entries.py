"""The entries of a model file that are to be fitted: ``"free"``, ``"free 0.5"`` or ``"free q 0.5"``."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array
from flowgraph.systems.gaussian import GaussianModel

COVARIANCES = ("Q", "R", "P0")

MOST_FREE = 200
"""Parameters in one file. The curvature takes a pass over the data for each."""

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_MARK = re.compile(
    rf"free(?:\s+(?P<name>[a-z_]\w{{0,39}}))?(?:[\s=:]+(?P<start>{_NUMBER}))?",
    re.IGNORECASE | re.ASCII,
)
_FORM = 'Write "free", or with a first value "free 0.5", or with a name to share "free q 0.5".'


class Mark(NamedTuple):
    """What the file says of a free entry."""

    name: str | None
    start: float | None


Entry: TypeAlias = float | Mark
Written: TypeAlias = str | Entry | list[Entry] | list[list[Entry]]
"""A matrix as the file has it. For a covariance, a flat list is the diagonal."""


def is_mark(value: object) -> bool:
    """Whether a value is meant to mark a free entry, well written or not."""
    return isinstance(value, str) and value.strip().lower().startswith("free")


def read_mark(key: str, text: str) -> Mark:
    """Read a string that `is_mark`."""
    found = _MARK.fullmatch(text.strip()[:100])
    start = float(found["start"]) if found and found["start"] else None
    if (
        not found
        or (found["name"] or "").lower() in ("inf", "nan")
        or start in (math.inf, -math.inf)
    ):
        raise DataError(f"{key} holds {text[:40]!r}. {_FORM}")
    return Mark(found["name"], start)


class FreeModel:
    """The matrices of a file, in which some entries may be parameters, as `fit` takes them."""

    def __init__(self, written: Mapping[str, Written]) -> None:
        self.start: dict[str, float] = {}
        self.positive: set[str] = set()
        self._given_starts: dict[str, float] = {}
        self._places: list[tuple[str, tuple[int, ...], str]] = []
        self._fixed = {key: self._numbers(key, value) for key, value in written.items()}
        self.start |= self._given_starts
        if len(self.start) > MOST_FREE:
            raise DataError(f"{len(self.start):,} entries are free. Fix all but {MOST_FREE}.")
        for name in self.positive:
            if not self.start[name] > 0:
                raise DataError(
                    f"the variance {name} starts at {self.start[name]}. Start it above 0."
                )

    def build(self, /, **parameters: float) -> GaussianModel:
        """The model with these values for its free entries."""
        matrices = {key: x if isinstance(x, str) else x.copy() for key, x in self._fixed.items()}
        for key, place, name in self._places:
            np.asarray(matrices[key])[place] = parameters[name]
        for key in matrices.keys() & COVARIANCES:
            if np.ndim(matrices[key]) == 1:
                matrices[key] = np.diag(matrices[key])
        return GaussianModel(**matrices)

    def _numbers(self, key: str, value: Written) -> str | Array:
        """A matrix with zeros for its free entries, which are noted."""
        if isinstance(value, str):
            return value
        marks = dict(_marks(value, ()))
        for place, mark in marks.items():
            is_off_diagonal = key in COVARIANCES and len(set(place)) > 1
            if is_off_diagonal and marks.get(place[::-1]) != mark:
                raise DataError(
                    f"{_title(key, place)} is free, and {_title(key, place[::-1])} is not marked in "
                    "the same way. A covariance is symmetric, so mark both alike."
                )
            name = mark.name or _title(key, tuple(sorted(place)) if is_off_diagonal else place)
            self._places.append((key, place, name))
            is_variance = key in COVARIANCES and not is_off_diagonal
            self._note(name, mark.start, is_variance, starts_at_one=is_variance or key in "CG")
        return np.array(_with_zeros(value), float)

    def _note(self, name: str, start: float | None, is_variance: bool, starts_at_one: bool) -> None:
        self.start[name] = max(self.start.get(name, 0.0), float(starts_at_one))
        if is_variance:
            self.positive.add(name)
        if start is not None and self._given_starts.setdefault(name, start) != start:
            raise DataError(
                f"{name} starts at {self._given_starts[name]} and at {start}. Give it one first value."
            )


def _marks(value: object, place: tuple[int, ...]) -> list[tuple[tuple[int, ...], Mark]]:
    if isinstance(value, list):
        return [found for k, item in enumerate(value) for found in _marks(item, (*place, k))]
    return [(place, value)] if isinstance(value, Mark) else []


def _with_zeros(value: object) -> object:
    if isinstance(value, list):
        return list(map(_with_zeros, value))
    return 0.0 if isinstance(value, Mark) else value


def _title(key: str, place: tuple[int, ...]) -> str:
    """``R``, ``Q[2]`` or ``A[1,2]``, counted from 1."""
    return f"{key}[{','.join(str(k + 1) for k in place)}]" if place else key
