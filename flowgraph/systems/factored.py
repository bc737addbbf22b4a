"""A Gaussian model as the arrays take it: with square roots, and padded with zeros to fixed sizes."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Hashable

import numpy as np

from flowgraph.model.caching import cached_property
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.covariance import dependent_rows, is_singular, scaled_identity, square_root
from flowgraph.systems.gaussian import MATRICES, GaussianModel, check_model
from flowgraph.systems.matrices import (
    Matrices,
    constant,
    each_stage,
    first_stage,
    is_ragged,
    padded,
    product,
    runs_of,
)

_CLEARLY = 2.0**-13
"""What cancels to less than this, a quarter of the digits, is not relied on to be other than zero."""

MODEST = 2.0**10
"""A plain filter that starts from a root of so many deviations of noise loses three digits at most."""

_VAGUE = 2.0**20
"""From so many deviations of noise on, the rounding of a prior begins to show beside the noise."""

_STEPS_AT_ONCE = 64
"""So many steps of a response are measured together, which saves calls and takes little memory."""


class Factored:
    """The factors of a model with n states, m outputs and p sources of noise in the state.

    ``noise`` is ``G √Q``, ``sensor_noise`` is ``√R``, and ``root`` is a root of the finite part of
    ``P0``. ``unknown`` has a column of the identity for each state that has no prior. The model
    ``varies`` if any of its matrices has stages.
    """

    def __init__(self, model: GaussianModel) -> None:
        self.model = model
        noise = square_root(model.Q) if model.G is None else product(model.G, square_root(model.Q))
        self.n = n = max(1, *_largest_shape(model.A))
        self.m = m = max(1, _largest_shape(model.C)[0])
        self.p = max(1, _largest_shape(noise)[1])
        self.A, self.C = padded(model.A, n, n), padded(model.C, m, n)
        self.noise, self.sensor_noise = padded(noise, n, self.p), padded(square_root(model.R), m, m)
        self.B, self.D = more_rows(model.B, n), more_rows(model.D, m)
        self.root, self.unknown = _parts_of_prior(model.P0, n)
        given = [getattr(model, name) for name in (*MATRICES, "P0", "x0")]
        arrays = [x for x in given if isinstance(x, np.ndarray)]
        staged = [x for x in given if x is not None and not isinstance(x, np.ndarray)]
        self.varies = bool(staged)
        arrays += [run for x in staged for run in x.runs]
        self.is_complex = "c" in [x.dtype.kind for x in arrays]
        self.x0 = np.zeros(n, complex if self.is_complex else float)
        self.x0[: len(model.x0)] = model.x0
        changes_size = self.varies and (is_ragged(model.A) or is_ragged(model.C))
        self.is_padded = changes_size or first_stage(model.C).shape != (m, n)
        self.has_exact_outputs = is_singular(model.R) and not self._states_blur_every_output()

    @property
    def diffuse_states(self) -> int:
        """How many states have no prior."""
        return int(self.unknown.shape[1])

    @property
    def is_diffuse(self) -> bool:
        """Whether any state has no prior."""
        return self.diffuse_states > 0

    @property
    def has_vague_prior(self) -> bool:
        """Whether the finite part of the prior is far above the noise."""
        return bool(self.vagueness.max() > _VAGUE)

    @cached_property
    def vagueness(self) -> Array:
        """For each column of ``root``, how many deviations of noise it moves the outputs by."""
        return np.asarray((self.visibility[:, None] * np.abs(self.root)).max(0))

    def with_modest_prior(self) -> Factored:
        """The model with a prior in the same directions, none of which is more than `MODEST`."""
        return self.with_root(self.root / np.maximum(1.0, self.vagueness / MODEST))

    def with_stand_in(self) -> Factored:
        """The diffuse model, with a deviation of noise in ``root`` for each state without a prior.

        That changes no result. The columns of ``unknown`` are as long as these deviations.
        """
        unknown = self.unknown / (self.visibility + (self.visibility == 0))[:, None]
        other = self.with_root(self.root + unknown.dot(self.unknown.T))
        other.unknown = unknown
        return other

    def given_the_start(self) -> Factored:
        """The model in which the states without a prior are known, but for their part of ``root``."""
        known = self.with_root(self.root)
        known.unknown = self.unknown[:, :0]
        return known

    def with_root(self, root: Array) -> Factored:
        """The model with another root of the finite part of its prior."""
        other = object.__new__(Factored)
        vars(other).update(vars(self))
        for cached in ("values", "structure", "noiseless", "vagueness"):
            vars(other).pop(cached, None)
        other.root = root
        return other

    def _states_blur_every_output(self) -> bool:
        """Whether the prior, and then the noise of each step, leave no output known beforehand."""
        C, noise, sensor_noise = self.C, self.noise, self.sensor_noise
        if self.is_padded or any(isinstance(x, Stages) for x in (C, noise, sensor_noise)):
            return False
        for root in (np.hstack([self.root, self.unknown]), constant(noise)):
            seen, terms = constant(C) @ root, np.abs(constant(C)) @ np.abs(root)
            rows = np.hstack([np.where(np.abs(seen) > _CLEARLY * terms, seen, 0.0), sensor_noise])
            rows = rows * _reciprocal(np.abs(rows).max(1))[:, None]
            if np.linalg.svd(rows, compute_uv=False)[-1] < _CLEARLY:
                return False
        return True

    def from_sample(self, start: int, x0: Array, root: Array) -> Factored:
        """The model of the samples from ``start`` on, with a finite prior for the first of them."""
        later = self.with_root(root)
        for name in ("A", "B", "C", "D", "noise", "sensor_noise") if self.varies else ():
            if isinstance(matrices := getattr(self, name), Stages):
                setattr(later, name, matrices[start:])
        later.x0, later.unknown = x0, self.unknown[:, :0]
        return later

    @cached_property
    def values(self) -> dict[str, Matrices]:
        """All the numbers in a filter's graph, by the name of the node that holds them."""
        values = {"A": self.A, "B": self.B, "C": self.C, "D": self.D, "x": self.x0, "M": self.root}
        values |= {"pre-array": self.sensor_noise, "time pre-array": self.noise}
        if self.has_exact_outputs:
            values["noiseless"] = self.noiseless
            for name, matrices in (("|B|", self.B), ("|D|", self.D)):
                values[name] = None if matrices is None else each_stage(np.abs, matrices)
        if self.is_diffuse:
            values |= {"N": self.unknown, "terms of N": self.unknown, "visibility": self.visibility}
        return {name: value for name, value in values.items() if value is not None}

    @cached_property
    def structure(self) -> Hashable:
        """All else that a filter's graph depends on.

        None if dimensions change or are zero, or if two arrays have nodes of the same names.
        """
        if self.is_padded or (self.has_exact_outputs and self.has_vague_prior):
            return None
        kinds = [
            (name, x.shape, x.dtype) if isinstance(x, np.ndarray) else (name, Stages, *_kind(x))
            for name, x in self.values.items()
        ]
        return *kinds, self.model.G is None

    @cached_property
    def noiseless(self) -> Matrices:
        """1 for each output that has no noise beyond that of the earlier ones, and else 0."""

        def marks(run: Array) -> Array:
            return np.pad(dependent_rows(run).astype(float), [(0, 0), (0, self.m - run.shape[1])])

        return each_stage(marks, self.model.R)

    @cached_property
    def visibility(self) -> Array:
        """For each state, how many deviations of noise a unit of it moves the outputs by.

        That brings states to like units. It is a rough size, which changes only the rounding.
        """
        response = _remembered_response(self.A, self.C)
        noise = _typical_deviations(self.sensor_noise)
        visibility = (response * _reciprocal(noise)[:, None]).max(0)
        if np.count_nonzero(visibility) == self.n:
            return np.asarray(visibility)
        # An exact output is as uncertain as the states that it sees.
        spread = response @ (_reciprocal(visibility) + _typical_deviations(self.noise))
        exactly = (response / np.where(spread > 0, spread, 1.0)[:, None]).max(0)
        return np.asarray(np.where(visibility > 0, visibility, exactly))


