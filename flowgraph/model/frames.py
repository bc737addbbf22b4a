"""pandas objects as signals. pandas is never imported here: whoever passes one has loaded it."""

from __future__ import annotations

import itertools
import sys
import warnings
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from flowgraph.model.errors import DataError, counted
from flowgraph.model.tokens import Array, as_array

if TYPE_CHECKING:
    from pandas import DataFrame, DatetimeIndex, Index, Series, TimedeltaIndex


def _pandas_object(value: object) -> Series | DataFrame | None:
    if type(value) is np.ndarray or (pandas := sys.modules.get("pandas")) is None:
        return None
    return value if isinstance(value, pandas.Series | pandas.DataFrame) else None


def index_of(value: object) -> Any:
    """The index of a Series or DataFrame, and None for anything else."""
    return None if (frame := _pandas_object(value)) is None else frame.index


def columns_of(value: object) -> Index | None:
    """The columns of a DataFrame, or the name of a Series as one column; else None."""
    if (frame := _pandas_object(value)) is None:
        return None
    return frame.columns if frame.ndim == 2 else frame.to_frame().columns


def unlabelled(value: Any, what: str) -> Any:
    """The entries of a Series or DataFrame, with NaN for what is missing. The rest passes as it is."""
    if index_of(value) is None:
        return value
    if value.ndim == 1:
        if value.dtype.kind in "mM":
            raise DataError(f"{what} holds times. Give numbers, and put the times in the index.")
        if isinstance(value.dtype, np.dtype) and value.dtype.kind in "biufc":
            return as_array(value.to_numpy(), what)  # numpy would first ask it for many attributes
        if value.dtype.kind != "O":
            return as_array(value, what)
        return np.where(value.isna(), np.nan, value.to_numpy(dtype=object))
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biufc" for dtype in value.dtypes):
        dtype = complex if any(dtype.kind == "c" for dtype in value.dtypes) else float
        return value.to_numpy(dtype=dtype)
    columns = []
    for name, column in value.items():
        try:
            columns.append(as_array(unlabelled(column, what), what))
        except DataError:
            raise DataError(
                f"the column {name!r} of {what} is not numeric. Drop it, convert it with "
                "pandas.to_numeric, or make it the index with .set_index()."
            ) from None
    return np.stack(columns, axis=1)


def check_aligned(indexes: Mapping[str, Index | None]) -> None:
    """Refuse indexes that differ, since samples are paired by position. None stands for no index."""
    present = [(name, index) for name, index in indexes.items() if index is not None]
    for (name, index), (other_name, other) in itertools.pairwise(present):
        if index.equals(other):
            continue
        if len(index) != len(other):
            fault = f"they have {len(index):,} and {counted(len(other), 'label')}"
        else:
            low, high = 0, len(index)  # bisect for the first difference
            while high - low > 1:
                middle = (low + high) // 2
                same = index[low:middle].equals(other[low:middle])
                low, high = (middle, high) if same else (low, middle)
            fault = f"sample {low} is at {_shown(index[low])} and at {_shown(other[low])}"
        raise DataError(
            f"the indexes of {name} and {other_name} differ: {fault}. Align them with .reindex() "
            "or .align(), or pass .to_numpy() to pair the samples by position."
        )


def _shown(label: object) -> str:
    return repr(label) if isinstance(label, str) else str(label)


def refuse_as_batch(value: object, what: str) -> None:
    """Refuse a pandas object where axis 0 counts runs, since its index counts time."""
    if index_of(value) is not None:
        raise DataError(
            f"{what} is a {type(value).__name__}, and a batch has its runs along axis 0. Give a "
            "list with a signal for each run, or frame.to_numpy().T if each column is a run."
        )


def labelled(
    signal: Any,
    indexes: Iterable[Index | None],
    *,
    name: Hashable = None,
    columns: Index | None = None,
) -> Any:
    """Scalars as a Series and vectors as a DataFrame, on the first index that is as long."""
    if isinstance(signal, np.ndarray) and signal.ndim <= 2:
        for index in indexes:
            if index is not None and len(index) == len(signal):
                pandas = sys.modules["pandas"]
                if signal.ndim == 1:
                    return pandas.Series(signal, index, name=name, copy=False)
                fits = columns is not None and len(columns) == signal.shape[1]
                return pandas.DataFrame(signal, index, columns if fits else None, copy=False)
    return signal


def continued(index: Index, count: int) -> Index:
    """The labels that follow a regular index, or else the number of steps ahead."""
    pandas, ahead = sys.modules["pandas"], np.arange(1, count + 1)
    if isinstance(index, pandas.RangeIndex):
        start = index.start + len(index) * index.step
        return pandas.RangeIndex(start, start + count * index.step, index.step, name=index.name)
    if isinstance(index, pandas.PeriodIndex):
        step = _step(index.asi8) if len(index) > 1 else index.freq.n
        if step and len(index) and not index.hasnans:
            ordinals = index.asi8[-1] + step * ahead
            return pandas.PeriodIndex.from_ordinals(ordinals, freq=index.freq, name=index.name)
    elif isinstance(index, pandas.DatetimeIndex | pandas.TimedeltaIndex):
        if (times := _continued_times(index, count)) is not None:
            return times
    elif index.dtype.kind in "iuf" and not index.hasnans:
        labels = index.to_numpy(dtype=float if index.dtype.kind == "f" else np.int64)
        if step := _step(labels):
            return pandas.Index(labels[-1] + step * ahead, name=index.name)
    return pandas.RangeIndex(1, count + 1, name="steps ahead")


def _continued_times(index: DatetimeIndex | TimedeltaIndex, count: int) -> Index | None:
    pandas = sys.modules["pandas"]
    with warnings.catch_warnings():  # a string or an offset: either serves
        warnings.filterwarnings("ignore", ".*BaseOffset object instead of a string")
        freq = index.freq or index.inferred_freq
    if index.freq is None and (months := _months_apart(index)):
        # pandas knows only the starts and ends of months. It takes 15 June of three years for
        # steps of 365 days, which a leap year then throws off.
        offsets = pandas.offsets
        if not freq or isinstance(
            pandas.tseries.frequencies.to_offset(freq), offsets.Day | offsets.Tick
        ):
            dates = [index[-1] + pandas.DateOffset(months=months * k) for k in range(1, count + 1)]
            return pandas.DatetimeIndex(dates, dtype=index.dtype, name=index.name)
    if not len(index) or not freq:
        return None
    make = pandas.date_range if index.dtype.kind == "M" else pandas.timedelta_range
    return make(index[-1], periods=count + 1, freq=freq, name=index.name)[1:]


def _months_apart(index: DatetimeIndex | TimedeltaIndex) -> int:
    """The even spacing in months of three or more dates on one day of the month, or else zero."""
    if index.dtype.kind != "M" or len(index) < 3 or index.hasnans:
        return 0
    if index.day.nunique() > 1 or len(set(index.time)) > 1:
        return 0
    return int(_step(np.asarray(12 * index.year + index.month)))


def _step(labels: Array) -> float:
    """The spacing of evenly spaced numbers, and otherwise zero."""
    if len(labels) < 2 or not np.isfinite(labels).all():
        return 0
    gaps = np.diff(labels)
    if labels.dtype.kind != "f":
        return int(gaps[0]) if (gaps == gaps[0]).all() else 0
    return float(gaps.mean()) if np.allclose(gaps, gaps.mean(), rtol=1e-6, atol=0) else 0
