"""The matrices of one call: those that were given, completed from the model, and checked."""

from __future__ import annotations

import functools
from collections.abc import Container, Sequence
from typing import TypeAlias

import numpy as np

from flowgraph.model.caching import cached_property
from flowgraph.model.errors import DataError, counted
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_array
from flowgraph.systems.covariance import dependent_rows, read_covariance, square_root
from flowgraph.systems.factored import factored
from flowgraph.systems.gaussian import GaussianModel, input_matrices
from flowgraph.systems.matrices import constant, read_matrices

Tokens: TypeAlias = dict[str, Array]
"""The inputs of a step, by name."""

_VECTORS = {"C": "row", "B": "column", "G": "column"}


def as_numbers(value: object, name: str) -> Array:
    """An argument as an array. In ``y``, a mask marks what is missing."""
    if isinstance(value, float):
        return np.array(value)
    if name == "y" and isinstance(value, np.ma.MaskedArray):
        value = (value * 1.0).filled(np.nan)
    if isinstance(value, Stages):
        raise _more_than_one(name)
    return as_array(value, name)


def with_stage(
    model: GaussianModel, stage: int, names: str, values: Sequence[object]
) -> list[object]:
    """The arguments, with the present value of each matrix that varies and was not given."""
    given = {name: value for name, value in zip(names, values, strict=True) if value is not None}
    for name in _needed(model, given):
        if isinstance(matrices := getattr(model, name), Stages):
            if stage >= len(matrices):
                raise DataError(
                    f"the model's {name} has {counted(len(matrices), 'stage')}, and predict has "
                    f"been called {counted(stage, 'time')}. Give {name}= from here on."
                )
            given[name] = matrices[stage]
        elif name == "D":  # or a stage of C would pass for another sensor
            given[name] = matrices
    return [given.get(name) for name in names]


def _needed(model: GaussianModel, given: Container[str]) -> list[str]:
    """The model's matrices that a call takes. Another sensor has its ``D`` only if ``u`` is given."""
    is_another_sensor = "C" in given and "u" not in given
    names = "ABGQ" if "y" not in given else "CR" if is_another_sensor else "CDR"
    return [name for name in names if name not in given and getattr(model, name) is not None]


def from_model(model: GaussianModel, given: Tokens) -> Tokens:
    """The constant matrices that complete the arguments. The model's own noise comes as a root."""
    needed = _needed(model, given)
    fixed: Tokens = {name: getattr(model, name) for name in needed}
    if "R" in fixed:
        del fixed["R"]
        fixed["sensor_noise"] = constant(factored(model).sensor_noise)
    if "Q" in fixed and "G" not in given:
        fixed = {name: matrix for name, matrix in fixed.items() if name not in "GQ"}
        fixed["noise"] = constant(factored(model).noise)
    return fixed


def read_time_step(model: GaussianModel, n: int, tokens: Tokens) -> Tokens:
    """``A``, the root ``noise``, and any ``B`` with its ``u``."""
    A = _matrix(tokens, "A", n, n, "a row and a column for each state")
    if "noise" in tokens:
        noise = tokens["noise"]
    else:
        G = _matrix(tokens, "G", n, None, "a row for each state") if "G" in tokens else np.eye(n)
        sources = "column of G" if "G" in tokens else "state"
        noise = G @ _covariance(tokens, "Q", G.shape[1], sources).root
    return {"A": A, "noise": noise, **_known_input(model, tokens, "B", n, "state")}


def read_measurement(model: GaussianModel, n: int, tokens: Tokens) -> tuple[Tokens, Array]:
    """``y``, ``C``, the root ``sensor_noise`` and any ``D`` with its ``u``; and what is noiseless."""
    C = _matrix(tokens, "C", None, n, "a column for each state")
    y, m = _vector(tokens, "y", len(C), "row of C"), len(C)
    if np.isinf(y).any():
        raise DataError("y is infinite. Mark what is missing with NaN.")
    if "R" in tokens:
        R = _covariance(tokens, "R", m, "row of C")
        root, noiseless = R.root, R.noiseless
    else:
        root, noiseless = tokens["sensor_noise"], constant(factored(model).noiseless)
        if len(root) != m:
            raise DataError(
                f"C has {counted(m, 'row')}, and the model's R is for {len(root)}. Give R= too."
            )
    known = _known_input(model, tokens, "D", m, "row of C")
    return {"y": y, "C": C, "sensor_noise": root, **known}, noiseless


def _known_input(model: GaussianModel, tokens: Tokens, name: str, rows: int, row: str) -> Tokens:
    if name not in tokens:
        if "u" in tokens and input_matrices(model) is None:
            raise DataError(
                f"u is given, but the model has no {name}. Give {name}=, or leave u out."
            )
        return {}
    matrix = _matrix(tokens, name, rows, None, f"a row for each {row}")
    if "u" not in tokens:
        count = counted(matrix.shape[1], "number")
        raise DataError(f"{name} takes a known input. Pass u=, with {count}.")
    u = _vector(tokens, "u", matrix.shape[1], f"column of {name}")
    if not np.isfinite(u).all():
        raise DataError("u holds NaN or infinity. Give finite numbers.")
    return {name: matrix, "u": u}


def _vector(tokens: Tokens, name: str, size: int, each: str) -> Array:
    vector = np.atleast_1d(as_array(tokens[name], name))
    if vector.shape != (size,):
        raise DataError(
            f"{name} has shape {tokens[name].shape}. Give it shape ({size},): one sample, with a "
            f"number for each {each}."
        )
    return vector


def _matrix(tokens: Tokens, name: str, rows: int | None, columns: int | None, rule: str) -> Array:
    matrix = as_array(tokens[name], name)
    if matrix.ndim > 2:
        raise _more_than_one(name)
    if matrix.ndim < 2 or not np.isfinite(matrix).all():
        matrix = constant(read_matrices(matrix, name, vector=_VECTORS.get(name)))
    if rows not in (None, len(matrix)) or columns not in (None, matrix.shape[1]):
        size = columns if rows is None else rows
        raise DataError(f"{name} has shape {tokens[name].shape}. Give it {rule}: {size}.")
    return matrix


def _covariance(tokens: Tokens, name: str, size: int, each: str) -> _Covariance:
    given = tokens[name]
    if given.ndim:
        given = _matrix(tokens, name, size, size, f"a row and a column for each {each}")
    return _checked(given.tobytes(), given.dtype, given.shape, name, size)


class _Covariance:
    """A checked covariance, with its ``root``."""

    def __init__(self, matrix: Array) -> None:
        self.matrix, self.root = matrix, constant(square_root(matrix))

    @cached_property
    def noiseless(self) -> Array:
        """1 for each variable that the earlier ones determine, and else 0."""
        marks: Array = dependent_rows(self.matrix[None])[0].astype(float)
        return marks


@functools.lru_cache(maxsize=16)
def _checked(
    entries: bytes, dtype: np.dtype[np.generic], shape: tuple[int, ...], name: str, size: int
) -> _Covariance:
    """A sensor brings the same ``R`` again and again, and to factor it takes far longer than a step."""
    given = np.frombuffer(entries, dtype).reshape(shape)
    return _Covariance(constant(read_covariance(given, name, np.eye(size))))


def _more_than_one(name: str) -> DataError:
    return DataError(f"{name} holds several samples. Give that of this one step.")
