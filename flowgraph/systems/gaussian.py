"""Linear models with Gaussian noise."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flowgraph.model.errors import DataError, counted, one_of
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_token, frozen
from flowgraph.systems.covariance import is_singular, read_covariance, square_root
from flowgraph.systems.matrices import (
    Matrices,
    as_stages,
    check_chain,
    check_fit,
    each_stage,
    first_stage,
    is_ragged,
    padded,
    product,
    read_matrices,
    runs_of,
    transposed,
    uniform,
)

MATRICES = ("A", "B", "C", "D", "G", "Q", "R")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class GaussianModel:
    """``x[k+1] = A x + B u + G w`` and ``y = C x + D u + v``, with ``cov w = Q`` and ``cov v = R``.

    Each matrix is constant, or a sequence with one entry a stage. A scalar covariance is that
    multiple of the identity. ``x0`` (zero by default) and ``P0`` are the mean and covariance of
    the state that ``y[0]`` measures; ``P0="diffuse"`` means no prior, and so does an infinite
    variance for one state. Without ``G``, the noise ``w`` is added to the state as it is.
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
            if isinstance(matrices, Stages) and not len(matrices):
                raise DataError(f"{name} is empty. Give a matrix, or one for each sample.")
        check_chain(named["A"])
        check_fit(named, ("C", 1, "A", 1), ("B", 0, "A", 0), ("G", 0, "A", 0))
        check_fit(named, ("D", 0, "C", 0), ("D", 1, "B", 1))
        states = first_stage(named["A"]).shape[1]
        noise = each_stage(transposed, uniform(named["G"])) if "G" in named else named["A"]
        named["Q"] = read_covariance(self.Q, "Q", noise)
        named["R"] = read_covariance(self.R, "R", named["C"])
        check_fit(named, ("Q", 0, "G", 1) if "G" in named else ("Q", 0, "A", 0), ("R", 0, "C", 0))
        named["P0"], named["x0"] = read_prior(self.P0, states), read_state(self.x0, "x0", states)
        for name, value in named.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        outputs, states = first_stage(self.C).shape
        varying = [name for name in MATRICES if isinstance(getattr(self, name), Stages)]
        return f"<GaussianModel: {counted(states, 'state')}, {counted(outputs, 'output')}, " + (
            f"time-varying {', '.join(varying)}>" if varying else "time-invariant>"
        )


def check_model(model: Any) -> None:
    """Refuse anything but a model."""
    if not isinstance(model, GaussianModel):
        raise DataError(f"the model is a {type(model).__name__}. Make one with fg.GaussianModel.")


def check_length(model: GaussianModel, count: int) -> None:
    """Refuse a list of stages that is too short."""
    for name in MATRICES:
        matrices = getattr(model, name)
        if isinstance(matrices, Stages) and len(matrices) < count:
            raise DataError(
                f"{name} has {counted(len(matrices), 'stage')}, and there are "
                f"{counted(count, 'sample')}. Give one matrix a sample."
            )


def read_prior(value: Any, states: int) -> Array:
    """A covariance, in which an infinite variance marks a state with no prior."""
    if isinstance(value, str):
        one_of("P0", value, ("diffuse",))
        value = np.inf
    given = as_token(value, "P0")
    if not given.shape:
        given = np.diag(np.full(states, given))
    if given.shape != (states, states):
        raise DataError(f"P0 has shape {given.shape}. Give it shape ({states}, {states}).")
    diffuse = np.diagonal(given) == np.inf
    known = np.where(np.diag(diffuse), 0.0, given)
    return frozen(np.where(np.diag(diffuse), np.inf, read_covariance(known, "P0", known)))


def input_matrices(model: GaussianModel) -> Matrices | None:
    """Matrices with a column for each known input; None if the model has none."""
    matrices: Matrices | None = model.D if model.B is None else model.B
    return matrices


def read_state(value: Any, name: str, states: int) -> Any:
    """A vector of that size. Zero, or None, stands for zeros."""
    vector = as_token(0.0 if value is None else value, name)
    if not vector.shape and (states == 1 or vector == 0):
        vector = frozen(np.full(states, vector))
    if vector.shape != (states,):
        raise DataError(f"{name} has shape {vector.shape}. Give it shape ({states},).")
    if not np.isfinite(vector).all():
        raise DataError(f"{name} holds NaN or infinity. Give finite numbers.")
    return vector