def factored(model: GaussianModel) -> Factored:
    """The factors of a model, which are worked out once."""
    check_model(model)
    if "_factored" not in vars(model):
        vars(model)["_factored"] = Factored(model)
    parts: Factored = vars(model)["_factored"]
    return parts


def more_rows(matrices: Matrices | None, rows: int) -> Matrices | None:
    """Each matrix with zeros below it, up to that height. None stays None."""
    if matrices is None:
        return None
    return each_stage(lambda run: np.pad(run, [(0, 0), (0, rows - run.shape[1]), (0, 0)]), matrices)


def _parts_of_prior(prior: Array, n: int) -> tuple[Array, Array]:
    """``root``, with a row and a column of zeros for each state that has no prior, and ``unknown``."""
    is_finite = np.isfinite(prior.diagonal())
    (has_prior,), (has_none,) = is_finite.nonzero(), (~is_finite).nonzero()
    root = np.zeros((n, n), prior.dtype)
    if len(has_prior):
        block = has_prior[:, None], has_prior
        root[block] = square_root(prior[block])
    return root, scaled_identity(1.0, n).take(has_none, 1)


def _largest_shape(matrices: Matrices) -> tuple[int, ...]:
    if isinstance(matrices, np.ndarray):
        return matrices.shape
    return tuple(map(max, zip(*matrices.shapes, strict=True)))


