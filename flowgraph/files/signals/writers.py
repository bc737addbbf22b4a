"""Writing signals a chunk at a time: as a table, or as NPY, WAV or MAT."""

from __future__ import annotations

import io
import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np
import orjson

from flowgraph.files.signals import arrays
from flowgraph.files.signals.table_cells import is_word, text_cell, text_cells
from flowgraph.model.errors import DataError, listing
from flowgraph.model.tokens import Array

Signals = dict[str, Array]
Labels = Mapping[str, Sequence[str]]

_PLAIN_FROM, _PLAIN_BELOW = 1e-4, 1e16  # the sizes that Python writes without an exponent


class Writer(ABC):
    """Appends chunks, which all have the same names and the same shape of row."""

    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self._path, self._file = path, file
        self._form: tuple[list[tuple[str, tuple[int, ...]]], list[str]] | None = None
        self._rows = 0

    def write(self, values: Mapping[str, Array], labels: Labels | None = None) -> None:
        """Append the rows of ``values``, with time on axis 0."""
        signals, labels = {name: np.asarray(x) for name, x in values.items()}, labels or {}
        for name, signal in signals.items():
            if signal.dtype.kind not in "biufc" or not signal.ndim:
                raise DataError(
                    f"{name!r} is not a signal of numbers, so {self._path} cannot hold it."
                )
            signals[name] = signal.astype(
                complex if signal.dtype.kind == "c" else float, copy=False
            )
        lengths = {*map(len, signals.values()), *map(len, labels.values())}
        if not signals or len(lengths) > 1:
            raise DataError(
                f"{self._path} needs signals of one length, and {listing([*labels, *signals])} "
                f"have {listing(sorted(lengths))} rows. Write them to separate files."
            )
        form = [(name, x.shape[1:]) for name, x in signals.items()], list(labels)
        if self._form is None:
            self._form = form
            self._begin(signals, labels)
        if (count := lengths.pop()) and form != self._form:
            raise DataError(
                f"the columns of {self._path} change after row {self._rows:,}. Keep one shape."
            )
        if count:
            self._append(signals, labels)
            self._rows += count

    def _begin(self, signals: Signals, labels: Labels) -> None:  # noqa: B027
        """Take note of the first chunk, even if it has no rows."""

    @abstractmethod
    def _append(self, signals: Signals, labels: Labels) -> None: ...

    def finish(self) -> None:  # noqa: B027
        """Complete the file."""


class TableWriter(Writer):
    """UTF-8 with decimal points. Labels come first."""

    def _begin(self, signals: Signals, labels: Labels) -> None:
        self._delimiter = "," if self._path.suffix.lower() == ".csv" else "\t"
        self._file.write(_header_line(signals, list(labels), self._delimiter, self._path))

    def _append(self, signals: Signals, labels: Labels) -> None:
        self._file.write(_row_lines(signals, labels, self._delimiter))


def _header_line(
    values: Mapping[str, Array], labels: Sequence[str], delimiter: str, path: Path
) -> bytes:
    """The names of the labels, then one for each entry of each signal."""
    entries = (
        "_".join([name, *map(str, at)])
        for name, signal in values.items()
        for at in np.ndindex(signal.shape[1:])
    )
    names = [x if is_word(x) else f"column_{x}" for x in chain(labels, entries)]
    for name, count in Counter(names).most_common(1):
        if count > 1:
            raise DataError(f"{path} would have {count} columns named {name!r}. Rename one.")
    return _encoded([delimiter.join(text_cell(name, delimiter) for name in names)])


def _row_lines(
    values: Mapping[str, Array], labels: Mapping[str, Sequence[str]], delimiter: str
) -> bytes:
    """Numbers have the fewest digits that read back exactly."""
    columns = [text_cells(list(map(str, column)), delimiter) for column in labels.values()]
    for signal in values.values():
        columns += [_number_cells(signal[:, *at]) for at in np.ndindex(signal.shape[1:])]
    lines = list(map(delimiter.join, zip(*columns, strict=True)))
    if not columns or all(map(str.strip, columns[0])):
        return _encoded(lines)
    missing = delimiter.join(['""'] * len(columns))
    return _encoded([line if line.strip(delimiter + " ") else missing for line in lines])


def _number_cells(column: Array) -> list[str]:
    """Each number as ``repr`` spells it, and nothing for NaN. orjson does that many times faster."""
    if np.iscomplexobj(column):
        return [repr(x) if x == x else "" for x in column.tolist()]
    spelt = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
    cells = spelt[1:-1].replace(b"null", b"").decode().split(",")
    sizes = abs(column)
    differing = np.flatnonzero((sizes >= _PLAIN_BELOW) | ((sizes < _PLAIN_FROM) & (sizes > 0)))
    for k, value in zip(differing.tolist(), column[differing].tolist(), strict=True):
        cells[k] = repr(value)
    return cells


