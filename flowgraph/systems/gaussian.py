"""Linear models with Gaussian noise."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, counted, one_of
from flowgraph.model.hooks import stationary_covariance
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_token, frozen
from flowgraph.systems.covariance import check_covariance, read_covariance, scaled_identity
from flowgraph.systems.matrices import (
    Matrices,
    check_chain,
    check_fit,
    each_stage,
    first_stage,
    read_matrices,
    transposed,
    uniform,
)

MATRICES = ("A", "B", "C", "D", "G", "Q", "R")

MatrixLike: TypeAlias = ArrayLike | Stages | Sequence[ArrayLike]
"""One matrix, or one for each sample."""

_SKETCHING = ContextVar("sketching", default=False)


@dataclass(frozen=True, init=False, kw_only=True, eq=False, repr=False)
class GaussianModel:
    """``x[k+1] = A x + B u + G w`` and ``y = C x + D u + v``, with ``cov w = Q`` and ``cov v = R``.

    Each matrix is constant, or a sequence with one entry a sample, and its size may change. The
    model keeps it, checked, as a 2-D array or as `Stages` of them.

    Parameters
    ----------
    A : array_like
        The transition of the state, of shape (n, n).
    C : array_like
        What the outputs see of the state, of shape (m, n). A 1-D array is a row.
    Q, R : array_like
        The covariances of the noise in the state and in the outputs. They may be singular. A
        scalar is that multiple of the identity.
    P0 : array_like, "diffuse" or "stationary"
        The covariance of the state that ``y[0]`` measures. ``"diffuse"`` means no prior, and so
        does an infinite variance for one state. ``"stationary"`` is the covariance at which the
        noise holds the state in the long run. It needs a stable ``A``, and constant ``A``, ``G``
        and ``Q``.
    x0 : array_like, optional
        The mean of that state; zero by default.
    B, D : array_like, optional
        How a known input ``u`` enters the state and the outputs. A 1-D ``B`` is a column.
    G : array_like, optional
        How the noise ``w`` enters the state. Without it, ``w`` is added as it is.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.GaussianModel(A=[[1, 1], [0, 1]], C=[1, 0], Q=0.01, R=4, P0="diffuse")
    <GaussianModel: 2 states, 1 output, time-invariant>
    >>> fg.GaussianModel(A=0.5, C=1, Q=3, R=1, P0="stationary").P0.round(9)
    array([[4.]])
    """

    A: Matrices
    C: Matrices
    Q: Matrices
    R: Matrices
    P0: Array
    x0: Array
    B: Matrices | None
    D: Matrices | None
    G: Matrices | None

    def __init__(
        self,
        *,
        A: MatrixLike,
        C: MatrixLike,
        Q: MatrixLike,
        R: MatrixLike,
        P0: ArrayLike | Literal["diffuse", "stationary"],
        x0: ArrayLike | None = None,
        B: MatrixLike | None = None,
        D: MatrixLike | None = None,
        G: MatrixLike | None = None,
    ) -> None:
        given = {"A": A, "C": C, "B": B, "D": D, "G": G}
        if _SKETCHING.get():
            arguments = given | {"Q": Q, "R": R, "P0": P0, "x0": x0}
            vars(self)["_sketch"] = {name: _as_it_is_now(x) for name, x in arguments.items()}
            return
        vectors = {"A": None, "C": "row", "B": "column", "D": None, "G": "column"}
        named = {
            name: _read_matrices(given[name], name, vector)
            for name, vector in vectors.items()
            if name in ("A", "C") or given[name] is not None
        }
        for name, matrices in named.items():
            if not len(matrices) and isinstance(matrices, Stages):
                raise DataError(f"{name} is empty. Give a matrix, or one for each sample.")
        check_chain(named["A"])
        check_fit(named, ("C", 1, "A", 1), ("B", 0, "A", 0), ("G", 0, "A", 0))
        check_fit(named, ("D", 0, "C", 0), ("D", 1, "B", 1))
        states = first_stage(named["A"]).shape[1]
        noise = each_stage(transposed, uniform(named["G"])) if "G" in named else named["A"]
        named["Q"] = _read_noise(Q, "Q", noise)
        named["R"] = _read_noise(R, "R", named["C"])
        check_fit(named, ("Q", 0, "G", 1) if "G" in named else ("Q", 0, "A", 0), ("R", 0, "C", 0))
        if isinstance(P0, str) and one_of("P0", P0, ("diffuse", "stationary")) == "stationary":
            P0 = stationary_covariance(named["A"], named.get("G"), named["Q"])
        named["P0"], named["x0"] = read_prior(P0, states), read_state(x0, "x0", states)
        vars(self).update(given | named)

    if not TYPE_CHECKING:  # which would take it for a licence to read any attribute

        def __getattr__(self, name: str) -> object:
            """A sketch is checked, and becomes a whole model, when it is first read."""
            sketch = sketch_of(self)
            if sketch is None or name not in sketch:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            with sketching(False):
                GaussianModel.__init__(self, **sketch)
            return vars(self)[name]

    def __repr__(self) -> str:
        outputs, states = first_stage(self.C).shape
        varying = [name for name in MATRICES if isinstance(getattr(self, name), Stages)]
        return f"<GaussianModel: {counted(states, 'state')}, {counted(outputs, 'output')}, " + (
            f"time-varying {', '.join(varying)}>" if varying else "time-invariant>"
        )


def _plain_matrix(value: object, vector: str | None = None) -> Array | None:
    """One finite real matrix, as most arguments are. None for what needs a closer look."""
    if type(value) is list and set(map(type, _entries(value))) <= {int, float, np.float64}:
        with suppress(ValueError, OverflowError):  # rows of several lengths, or a huge integer
            value = np.array(value, float)
    if type(value) is not np.ndarray or value.dtype.char not in "dl" or not value.size:
        return None
    if value.ndim == 1 and vector is not None:
        value = value[None] if vector == "row" else value[:, None]
    is_plain = value.ndim == 2 and np.count_nonzero(np.isfinite(value)) == value.size
    return frozen(value.astype(float, copy=False)) if is_plain else None


def _entries(rows: list[object]) -> Iterable[object]:
    """Those of a list of lists, or else of the list itself."""
    if set(map(type, rows)) == {list}:
        return itertools.chain.from_iterable(cast("list[list[object]]", rows))
    return rows


def _read_matrices(value: object, name: str, vector: str | None) -> Matrices:
    plain = _plain_matrix(value, vector)
    return read_matrices(value, name, vector=vector) if plain is None else plain


def _read_noise(value: object, name: str, rows_of: Matrices) -> Matrices:
    plain = _plain_matrix(value)
    return read_covariance(value, name, rows_of) if plain is None else check_covariance(plain, name)


@contextmanager
def sketching(is_on: bool = True) -> Iterator[None]:
    """Meanwhile a new model is a *sketch*, which only notes its arguments until it is read.

    A fit makes many models that differ in a few numbers, and their checks would take most of its time.
    """
    before = _SKETCHING.set(is_on)
    try:
        yield
    finally:
        _SKETCHING.reset(before)


def sketch_of(model: GaussianModel) -> Mapping[str, object] | None:
    """The arguments of a model that began as a sketch. Plain numbers have become arrays."""
    return vars(model).get("_sketch")


def _as_it_is_now(argument: object) -> object:
    if type(argument) in (float, int, np.float64):
        return np.array(argument, float)
    if type(argument) in (complex, list, tuple, np.ndarray):
        try:
            array = np.array(argument)
        except ValueError:  # stages of several shapes
            return argument
        if array.dtype.kind in "iufc" and array.size:
            return array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return argument


def check_model(model: object) -> GaussianModel:
    """Refuse anything but a model."""
    if not isinstance(model, GaussianModel):
        raise DataError(f"the model is a {type(model).__name__}. Make one with fg.GaussianModel.")
    return model


def check_length(model: GaussianModel, count: int) -> None:
    """Refuse a list of stages that is too short."""
    for name in MATRICES:
        matrices = getattr(model, name)
        if isinstance(matrices, Stages) and len(matrices) < count:
            raise DataError(
                f"{name} has {counted(len(matrices), 'stage')}, and there are "
                f"{counted(count, 'sample')}. Give one matrix a sample."
            )


def read_prior(value: object, states: int) -> Array:
    """A covariance, in which an infinite variance marks a state with no prior."""
    given = as_token(np.inf if isinstance(value, str) and value == "diffuse" else value, "P0")
    if not given.shape:
        if given.dtype.kind == "f" and given >= 0:
            return scaled_identity(float(given), states)
        given = np.diag(np.full(states, given))
    if given.shape != (states, states):
        raise DataError(f"P0 has shape {given.shape}. Give it shape ({states}, {states}).")
    diffuse = np.diagonal(given) == np.inf
    known = np.where(np.diag(diffuse), 0.0, given)
    return frozen(np.where(np.diag(diffuse), np.inf, read_covariance(known, "P0", known)))


def input_matrices(model: GaussianModel) -> Matrices | None:
    """Matrices with a column for each known input; None if the model has none."""
    return model.D if model.B is None else model.B


def read_state(value: object, name: str, states: int) -> Array:
    """A vector of that size. Zero, or None, stands for zeros."""
    if value is None:
        return frozen(np.zeros(states))
    vector = as_token(value, name)
    if not vector.shape and (states == 1 or vector == 0):
        vector = frozen(np.full(states, vector))
    if vector.shape != (states,):
        raise DataError(f"{name} has shape {vector.shape}. Give it shape ({states},).")
    if not np.isfinite(vector).all():
        raise DataError(f"{name} holds NaN or infinity. Give finite numbers.")
    return vector
