"""Linear models with Gaussian noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from flowgraph.model.errors import DataError, counted
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import as_token, frozen
from flowgraph.systems.covariance import read_covariance
from flowgraph.systems.matrices import Matrices, check_fit, read_matrices

MATRICES = ("A", "B", "C", "D", "G", "Q", "R")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GaussianModel:
    """``x[k+1] = A x + B u + G w`` and ``y = C x + D u + v``, with ``cov w = Q`` and ``cov v = R``.

    Each matrix is constant, or a sequence with one entry a stage. A scalar covariance is that
    multiple of the identity. ``x0`` (zero by default) and ``P0`` are the mean and covariance of
    the state that ``y[0]`` measures. Without ``G``, the noise ``w`` is added to the state as it is.
    """

    A: Any
    C: Any
    Q: Any
    R: Any
    P0: Any
    x0: Any = None
    B: Any = None
    D: Any = None
    G: Any = None

    def __post_init__(self) -> None:
        vectors = {"A": None, "C": "row", "B": "column", "D": None, "G": "column"}
        named = {
            name: read_matrices(getattr(self, name), name, vector=vector)
            for name, vector in vectors.items()
            if name in "AC" or getattr(self, name) is not None
        }
        for name, matrices in named.items():
            if isinstance(matrices, Stages) and len(matrices.shapes) != 1:
                raise DataError(
                    f"{name} is {matrices!r}. Give at least one stage, all of one shape."
                )
        check_fit(named, ("A", 0, "A", 1), ("C", 1, "A", 1), ("B", 0, "A", 0), ("G", 0, "A", 0))
        check_fit(named, ("D", 0, "C", 0), ("D", 1, "B", 1))
        A, C = first_stage(named["A"]), first_stage(named["C"])
        named["Q"] = read_covariance(self.Q, "Q", first_stage(named.get("G", A)).T)
        named["R"] = read_covariance(self.R, "R", C)
        named["P0"] = read_covariance(self.P0, "P0", A)
        if isinstance(named["P0"], Stages):
            raise DataError("P0 has stages. Give one matrix: the covariance of the first state.")
        noise = ("Q", 0, "G", 1) if "G" in named else ("Q", 0, "A", 0)
        check_fit(named, noise, ("R", 0, "C", 0), ("P0", 0, "A", 1))
        named["x0"] = _read_mean(self.x0, len(A))
        for name, value in named.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        outputs, states = first_stage(self.C).shape
        varying = [name for name in MATRICES if isinstance(getattr(self, name), Stages)]
        return f"<GaussianModel: {counted(states, 'state')}, {counted(outputs, 'output')}, " + (
            f"time-varying {', '.join(varying)}>" if varying else "time-invariant>"
        )


def first_stage(matrices: Matrices) -> Any:
    """The matrix of stage 0."""
    return matrices[0] if isinstance(matrices, Stages) else matrices


def input_size(model: GaussianModel) -> int | None:
    """The size of the known input; None if the model has none."""
    matrices = model.D if model.B is None else model.B
    return None if matrices is None else int(first_stage(matrices).shape[1])


def _read_mean(value: Any, states: int) -> Any:
    mean = as_token(0.0 if value is None else value, "x0")
    if not mean.shape and (states == 1 or mean == 0):
        mean = frozen(np.full(states, mean))
    if mean.shape != (states,):
        raise DataError(f"x0 has shape {mean.shape}. Give it shape ({states},), one entry a state.")
    if not np.isfinite(mean).all():
        raise DataError("x0 holds NaN or infinity. Give finite numbers.")
    return mean