def _kind(matrices: Stages) -> tuple[tuple[int, ...], object]:
    return matrices[0].shape, matrices[0].dtype


def _remembered_response(A: Matrices, C: Matrices) -> Array:
    """`_largest_response`. In a search over variances, each model has that of the one before."""
    if not (isinstance(A, np.ndarray) and isinstance(C, np.ndarray)):
        return _largest_response(A, C)
    return _response_of(*[(x.tobytes(), x.shape, x.dtype) for x in (A, C)])


@functools.lru_cache(maxsize=1)
def _response_of(*matrices: tuple[bytes, tuple[int, ...], np.dtype[np.generic]]) -> Array:
    A, C = (np.frombuffer(data, dtype).reshape(shape) for data, shape, dtype in matrices)
    return _largest_response(A, C)


def _largest_response(A: Matrices, C: Matrices) -> Array:
    """The size at which each output sees each state, at once or within as many steps as states."""
    largest: Array = functools.reduce(np.maximum, (np.abs(run).max(0) for run in runs_of(C)))
    rows, steps = largest, largest.shape[1] - 1
    stages = A[:steps] if isinstance(A, Stages) else [A] * steps
    with np.errstate(over="ignore", invalid="ignore"):
        for start in range(0, len(stages), _STEPS_AT_ONCE):
            some = stages[start : start + _STEPS_AT_ONCE]
            responses = list(itertools.accumulate(some, np.dot, initial=rows))
            sizes, rows = np.abs(responses), responses[-1]
            largest = np.maximum(largest, sizes.max(0, where=sizes < np.inf, initial=0.0))
    return largest


def _typical_deviations(roots: Matrices) -> Array:
    """The size of each row: its median over the stages."""
    if isinstance(roots, np.ndarray):
        return np.asarray(np.abs(roots).sum(1))
    sizes = np.concatenate([np.abs(run).sum(2) for run in runs_of(roots)])
    typical: Array = np.sort(sizes, axis=0)[len(sizes) // 2]
    return typical


def _reciprocal(sizes: Array) -> Array:
    """Zero stays zero."""
    return 1 / np.where(sizes > 0, sizes, np.inf)
