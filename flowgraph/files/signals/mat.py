"""Reading MAT files, which SciPy loads a variable at a time."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from flowgraph.files.signals import arrays, mat_tags
from flowgraph.files.signals.arrays import Arrays, check_loadable, parsing
from flowgraph.model.errors import DataError
from flowgraph.model.tokens import Array


def open_mat(path: Path) -> Arrays:
    """The numeric variables. A row vector is a signal; a scalar beside signals is not."""
    from scipy import io

    check_loadable(path, path.stat().st_size, "Save it as NPY or CSV.")
    with parsing(path, "MAT"), path.open("rb") as file:
        if (version := io.matlab.matfile_version(str(path))[0]) == 2:
            raise DataError(f"{path} is a version 7.3 MAT file. Save it with save(..., '-v7').")
        if version == 1:
            sizes = mat_tags.numeric_sizes(file, arrays.MOST_LOADED // 8)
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

    def fetch(wanted: list[str]) -> dict[str, Array]:
        check_loadable(path, 8 * sum(sizes[name] for name in wanted), "Save it as NPY or CSV.")
        with parsing(path, "MAT"):
            loaded = dict(io.loadmat(str(path), variable_names=wanted))
            found = {name: loaded[name] for name in wanted}
        return {name: _signal(value, f"{name!r} in {path}") for name, value in found.items()}

    return Arrays(path, names, fetch)


def _signal(value: object, what: str) -> Array:
    """MATLAB has no arrays of one dimension, so a single row or column stands for one."""
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "biufc":
        raise DataError(f"{what} is not a full array of numbers. Save it as one.")
    return value.ravel() if value.ndim == 2 and 1 in value.shape else value
