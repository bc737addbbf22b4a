"""Realizations and models as JSON."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from flowgraph.algorithms.lti.sampling import ContinuousSystem
from flowgraph.algorithms.matrices.realization import Quasiseparable, Realization
from flowgraph.files.saved.json_text import JsonObject, fields, typed, wrong
from flowgraph.files.saved.values import Decoder, encode
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.gaussian import GaussianModel

System: TypeAlias = Realization | Quasiseparable | ContinuousSystem | GaussianModel

KINDS: dict[str, type[System]] = {
    "realization": Realization,
    "quasiseparable": Quasiseparable,
    "continuous system": ContinuousSystem,
    "gaussian model": GaussianModel,
}
_MODEL = ("A", "C", "Q", "R", "P0", "x0", "B", "D", "G")


def write_system(system: System) -> JsonObject:
    """The matrices, under the names of the constructor's arguments."""
    if isinstance(system, Quasiseparable):
        return {part: write_system(getattr(system, part)) for part in ("causal", "anticausal")}
    names = _MODEL if isinstance(system, GaussianModel) else "ABCD"
    data = {name: encode(x) for name in names if (x := getattr(system, name)) is not None}
    if isinstance(system, Realization):
        data |= {"causal": system.causal, "dt": system.dt}
    return data


def read_system(kind: str, data: JsonObject, decoder: Decoder) -> System:
    """Undo `write_system`, through the constructor and its checks."""
    what = f"the {kind}"
    if kind == "quasiseparable":
        fields(data, what, "causal anticausal")
        lower, upper = (
            read_system("realization", data[part], decoder) for part in ("causal", "anticausal")
        )
        assert isinstance(lower, Realization)
        assert isinstance(upper, Realization)
        if lower.stages is None or upper.stages is None:
            raise wrong("a part of a quasiseparable matrix", "constant", "given by stages")
        matrix = Quasiseparable(lower, upper)
        assert isinstance(upper.D, Stages)
        if not any(run.any() for run in upper.D.runs):
            matrix.causal, matrix.anticausal = lower, upper  # adding zero would lose a -0.0
        return matrix
    options = {}
    if kind == "gaussian model":
        fields(data, what, "A C Q R P0 x0", "B D G")
    elif kind == "continuous system":
        fields(data, what, "A B C D")
    else:
        fields(data, what, "A B C D", "causal dt")
        dt = data.get("dt")
        if not (dt is None or type(dt) is float or (type(dt) is int and dt < 2**53)):
            raise wrong("dt", dt, "a number or null")
        options = {"causal": typed(data.get("causal", True), bool, "'causal'"), "dt": dt}
    matrices = {
        name: _matrices(name, x, decoder) for name, x in data.items() if name not in options
    }
    with np.errstate(all="ignore"):
        constructor: Callable[..., System] = KINDS[kind]
        return constructor(**matrices, **options)


def _matrices(name: str, data: object, decoder: Decoder) -> Array | Stages:
    """Shorthands, such as a scalar for a covariance, would let a small file ask for much."""
    value, axes = decoder.value(data), 1 if name == "x0" else 2
    if isinstance(value, Stages) and name not in ("x0", "P0"):
        if all(len(shape) == axes for shape in value.shapes):
            return value
    elif isinstance(value, np.ndarray) and value.ndim == axes:
        return value
    raise wrong(name, data, f"an array of {axes} axes")