class Factored:
    """A model as the arrays take it: with square roots, and padded with zeros to fixed sizes."""

    def __init__(self, model: GaussianModel) -> None:
        self.model = model
        noise = square_root(model.Q) if model.G is None else product(model.G, square_root(model.Q))
        self.n = n = max(1, _largest(model.A, 0), _largest(model.A, 1))
        self.m = m = max(1, _largest(model.C, 0))
        self.p = max(1, _largest(noise, 1))
        self.A, self.C = padded(model.A, n, n), padded(model.C, m, n)
        self.noise, self.sensor_noise = padded(noise, n, self.p), padded(square_root(model.R), m, m)
        self.B, self.D = more_rows(model.B, n), more_rows(model.D, m)
        diffuse = np.isinf(np.diagonal(model.P0))
        self.root = padded(square_root(np.where(np.isinf(model.P0), 0.0, model.P0)), n, n)
        self.diffuse = np.pad(diffuse, (0, n - len(diffuse)))
        self.is_diffuse = bool(diffuse.any())
        self.has_exact_outputs = is_singular(model.R)
        given = [getattr(model, name) for name in (*MATRICES, "P0", "x0")]
        self.is_complex = any(
            np.iscomplexobj(r) for x in given if x is not None for r in runs_of(x)
        )
        self.x0 = np.pad(model.x0, (0, n - len(model.x0))) * (1 + 0j if self.is_complex else 1)

    @functools.cached_property
    def values(self) -> dict[str, Any]:
        """All the numbers in a filter's graph, by the name of the node that holds them."""
        values = {"A": self.A, "B": self.B, "C": self.C, "D": self.D, "G√Q": self.noise}
        values |= {"√R": self.sensor_noise, "x": self.x0, "M": self.root}
        if self.is_diffuse:
            # The convention is a prior of size 1 for each diffuse state, whatever size the array took.
            units = self._diffuse_units()
            values |= {
                "N": np.diag(units),
                "scale": np.where(self.diffuse, units, 1.0),
                "units": np.log(units[self.diffuse]).sum() * (1 + self.is_complex),
            }
        return {name: value for name, value in values.items() if value is not None}

    @functools.cached_property
    def structure(self) -> Hashable:
        """All else that a filter's graph depends on. None if dimensions change or are zero."""
        model = self.model
        if (
            is_ragged(model.A)
            or is_ragged(model.C)
            or first_stage(model.C).shape != (self.m, self.n)
        ):
            return None
        kinds = (
            (k, isinstance(x, Stages), first_stage(x).shape, first_stage(x).dtype)
            for k, x in self.values.items()
        )
        return *kinds, self.has_exact_outputs, model.G is None

    def _diffuse_units(self) -> Array:
        """A size for each state without a prior, at which the first outputs see them all alike.

        Rank decisions then do not depend on the units of the states. Where those are alike
        already, the sizes are 1.
        """
        count = min(
            [
                self.n,
                *(len(x) for x in (self.A, self.C, self.sensor_noise) if isinstance(x, Stages)),
            ]
        )
        seen, reach = np.zeros(self.n), np.eye(self.n)
        for A, C, noise in zip(
            *(as_stages(x, count) for x in (self.A, self.C, self.sensor_noise)), strict=True
        ):
            units = np.abs(noise).sum(1, keepdims=True)
            seen = np.maximum(seen, (np.abs(C) @ reach / np.where(units > 0, units, 1.0)).max(0))
            reach = np.abs(A) @ reach
        known = self.diffuse & (seen > 0) & np.isfinite(seen)
        if not known.any() or seen[known].max() < 1e4 * seen[known].min():
            return self.diffuse.astype(float)
        units = self.diffuse / np.where(known, seen, 1.0)
        return np.asarray(units)


def factored(model: GaussianModel) -> Factored:
    """The factors of a model, which are worked out once."""
    check_model(model)
    if "_factored" not in vars(model):
        vars(model)["_factored"] = Factored(model)
    parts: Factored = vars(model)["_factored"]
    return parts


def _largest(matrices: Matrices, axis: int) -> int:
    return max(int(run.shape[1 + axis]) for run in runs_of(matrices))


def more_rows(matrices: Matrices, rows: int) -> Matrices:
    """Each matrix with zeros below it, up to that height. None stays None."""
    if matrices is None:
        return None
    return each_stage(lambda run: np.pad(run, [(0, 0), (0, rows - run.shape[1]), (0, 0)]), matrices)