def _encoded(lines: list[str]) -> bytes:
    return "\n".join([*lines, ""]).encode("utf-8", "backslashreplace")


def _joined(signals: Signals) -> Array:
    """One signal as it is, or several side by side."""
    if len(signals) == 1:
        return next(iter(signals.values()))
    return np.hstack([x.reshape(len(x), math.prod(x.shape[1:])) for x in signals.values()])


class NpyWriter(Writer):
    """The header needs the length and the type, so the chunks wait in ``spool``."""

    def __init__(self, path: Path, file: IO[bytes], spool: IO[bytes]) -> None:
        super().__init__(path, file)
        self._spool, self._count = spool, 0
        self._shape: tuple[int, ...] = ()
        self._dtype: np.dtype[np.generic] = np.dtype(float)

    def _begin(self, signals: Signals, labels: Labels) -> None:
        self._shape = _joined(signals).shape[1:]

    def _append(self, signals: Signals, labels: Labels) -> None:
        block = _joined(signals)
        saved = io.BytesIO()  # writing to a file itself, NumPy hides that the disk is full
        np.save(saved, block, allow_pickle=False)
        self._spool.write(saved.getbuffer())
        self._dtype, self._count = np.result_type(self._dtype, block), self._count + 1

    def finish(self) -> None:
        shape = (self._rows, *self._shape)
        header = {"descr": self._dtype.str, "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(self._file, header)
        self._spool.seek(0)
        for _ in range(self._count):
            self._file.write(np.load(self._spool).astype(self._dtype).tobytes())


class WavWriter(Writer):
    """32-bit floats, which hold samples beyond full scale without clipping them."""

    def __init__(self, path: Path, file: IO[bytes], spool: IO[bytes], rate: int) -> None:
        super().__init__(path, file)
        self._spool, self._rate, self._channels = spool, rate, 1

    def _begin(self, signals: Signals, labels: Labels) -> None:
        self._channels = math.prod(_joined(signals).shape[1:])
        if not 0 < self._channels < 2**14 or 4 * self._channels * self._rate >= 2**32:
            raise DataError(
                f"{self._path} cannot hold {self._channels:,} channels at {self._rate:,} Hz. Write NPY."
            )

    def _append(self, signals: Signals, labels: Labels) -> None:
        block = _joined(signals).reshape(-1, self._channels)
        if np.iscomplexobj(block):
            raise DataError(f"{self._path} cannot hold complex samples. Write NPY, MAT or CSV.")
        if not (fits := (np.abs(block) <= np.finfo("f4").max).all(axis=1)).all():
            raise DataError(
                f"sample {self._rows + int(fits.argmin()) + 1:,} is missing or too large for "
                f"{self._path}. Write NPY, MAT or CSV."
            )
        if self._spool.tell() + 4 * block.size > 4 * 10**9:
            raise DataError(f"{self._path} would be over 4 GB, the limit of WAV. Write NPY.")
        self._spool.write(block.astype("<f4").tobytes())

    def finish(self) -> None:
        from scipy.io import wavfile

        self._spool.flush()
        shape = (self._rows, self._channels)
        samples = np.memmap(self._spool, "<f4", "r", shape=shape) if self._rows else None
        wavfile.write(
            self._file, self._rate, np.zeros(shape, "<f4") if samples is None else samples
        )


class MatWriter(Writer):
    """A variable for each signal, and a cell array for each column of labels."""

    def __init__(self, path: Path, file: IO[bytes]) -> None:
        super().__init__(path, file)
        self._parts: dict[str, list[Array]] = {}
        self._size = 0

    def _begin(self, signals: Signals, labels: Labels) -> None:
        for name in [*labels, *signals]:
            variable = re.sub("^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9_]", "_", name))[:63]
            if variable in self._parts:
                raise DataError(f"{self._path} would have two variables {variable!r}. Rename one.")
            empty = signals[name][:0].copy() if name in signals else np.zeros(0, object)
            self._parts[variable] = [empty]

    def _append(self, signals: Signals, labels: Labels) -> None:
        self._size += sum(x.nbytes for x in signals.values())
        self._size += sum(64 + len(text) for column in labels.values() for text in column)
        if self._size > arrays.MOST_LOADED:
            raise DataError(
                f"{self._path} would hold over {arrays.MOST_LOADED // 10**6} MB, and a MAT file "
                "is written whole. Write NPY or CSV."
            )
        blocks = [*(np.array(x, object) for x in labels.values()), *map(np.array, signals.values())]
        for parts, block in zip(self._parts.values(), blocks, strict=True):
            parts.append(block)

    def finish(self) -> None:
        from scipy.io import savemat

        variables = {name: np.concatenate(self._parts.pop(name)) for name in list(self._parts)}
        savemat(self._file, variables, oned_as="column")  # type: ignore[arg-type]  # it takes files
