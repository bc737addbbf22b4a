"""Sizes that change, or are zero: the arrays run on a model that is padded with zeros."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from flowgraph.model.stages import Settings
from flowgraph.model.tokens import Array
from flowgraph.model.wire import Wire
from flowgraph.nodes import Slice
from flowgraph.systems.factored import Factored
from flowgraph.systems.matrices import each_stage, is_ragged, uniform

_Setting = TypeVar("_Setting")

_AXES = {"n": ("C", 1), "m": ("C", 0), "N": ("A", 0)}
"""The matrix and the axis that give the size of the state, the output and the next state."""


def true_sizes(model: Factored, axes: str, setting: Callable[..., _Setting]) -> _Setting | Settings:
    """A setting made from the true sizes of some axes: by stage, if they change."""
    places = [_AXES[axis] for axis in axes]
    matrices = [uniform(getattr(model.model, name)) for name, _ in places]

    def sizes_of(*runs: Array) -> Array:
        sizes = [run.shape[1 + axis] for run, (_, axis) in zip(runs, places, strict=True)]
        return np.tile(sizes, (len(runs[0]), 1))

    sizes = np.asarray(each_stage(sizes_of, *matrices)).tolist()
    if any(map(is_ragged, matrices)):
        return Settings((setting(*row), 1) for row in sizes)
    return setting(*sizes)


def cropped(model: Factored, wire: Wire, axes: str) -> Wire:
    """Take the padding off the tokens of a wire."""
    if not axes:
        return wire
    index = true_sizes(model, axes, lambda *sizes: tuple(map(slice, sizes)))
    if isinstance(index, Settings):
        by_stage: Wire = Slice(stages=index)(wire)
        return by_stage
    everything = tuple(slice(model.m if axis == "m" else model.n) for axis in axes)
    return wire if index == everything else wire[index]
