"""Reading signals from binary files: NPY, WAV and MAT."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flowgraph.files.signals import mat_tags
from flowgraph.files.signals.sources import Chunk, Source
from flowgraph.model.errors import DataError, FlowgraphError

MOST_LOADED, MOST_ROW = 500_000_000, 1_000_000  # bytes read whole, and numbers in a row or chunk


@dataclass(frozen=True)
class _Stored:
    """An array that lies in a file, of which a slice of rows can be read."""

    path: Path
    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    is_fortran: bool = False

    def __getitem__(self, rows: slice) -> NDArray[Any]:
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


class Arrays(Source):
    """Signals that are arrays already. ``fetch`` gives one by name, and ``scale`` its values."""

    def __init__(
        self,
        path: Path,
        names: list[str],
        fetch: Callable[[list[str]], dict[str, Any]],
        scale: Callable[[NDArray[Any]], NDArray[Any]] | None = None,
        rate: int | None = None,
    ) -> None:
        super().__init__(path, names, rate=rate)
        self._fetch, self._scale = fetch, scale or _floats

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
                {name: self._scale(part[own]) for name, own in names.items()},
                {name: [str(x).removesuffix(".0") for x in part[name].tolist()] for name in labels},
                min(1.0, (start + rows) / total),
            )


def _floats(block: NDArray[Any]) -> NDArray[Any]:
    with np.errstate(invalid="ignore", over="ignore"):
        return block.astype(complex if block.dtype.kind == "c" else float, order="C")


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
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


def _check_loadable(path: Path, size: int, mend: str) -> None:
    if size > MOST_LOADED:
        raise DataError(
            f"{path} holds over {MOST_LOADED // 10**6} MB, and its kind is read whole. {mend}"
        )


def open_npy(path: Path) -> Source:
    """Only the header is parsed, so nothing is ever unpickled."""
    with _parsing(path, "NPY"), path.open("rb") as file:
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


def open_wav(path: Path) -> Source:
    """Whole-number samples are scaled so that full scale is 1."""
    from scipy.io import wavfile

    samples: Any
    with _parsing(path, "WAV"):
        try:
            rate, samples = wavfile.read(path, mmap=True)
            if samples.size:
                samples = _Stored(path, samples.offset, samples.dtype, samples.shape)
        except ValueError as error:
            if "greater than file size" in str(error):
                raise ValueError("it is cut short") from error
            if "container size" not in str(error):  # 24-bit samples cannot be mapped
                raise
            _check_loadable(path, path.stat().st_size, "Save it with 16 or 32 bits a sample.")
            rate, samples = wavfile.read(path)
    if not math.prod(samples.shape) or rate < 1:
        raise DataError(f"{path} has no samples, or no sample rate. Save it again.")

    def scale(block: NDArray[Any]) -> NDArray[Any]:
        if block.dtype.kind == "f":
            return _floats(block)
        values: NDArray[Any] = _floats(block) / 2.0 ** (8 * block.dtype.itemsize - 1)
        return values - 1 if block.dtype.kind == "u" else values

    return Arrays(path, [path.stem], lambda _: {path.stem: samples}, scale, int(rate))


def open_mat(path: Path) -> Source:
    """The numeric variables. A row vector is a signal; a scalar beside signals is not."""
    from scipy import io

    _check_loadable(path, path.stat().st_size, "Save it as NPY or CSV.")
    with _parsing(path, "MAT"), path.open("rb") as file:
        if (version := io.matlab.matfile_version(str(path))[0]) == 2:
            raise DataError(f"{path} is a version 7.3 MAT file. Save it with save(..., '-v7').")
        if version == 1:
            sizes = mat_tags.numeric_sizes(file, MOST_LOADED // 8)
        else:
            sizes = {
                x: math.prod(map(int, n))
                for x, n, kind in io.whosmat(str(path))
                if kind == "double"
            }
    names = [name for name in sizes if sizes[name] > 1] or [x for x in sizes if sizes[x] == 1]
    if not names:
        raise DataError(
            f"{path} has no numeric variable. Save each signal as a full array, outside any struct."
        )

    def fetch(wanted: list[str]) -> dict[str, Any]:
        _check_loadable(path, 8 * sum(sizes[name] for name in wanted), "Save it as NPY or CSV.")
        with _parsing(path, "MAT"):
            loaded: dict[str, Any] = dict(io.loadmat(str(path), variable_names=wanted))
            arrays = {name: loaded[name] for name in wanted}
        for name, array in arrays.items():
            if not isinstance(array, np.ndarray) or array.dtype.kind not in "biufc":
                raise DataError(
                    f"{name!r} in {path} is not a full array of numbers. Save it as one."
                )
        return {
            name: x.ravel() if x.ndim == 2 and 1 in x.shape else x for name, x in arrays.items()
        }

    return Arrays(path, names, fetch)
