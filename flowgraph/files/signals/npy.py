"""Reading NPY files, a slice of rows at a time."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from flowgraph.files.signals.arrays import Arrays, parsing
from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array


@dataclass(frozen=True)
class _Stored:
    """An array that lies in a file, of which a slice of rows can be read."""

    path: Path
    offset: int
    dtype: np.dtype[np.generic]
    shape: tuple[int, ...]
    is_fortran: bool

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        width, count = math.prod(self.shape[1:]), stop - start
        runs = [(start * width, count * width)]
        if self.is_fortran:
            runs = [(k * self.shape[0] + start, count) for k in range(width)]
        data = bytearray()
        with self.path.open("rb") as file:
            for first, length in runs:
                file.seek(self.offset + first * self.dtype.itemsize)
                data += file.read(length * self.dtype.itemsize)
        if len(data) != count * width * self.dtype.itemsize:
            raise DataError(f"{self.path} is cut short. Copy or save it again.")
        shape = (count, *self.shape[1:])
        return np.frombuffer(data, self.dtype).reshape(shape, order="F" if self.is_fortran else "C")


def open_npy(path: Path) -> Arrays:
    """Only the header is parsed, so nothing is ever unpickled."""
    with parsing(path, "NPY"), path.open("rb") as file:
        if np.lib.format.read_magic(file) == (1, 0):
            shape, is_fortran, dtype = np.lib.format.read_array_header_1_0(file)
        else:
            shape, is_fortran, dtype = np.lib.format.read_array_header_2_0(file)
        stored = _Stored(path, file.tell(), dtype, tuple(map(int, shape)), is_fortran)
    if dtype.kind not in "biufc":
        raise DataError(f"{path} holds {dtype}, not plain numbers. Save an array of floats.")
    if not shape or min(shape) < 1:
        raise DataError(f"{path} has the shape {shape}. Save an array with a row for each time.")
    if stored.offset + math.prod(shape) * dtype.itemsize > path.stat().st_size:
        raise DataError(f"{path} is cut short of its shape, {shape}. Copy or save it again.")
    return Arrays(path, [path.stem], lambda _: {path.stem: stored})
