"""Observations and inputs, checked against the matrices that take them."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from flowgraph.model import frames
from flowgraph.model.errors import DataError, counted
from flowgraph.model.stages import Stages, aligned_runs, as_runs
from flowgraph.systems.gaussian import (
    GaussianModel,
    check_length,
    input_matrices,
)
from flowgraph.systems.matrices import Matrices, as_stages, first_stage, is_ragged

Signals: TypeAlias = dict[str, Stages]
"""The checked inputs of a graph, by name."""


def read_signals(model: GaussianModel, y: object, u: object) -> Signals:
    """The inputs of a model's filter."""
    if u is not None:
        frames.check_aligned({"y": frames.index_of(y), "u": frames.index_of(u)})
    observations = read_signal(y, "y", model.C, 0, missing=True)
    check_length(model, len(observations))
    return {"y": observations, **read_input(model, u, len(observations))}


def read_input(model: GaussianModel, u: object, count: int) -> Signals:
    """The known input, for so many samples, if the model has one."""
    matrices = input_matrices(model)
    if matrices is None:
        if u is not None:
            raise DataError(
                "u is given, but the model has neither B nor D. Add one, or leave u out."
            )
        return {}
    if u is None:
        raise DataError(f"the model has a known input. Pass u=, with {counted(count, 'sample')}.")
    signal = read_signal(u, "u", matrices, 1)
    if len(signal) != count:
        raise DataError(f"u has {counted(len(signal), 'sample')}. Give it {count}.")
    return {"u": signal}


def read_signal(
    value: object, name: str, like: Matrices, axis: int, *, missing: bool = False
) -> Stages:
    """Vectors as long as an axis of each stage's matrix. Scalars count as vectors of one."""
    if missing and isinstance(value, np.ma.MaskedArray):
        value = (value * 1.0).filled(np.nan)
    elif missing and isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        value = [np.ma.filled(np.ma.asarray(each) * 1.0, np.nan) for each in value]
    runs = as_runs(frames.unlabelled(value, name), name)
    signal = Stages.of_runs(run[:, None] if run.ndim == 1 else run for run in runs)
    count = min(len(signal), len(like)) if is_ragged(like) else len(signal)
    start = 0
    for samples, matrices in aligned_runs(
        signal[:count], as_stages(like if is_ragged(like) else first_stage(like), count)
    ):
        size = matrices.shape[1 + axis]
        if samples.shape[1:] != (size,):
            found = (
                f"{name} has shape {runs[0].shape}"
                if len(runs) == 1
                else f"{name}[{start}] has shape {samples.shape[1:]}"
            )
            raise DataError(
                f"{found}, and the model takes {counted(size, 'number')} at sample {start}. "
                f"Give shape (N, {size}), with time along axis 0."
            )
        faulty = np.isinf(samples) if missing else ~np.isfinite(samples)
        if faulty.any():
            fault = (
                "is infinite. Mark what is missing with NaN"
                if missing
                else "holds NaN or infinity. Give finite numbers"
            )
            raise DataError(f"{name}[{start + np.argwhere(faulty)[0, 0]}] {fault}.")
        start += len(samples)
    return signal
