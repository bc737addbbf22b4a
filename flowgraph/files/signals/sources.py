"""What every reader of signals offers: named columns, a chunk of rows at a time."""

from __future__ import annotations

import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from flowgraph.model.errors import DataError, listing, whole
from flowgraph.model.tokens import Array

MOST_COLUMNS = 20_000


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows. Time is on axis 0, NaN is missing, and ``done`` runs up to 1."""

    values: dict[str, Array]
    labels: dict[str, list[str]]
    done: float


class Cell(NamedTuple):
    """The text of a cell, and the line that it stands in."""

    line: int
    text: str


@dataclass(frozen=True, eq=False)
class Profile:
    """What is known of a column before it is read. An array has only a name."""

    name: str
    unit: str = ""
    is_numeric: bool = True
    is_blank: bool = False  # the header names other columns, and not this one
    is_empty: bool = False  # from top to bottom
    cells: Sequence[Cell] = ()  # the first that are not missing


class Source(ABC):
    """A file of signals. It holds no open file between calls."""

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        label_names: Sequence[str] = (),
        rate: int | None = None,
    ) -> None:
        text = set(label_names)
        self.path = path
        self.names = [name for name in columns if name not in text]
        self.label_names = list(label_names)
        self.rate = rate
        self._columns = {name: k for k, name in enumerate(columns)}
        self._aliases: dict[str, str] = {}
        self.notes: list[str] = []  # guesses that the user should hear of

    def profiles(self) -> list[Profile]:
        """One for each column, from left to right."""
        return [Profile(name) for name in self._columns]

    def find(self, name: str) -> str:
        """A column's own name, given that in any case and spacing, or its number from 1."""
        if name in self._columns:
            return name
        wanted = _folded(name)
        found = [own for own in self._columns if _folded(own) == wanted] or [
            own for own, k in self._columns.items() if str(k + 1) == wanted
        ]
        found = found or [own for alias, own in self._aliases.items() if _folded(alias) == wanted]
        if len(found) > 1:
            raise DataError(f"in {self.path}, {name!r} could be {listing(found)}. Type it exactly.")
        if not found:
            raise DataError(
                f"{self.path} has no column {name!r}. Choose from {listing(self._columns, 30)}."
            )
        return found[0]

    def chunks(
        self, names: Sequence[str], *, carry: Sequence[str] = (), rows: int = 65536
    ) -> Iterator[Chunk]:
        """At most ``rows`` rows at a time. The columns in ``carry`` come as labels too."""
        carried = {*self.label_names, *map(self.find, carry)}
        return self._chunks(
            {name: self.find(name) for name in names},
            [name for name in self._columns if name in carried],
            whole("rows", rows, 1),
        )

    @abstractmethod
    def _chunks(self, names: dict[str, str], labels: list[str], rows: int) -> Iterator[Chunk]:
        """``names`` maps each name that was asked for to the column's own."""


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split())
