"""The arguments of a filter, for one series or for a batch."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from flowgraph.model.stages import Stages
from flowgraph.model.tokens import as_array
from flowgraph.scheduler.run import batch_size
from flowgraph.systems.factored import Factored, factored
from flowgraph.systems.gaussian import GaussianModel, check_model
from flowgraph.systems.observations import Signals, read_signals


def read_series(model: object, y: object, u: object) -> tuple[Factored, Signals]:
    """The factors of a model, and the checked inputs of its filter."""
    checked = check_model(model)
    return factored(checked), read_signals(checked, y, u)


def read_runs(
    model: GaussianModel | Sequence[GaussianModel], y: object, u: object, batch: bool
) -> tuple[list[Factored], list[Signals]]:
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
        if u is None and (alike := _read_at_once(models[0], y)) is not None:
            return models, alike
    ys = cast("Sequence[object]", y)
    us = [None] * count if u is None else cast("Sequence[object]", u)
    return models, [read_signals(models[k].model, ys[k], us[k]) for k in range(count)]


def _read_at_once(model: Factored, y: object) -> list[Signals] | None:
    """The series in one array, with one check for all. None if they need a check each."""
    if not isinstance(y, np.ndarray) or y.ndim not in (2, 3) or model.is_padded:
        return None
    read_signals(model.model, y[0], None)
    joint = np.ma.filled(y * 1.0, np.nan) if np.ma.isMaskedArray(y) else as_array(y, "y")
    if np.isinf(joint).any():
        return None
    return [{"y": Stages.of_runs([each])} for each in np.atleast_3d(joint)]
