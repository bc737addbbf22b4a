"""The arguments of a filter, for one series or for a batch."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast, overload

import numpy as np

from flowgraph.model.frames import unlabelled
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_array
from flowgraph.scheduler.batches import batch_size
from flowgraph.scheduler.native.batch import Rows
from flowgraph.systems.factored import Factored, factored
from flowgraph.systems.gaussian import GaussianModel, check_length, check_model
from flowgraph.systems.observations import Signals, read_signals

Series: TypeAlias = Mapping[str, Stages | Array]
"""Like `Signals`, but one that keeps its shape may be a plain array, which is quicker to cut."""


class Stacked(Sequence[Signals]):
    """Series of one shape, with one array for each input and the series along its axis 0."""

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self.arrays = arrays

    def __len__(self) -> int:
        return len(next(iter(self.arrays.values())))

    @overload
    def __getitem__(self, k: int) -> Signals: ...
    @overload
    def __getitem__(self, k: slice) -> Stacked: ...
    def __getitem__(self, k: int | slice) -> Signals | Stacked:
        if isinstance(k, slice):
            return Stacked({name: x[k] for name, x in self.arrays.items()})
        return {name: Stages.of_runs([x[k]]) for name, x in self.arrays.items()}


def rows_of(series: Sequence[Signals]) -> Mapping[str, Rows] | None:
    """For each input, an array for each series. None if one changes its shape, or is empty."""
    if isinstance(series, Stacked):
        return series.arrays
    if any(len(signal.runs) != 1 for signals in series for signal in signals.values()):
        return None
    return {name: [signals[name].runs[0] for signals in series] for name in series[0]}


def read_series(model: object, y: object, u: object) -> tuple[Factored, Signals]:
    """The factors of a model, and the checked inputs of its filter."""
    parts = factored(check_model(model))
    series = read_inputs(parts, y, u).items()
    return parts, {name: x if isinstance(x, Stages) else Stages.of_runs([x]) for name, x in series}


def read_inputs(model: Factored, y: object, u: object) -> Series:
    """The checked inputs of a model's filter."""
    if u is None and (samples := _plain_samples(model, y)) is not None:
        return {"y": samples}
    return read_signals(model.model, y, u)


def _plain_samples(model: Factored, y: object) -> Array | None:
    """The rows of ``y`` if it is soon seen to be right, as it is in each trial of a search."""
    if model.is_padded or model.varies or model.B is not None or model.D is not None:
        return None
    if type(y) is not np.ndarray:
        y = unlabelled(y, "y")
    if type(y) is not np.ndarray or y.dtype != float:
        return None
    rows = y[:, None] if y.ndim == 1 else y
    return rows if rows.shape[1:] == (model.m,) and not np.count_nonzero(np.isinf(rows)) else None


def read_runs(
    model: GaussianModel | Sequence[GaussianModel], y: object, u: object, batch: bool
) -> tuple[list[Factored], Sequence[Signals]]:
    """What `read_series` gives, for each series of a batch, or for the only one."""
    if not batch:
        only, signals = read_series(model, y, u)
        return [only], [signals]
    members = {"y": y} if u is None else {"y": y, "u": u}
    if isinstance(model, list | tuple):
        count = batch_size(**members, **{"the list of models": model})
        models = [factored(each) for each in model]
    else:
        count = batch_size(**members)
        models = [factored(check_model(model))] * count
    if (alike := _read_at_once(models, y, u)) is not None:
        return models, alike
    ys = cast("Sequence[object]", y)
    us = [None] * count if u is None else cast("Sequence[object]", u)
    return models, [read_signals(models[k].model, ys[k], us[k]) for k in range(count)]


def _read_at_once(models: Sequence[Factored], y: object, u: object) -> Stacked | None:
    """The series in one array, with one check for all. None if they need a check each."""
    first, distinct = models[0], set(models)
    if first.is_padded or any(
        each.structure is None or each.structure != first.structure for each in distinct - {first}
    ):
        return None
    arrays: dict[str, Array] = {}
    for name, given in ({"y": y} if u is None else {"y": y, "u": u}).items():
        if not isinstance(given, np.ndarray) or given.ndim not in (2, 3) or given.dtype == object:
            return None
        arrays[name] = given
    read_signals(first.model, arrays["y"][0], None if u is None else arrays["u"][0])
    if any(isinstance(value, Stages) for value in first.values.values()):
        for each in distinct:
            check_length(each.model, arrays["y"].shape[1])
    for name, given in arrays.items():
        filled = np.ma.filled(given * 1.0, np.nan) if np.ma.isMaskedArray(given) else given
        arrays[name] = np.atleast_3d(as_array(filled, name))
    is_faulty = np.isinf(arrays["y"]).any() or not np.isfinite(arrays.get("u", 0.0)).all()
    return None if is_faulty else Stacked(arrays)
