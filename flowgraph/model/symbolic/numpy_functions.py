"""The one table of the numpy that works on stand-ins, and so compiles and has derivatives.

It consists of `UFUNCS`, `REARRANGING`, the keys of `FUNCTIONS`, and ``np.where``.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable

import numpy as np

from flowgraph.model.symbolic.formulas import (
    entrywise,
    indexing,
    interpolation,
    matrices,
    products,
    reductions,
    transforms,
)
from flowgraph.model.symbolic.formulas.operands import operand
from flowgraph.model.symbolic.refusal import Refusal
from flowgraph.model.tokens import Token

__all__ = ["FUNCTIONS", "PRODUCTS", "REARRANGING", "UFUNCS", "Refusal"]

PRODUCTS: dict[np.ufunc, Callable[[Token, Token], Token]] = {
    getattr(np, formula.__name__): formula
    for formula in (products.vecdot, products.matvec, products.vecmat)
    if hasattr(np, formula.__name__)  # the last two came with numpy 2.2
}
"""The ufuncs that are forms of ``np.matmul``."""

UFUNCS: set[np.ufunc] = {
    getattr(np, name)
    for name in (
        "absolute add arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil conjugate "
        "copysign cos cosh deg2rad degrees divide equal exp exp2 expm1 fabs float_power floor "
        "floor_divide fmax fmin fmod greater greater_equal heaviside hypot isfinite isinf isnan less "
        "less_equal log log10 log1p log2 logaddexp logaddexp2 logical_and logical_not logical_or "
        "logical_xor matmul maximum minimum multiply negative nextafter not_equal positive power "
        "rad2deg radians reciprocal remainder rint sign signbit sin sinh spacing sqrt square "
        "subtract tan tanh trunc"
    ).split()
} | set(PRODUCTS)
"""All of numpy's ufuncs that take floats and give one result.

Inside a node, ``divmod`` works too, and so do the bitwise ones and ``ldexp`` on whole numbers.
"""

REARRANGING: set[Callable[..., object]] = {
    getattr(np, name)
    for name in (
        "array_split atleast_1d atleast_2d block broadcast_to column_stack concatenate copy delete "
        "diag diagonal dstack expand_dims flip fliplr flipud hsplit hstack moveaxis ravel repeat "
        "reshape roll split squeeze stack swapaxes take tile transpose tril triu vsplit vstack"
    ).split()
} | {np.fft.fftshift, np.fft.ifftshift}
"""These only move the entries of their first argument, and fill in zeros.

Their other arguments are fixed, except for the indexes of ``np.take``.
"""

FUNCTIONS: dict[Callable[..., object], Callable[..., object]] = {
    np.sum: reductions.reduction(np.add),
    np.prod: reductions.reduction(np.multiply),
    np.max: reductions.reduction(np.maximum),
    np.amax: reductions.reduction(np.maximum),
    np.min: reductions.reduction(np.minimum),
    np.amin: reductions.reduction(np.minimum),
    np.all: reductions.reduction(np.logical_and),
    np.any: reductions.reduction(np.logical_or),
    np.cumsum: reductions.accumulation(np.add),
    np.cumprod: reductions.accumulation(np.multiply),
    np.argmax: reductions.position_of(np.maximum),
    np.argmin: reductions.position_of(np.minimum),
    np.mean: reductions.mean,
    np.var: reductions.var,
    np.std: reductions.std,
    np.trace: reductions.trace,
    np.diff: reductions.diff,
    np.sort: reductions.sort,
    np.argsort: reductions.argsort,
    np.median: reductions.median,
    np.clip: entrywise.clip,
    np.round: entrywise.rounded,
    np.around: entrywise.rounded,
    np.angle: entrywise.angle,
    np.sinc: entrywise.sinc,
    np.polyval: entrywise.polyval,
    np.nan_to_num: entrywise.nan_to_num,
    np.isclose: entrywise.isclose,
    np.select: entrywise.select,
    np.full_like: entrywise.full_like,
    np.zeros_like: functools.partial(entrywise.filled_with, 0),
    np.ones_like: functools.partial(entrywise.filled_with, 1),
    np.interp: interpolation.interp,
    np.searchsorted: interpolation.searchsorted,
    np.digitize: interpolation.digitize,
    np.append: indexing.append,
    np.pad: indexing.pad,
    np.dot: products.dot,
    np.inner: products.inner,
    np.vdot: products.vdot,
    np.outer: products.outer,
    np.kron: products.kron,
    np.cross: products.cross,
    np.convolve: products.convolve,
    np.linalg.solve: matrices.solve,
    np.linalg.inv: matrices.inv,
    np.linalg.det: matrices.det,
    np.linalg.cholesky: matrices.cholesky,
    np.linalg.norm: matrices.norm,
    np.fft.fft: transforms.fft,
    np.fft.ifft: transforms.ifft,
    np.fft.rfft: transforms.rfft,
    np.fft.irfft: transforms.irfft,
    np.real: lambda val: operand(val).real,
    np.imag: lambda val: operand(val).imag,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    np.size: lambda a, axis=None: np.size(np.broadcast_to(0, a.shape), axis),
    np.iscomplexobj: lambda x: x.dtype.kind == "c",
    np.isrealobj: lambda x: x.dtype.kind != "c",
}
"""The formula for each other function."""


@functools.cache
def accepts(formula: Callable[..., object], count: int, keywords: tuple[str, ...]) -> bool:
    """Whether a formula can be called with so many arguments and these keywords."""
    try:
        inspect.signature(formula).bind(*range(count), **dict.fromkeys(keywords))
    except TypeError:
        return False
    return True
