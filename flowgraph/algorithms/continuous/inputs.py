"""The inputs of a continuous diagram: constants, held samples and functions of time."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.model.errors import DataError, listing
from flowgraph.model.frames import check_aligned, index_of
from flowgraph.model.tokens import Array, Token, as_token

Drive: TypeAlias = ArrayLike | Callable[[float], ArrayLike]
"""A constant, a sample for each time, or a function of time."""


class Drives:
    """The inputs by their ``ports``. ``k`` is always the number of the sample that is being held."""

    def __init__(
        self,
        names: Sequence[str],
        ports: Sequence[str],
        given: Mapping[str, Drive] | None,
        times: Array,
    ) -> None:
        if given is not None and not hasattr(given, "items"):
            raise DataError(f"inputs is a {type(given).__name__}. Give a dict, by name.")
        drives = {} if given is None else dict(given.items())
        if drives and not names:
            raise DataError(
                f"there are inputs for {listing(drives)}, but the diagram has none. Leave them out."
            )
        if set(drives) != set(names):
            raise DataError(
                f"there are inputs for {listing(drives)}. Give one for each of {listing(names)}: a "
                "constant, a sample for each time, or a function of time."
            )
        self._times, self._names = times, dict(zip(ports, names, strict=True))
        self._functions: dict[str, Callable[[float], ArrayLike]] = {}
        self._samples: dict[str, Array] = {}
        self.vectors: list[str] = []
        """The arrays that were taken for constants, which may be samples of the wrong number."""
        for port, name in self._names.items():
            if callable(drive := drives[name]):
                self._functions[port] = drive
            else:
                self._samples[port] = self._as_samples(name, drive)
        indexes = {f"input {name!r}": index_of(drives[name]) for name in names}
        check_aligned(indexes)
        self.indexes = [index for index in indexes.values() if index is not None]
        self._shapes = {port: self._call(port, times[0]).shape for port in self._functions}

    def _as_samples(self, name: str, drive: ArrayLike) -> Array:
        value = np.asarray(as_token(drive, f"input {name!r}"))
        if value.shape[:1] == self._times.shape:
            return value
        if value.ndim:
            self.vectors.append(name)
        return np.broadcast_to(value, (len(self._times), *value.shape))

    def _call(self, port: str, time: float) -> Token:
        return as_token(self._functions[port](float(time)), f"input {self._names[port]!r}")

    def _value(self, port: str, time: float) -> Token:
        value = self._call(port, time)
        if value.shape != self._shapes[port]:
            raise DataError(
                f"input {self._names[port]!r} has shape {self._shapes[port]} at the start, and "
                f"{value.shape} at time {time:g}. Return one shape."
            )
        return value

    @property
    def has_functions(self) -> bool:
        return bool(self._functions)

    def changes(self) -> list[int]:
        """The samples at which a held input takes a new value, from the first on."""
        is_new = np.arange(len(self._times)) == 0
        for samples in self._samples.values():
            is_new[1:] |= np.any(samples[1:] != samples[:-1], axis=tuple(range(1, samples.ndim)))
        return list(map(int, np.flatnonzero(is_new)))

    def at(self, time: float, k: int) -> dict[str, Token]:
        """The inputs at one time."""
        values = {port: samples[k] for port, samples in self._samples.items()}
        for port in self._functions:
            values[port] = self._value(port, time)
        return values

    def over(self, times: Array, k: int | slice) -> dict[str, Array]:
        """The inputs at several times, which share a sample or have one each."""
        held = {
            port: np.broadcast_to(samples[k], (len(times), *samples.shape[1:]))
            for port, samples in self._samples.items()
        }
        return held | {p: np.array([self._value(p, t) for t in times]) for p in self._functions}

    def first_not_finite(self, time: float, k: int) -> str | None:
        """The name of an input that is infinite or NaN."""
        values = self.at(time, k).items()
        return next((self._names[p] for p, value in values if not np.isfinite(value).all()), None)
