"""The numpy functions that can be traced, each in terms of ufuncs and rearrangements."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from flowgraph.model.primitives import conjugate, squared_size
from flowgraph.model.tokens import Token

Axes: TypeAlias = int | tuple[int, ...] | None


class Refusal(Exception):
    """A computation cannot be traced, or compiled. The message says why."""


REARRANGING: set[Callable[..., object]] = {
    getattr(np, name)
    for name in (
        "array_split atleast_1d atleast_2d block broadcast_to column_stack concatenate copy delete "
        "diag diagonal dstack expand_dims flip fliplr flipud hsplit hstack moveaxis ravel repeat "
        "reshape roll split squeeze stack swapaxes take tile transpose tril triu vsplit vstack"
    ).split()
}
"""These only move the entries of their first argument, and fill in zeros."""


def _reduction(ufunc: np.ufunc) -> Callable[..., Token]:
    return lambda x, axis=None, *, keepdims=False: ufunc.reduce(x, axis=axis, keepdims=keepdims)


def _mean(x: Token, axis: Axes = None, *, keepdims: bool = False) -> Token:
    total = np.sum(x, axis, keepdims=keepdims)
    mean: Token = total / (x.size // max(total.size, 1))
    return mean


def _norm(
    x: Token, ord: float | str | None = None, axis: Axes = None, keepdims: bool = False
) -> Token:
    if ord is not None and not (ord == 2 and (x.ndim == 1 or isinstance(axis, int))):
        raise Refusal("only the Euclidean np.linalg.norm is supported")
    norm: Token = np.sqrt(np.sum(squared_size(x * 1.0), axis, keepdims=keepdims))
    return norm


def _clip(x: Token, a_min: Token | None = None, a_max: Token | None = None) -> Token:
    x = x if a_min is None else np.maximum(x, a_min)
    return x if a_max is None else np.minimum(x, a_max)


def _filled(x: Token, value: int) -> Token:
    return np.full(x.shape, value, x.dtype)


FUNCTIONS: dict[Callable[..., object], Callable[..., Token]] = {
    np.sum: _reduction(np.add),
    np.prod: _reduction(np.multiply),
    np.max: _reduction(np.maximum),
    np.amax: _reduction(np.maximum),
    np.min: _reduction(np.minimum),
    np.amin: _reduction(np.minimum),
    np.all: _reduction(np.logical_and),
    np.any: _reduction(np.logical_or),
    np.mean: _mean,
    np.linalg.norm: _norm,
    np.clip: _clip,
    np.round: lambda x: np.rint(x),
    np.trace: lambda x: np.sum(np.diagonal(x), -1),
    np.dot: lambda a, b: np.matmul(a, b) if np.ndim(a) and np.ndim(b) else np.multiply(a, b),
    np.vdot: lambda a, b: conjugate(np.ravel(a)) @ np.ravel(b),
    np.outer: lambda a, b: np.reshape(a, (-1, 1)) * np.reshape(b, (1, -1)),
    np.append: lambda a, b, axis=None: np.concatenate([a, b], axis=axis),
    np.angle: lambda x: np.arctan2(x.imag, x.real),
    np.real: lambda x: x.real,
    np.imag: lambda x: x.imag,
    np.shape: lambda x: x.shape,
    np.ndim: lambda x: x.ndim,
    np.size: lambda x: x.size,
    np.iscomplexobj: lambda x: x.dtype.kind == "c",
    np.isrealobj: lambda x: x.dtype.kind != "c",
    np.zeros_like: lambda x: _filled(x, 0),
    np.ones_like: lambda x: _filled(x, 1),
}
