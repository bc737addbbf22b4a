"""What the readers of binary files share: signals that are arrays already."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

import numpy as np

from flowgraph.files.signals.sources import Chunk, Source
from flowgraph.model.errors import DataError, FlowgraphError
from flowgraph.model.tokens import Array

MOST_LOADED, MOST_ROW = 500_000_000, 1_000_000  # bytes read whole, and numbers in a row or chunk


class Rows(Protocol):
    """An array, or something in a file that gives one for each slice of its rows."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


class Arrays(Source):
    """Signals that are arrays already. ``fetch`` gives those of the names in a list."""

    def __init__(
        self,
        path: Path,
        names: list[str],
        fetch: Callable[[list[str]], Mapping[str, Rows]],
        rate: int | None = None,
    ) -> None:
        super().__init__(path, names, rate=rate)
        self._fetch = fetch
        self.missing: Sequence[float | complex] = ()  # values that stand for no observation

    def _chunks(self, names: dict[str, str], labels: list[str], rows: int) -> Iterator[Chunk]:
        arrays = self._fetch(list(dict.fromkeys([*names.values(), *labels])))
        lengths = {name: array.shape[0] for name, array in arrays.items()}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name!r} has {length:,}" for name, length in lengths.items())
            raise DataError(f"in {self.path}, {found} rows. Choose signals of one length.")
        for name in labels:
            if len(arrays[name].shape) > 1:
                raise DataError(f"{name!r} in {self.path} has many columns. Carry a single one.")
        width = sum(math.prod(array.shape[1:]) for array in arrays.values())
        if width > MOST_ROW:
            raise DataError(
                f"{self.path} has over {MOST_ROW:,} numbers in a row. Put time on the first axis."
            )
        total, rows = max(lengths.values(), default=0), min(rows, MOST_ROW // max(1, width))
        for start in range(0, total, rows):
            part = {name: array[start : start + rows] for name, array in arrays.items()}
            yield Chunk(
                {name: _floats(part[own], self.missing) for name, own in names.items()},
                {name: [str(x).removesuffix(".0") for x in part[name].tolist()] for name in labels},
                min(1.0, (start + rows) / total),
            )


def _floats(block: Array, missing: Sequence[float | complex]) -> Array:
    with np.errstate(invalid="ignore", over="ignore"):
        values = block.astype(complex if block.dtype.kind == "c" else float, order="C")
        for code in missing:
            values[block == code] = np.nan  # in the block's own precision
    return values


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """The parsers of NumPy and SciPy meet damage with exceptions and warnings of many types."""
    path.open("rb").close()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", "Chunk .* not understood|.*created on Python 2")
            warnings.filterwarnings("ignore", category=DeprecationWarning)
            yield
    except FlowgraphError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise DataError(f"{path} cannot be read as {kind} ({cause}). Save it again.") from None


def check_loadable(path: Path, size: int, mend: str) -> None:
    """Refuse what is too large to be read whole."""
    if size > MOST_LOADED:
        raise DataError(
            f"{path} holds over {MOST_LOADED // 10**6} MB, and its kind is read whole. {mend}"
        )
