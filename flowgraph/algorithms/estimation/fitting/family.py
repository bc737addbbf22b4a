"""A user's function from parameters to models, as the numbers of its matrices and their slopes.

The function may be any Python, so it cannot be traced. But it is small and smooth beside the
likelihood, and central differences of its matrices are good to eight digits or more.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from flowgraph.architectures.kalman.rounding import EPSILON
from flowgraph.model.errors import DataError
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.gaussian import MATRICES, GaussianModel, sketch_of, sketching
from flowgraph.systems.matrices import Matrices, as_stages, padded, runs_of

NO_MODEL = (ValueError, ArithmeticError)
"""What a function raises for parameters that have no model."""

_STEP = 2.0**-17
"""Relative to a parameter. It balances the rounding of a central difference with its truncation."""

_BENT = 1e-4
"""Slopes that change by this share within a step leave a central difference eight digits."""

_SHORTER = 2.0**-4
"""What a step that is too long for a bend is multiplied by."""

_STRAIGHT = 1e-9
"""How closely old slopes must foretell new numbers, for the function to count as affine."""

_FAR = 1e-2
"""A move of this share of its size shows whether the numbers are curved in a parameter."""


class Family:
    """The models that ``build`` gives. Their *numbers* are all their matrices, end to end.

    The matrices are padded to fixed sizes, and ``W = G Q G'`` stands for the noise of the state.
    One that varies has an axis of ``count`` samples in front. ``P0`` is the finite part of the prior.
    """

    def __init__(
        self,
        build: Callable[..., GaussianModel],
        names: Sequence[str],
        first: GaussianModel,
        count: int,
    ) -> None:
        self._build, self._names, self._count = build, names, count
        prior = (sketch_of(first) or {}).get("P0")
        is_steady = not any(isinstance(x, Stages) for x in (first.A, first.G, first.Q))
        self.is_stationary = is_steady and isinstance(prior, str) and prior == "stationary"
        """Whether ``P0`` follows from ``A`` and ``W``, and is not among the numbers."""
        self._slopes: tuple[Array, Array, Array] | None = None  # a point, its numbers, their slopes
        self._is_affine = False
        self._given = self._shapes_in(first)
        self.unknown = np.flatnonzero(np.isinf(np.diagonal(first.P0)))
        self.shapes = {name: x.shape for name, x in self._matrices_of(first).items()}
        ends = [0, *itertools.accumulate(map(math.prod, self.shapes.values()))]
        self.spans = {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(self.shapes)}

    def _shapes_in(self, model: GaussianModel) -> dict[str, tuple[int, ...]]:
        """The padded shape of each argument of a model."""
        n = max(1, _largest(model.A, 0), _largest(model.A, 1))
        m, q = max(1, _largest(model.C, 0)), n if model.G is None else _largest(model.G, 1)
        k = max((_largest(x, 1) for x in (model.B, model.D) if x is not None), default=0)
        sizes = {"A": (n, n), "B": (n, k), "C": (m, n), "D": (m, k), "G": (n, q)}
        sizes |= {"Q": (q, q), "R": (m, m)}
        shapes: dict[str, tuple[int, ...]] = {
            name: (self._count, *sizes[name]) if isinstance(matrices, Stages) else sizes[name]
            for name in MATRICES
            if (matrices := getattr(model, name)) is not None
        }
        return shapes | ({"x0": (n,)} if self.is_stationary else {"x0": (n,), "P0": (n, n)})

    def numbers(self, point: Array) -> Array:
        """Those of the model with these parameters."""
        with sketching():
            model = self._build(**dict(zip(self._names, point.tolist(), strict=True)))
        return np.concatenate(list(self._matrices_of(checked_result(model)).values()), axis=None)

    def matrices(self, numbers: Array) -> dict[str, Array]:
        """The numbers by name, in their shapes."""
        return {name: numbers[self.spans[name]].reshape(x) for name, x in self.shapes.items()}

    def slopes(self, point: Array, numbers: Array, sizes: Array) -> Array:
        """The derivatives of the numbers, a row for each parameter. These have typical ``sizes``.

        Mostly the parameters are entries themselves. The slopes are then found only once.
        """
        if self._slopes is not None:
            before, old, slopes = self._slopes
            if point is before:
                return slopes
            move = point - before
            slack = (np.abs(move) @ np.abs(slopes)) * _STRAIGHT + np.abs(numbers) * (4 * EPSILON)
            is_straight = (np.abs(old + move @ slopes - numbers) <= slack).all()
            if is_straight and (self._is_affine or (np.abs(move) > _FAR * sizes).all()):
                self._is_affine = True
                return slopes
        steps = np.diag(_STEP * sizes)
        slopes = np.array([self._slope(point, numbers, step) for step in steps])
        self._slopes, self._is_affine = (point, numbers, slopes), False
        return slopes

    def _slope(self, point: Array, numbers: Array, step: Array) -> Array:
        """By one parameter. Where the numbers bend, the step shrinks for as long as that helps.

        The size of a parameter need not be the distance over which it matters: think of a date, or
        of the frequency of a long wave.
        """
        slope, is_bent = self._difference(point, numbers, step)
        error = math.inf
        while is_bent:
            step = step * _SHORTER
            finer, is_bent = self._difference(point, numbers, step)
            change = np.abs(finer - slope).max() / np.abs(finer).max()
            if not _BENT**2 < change < error:  # it was right already, or rounding has taken over
                break
            slope, error = finer, change if change < _SHORTER else math.inf
        return slope

    def _difference(self, point: Array, numbers: Array, step: Array) -> tuple[Array, bool]:
        """A central difference, and whether its two halves disagree.

        Near the end of a parameter's range the step is shorter, and at it one-sided.
        """
        for shrunk in (step, step * _STEP):
            ends = [(x, self._numbers_if_any(x)) for x in (point + shrunk, point - shrunk)]
            if all(found is not None for _, found in ends):
                break
        (ahead, after), (behind, before) = (
            (point, numbers) if z is None else (x, z) for x, z in ends
        )
        rise, bend = after - before, (after - numbers) - (numbers - before)
        return rise / (ahead - behind).sum(), bool(np.abs(bend).max() > _BENT * np.abs(rise).max())

    def _numbers_if_any(self, point: Array) -> Array | None:
        try:
            numbers = self.numbers(point)
        except NO_MODEL:
            return None
        return numbers if np.isfinite(numbers).all() else None

    def _matrices_of(self, model: GaussianModel) -> dict[str, Array]:
        sketch = sketch_of(model)
        found = {name: self._matrix(model, sketch, name) for name in self._given}
        Q, G = found.pop("Q"), found.pop("G", None)
        found["W"] = Q if G is None else G @ Q @ G.conj().swapaxes(-1, -2)
        if len(self.unknown):
            found["P0"] = np.where(np.isinf(found["P0"]), 0.0, found["P0"])
        return found

    def _matrix(
        self, model: GaussianModel, sketch: Mapping[str, object] | None, name: str
    ) -> Array:
        """Straight from the argument, if that is plain. Otherwise the model has to read it."""
        shape, given = self._given[name], None if sketch is None else sketch[name]
        if isinstance(given, np.ndarray) and given.size == math.prod(shape):
            return given.reshape(shape)
        if sketch is not None and (given is None or (type(given) is str and given == "diffuse")):
            return np.zeros(shape)
        if isinstance(given, np.ndarray) and not given.ndim and len(shape) == 2:
            return np.diag(np.full(shape[0], given))
        matrices = getattr(model, name)
        if name == "x0":
            return np.pad(matrices, (0, shape[0] - len(matrices)))
        if len(shape) == 2:
            return np.asarray(padded(matrices, *shape))
        return np.asarray(padded(as_stages(matrices, self._count), *shape[1:]))


def checked_result(model: object) -> GaussianModel:
    """Refuse what is no model."""
    if not isinstance(model, GaussianModel):
        raise DataError(
            f"build gives a {type(model).__name__}. Return an fg.GaussianModel from it."
        )
    return model


def _largest(matrices: Matrices, axis: int) -> int:
    return max(int(run.shape[1 + axis]) for run in runs_of(matrices))
