"""Calls of every function in the table of numpy functions, each on a matrix of 3 by 4 or more."""

import numpy as np

KNOTS = np.array([-1.5, -1.0, 0.0, 0.25, 1.0, 3.0])
LEVELS = np.array([2.0, -0.0, 1.0, 1.0, -3.0, 0.5])
LONG = np.linspace(-2, 2, 1001) ** 3


def square(x):
    return x[:, : len(x)] + np.diag(np.arange(len(x)) % 3 * 4.0)[::-1]


def definite(x):
    return x @ x.conj().T + np.eye(len(x))


def index(x, length):
    """Whole numbers from -length up to length, which small changes of x leave as they are."""
    return np.floor(np.tanh(np.nan_to_num(x.real)) * (length - 0.75) + 0.25).astype(int)


ANY_TYPE = """
np.array_split(x, 2, axis=1)[1]
np.atleast_1d(x[0, 0]) + np.atleast_2d(x[0])
np.block([[x, x[:, :1]], [x[:1], 0]])
np.broadcast_to(x[0], (2, x.shape[1]))
np.column_stack([x[0], x[1]])
np.concatenate([x, np.ones((1, x.shape[1]))])
np.copy(x) + x.copy()
np.delete(x, 1, 0)
np.diag(np.diagonal(x), 1)
np.dstack([x, x]) + np.expand_dims(x, 2)
np.flip(x) + np.fliplr(x) + np.flipud(x)
np.hstack(np.hsplit(x, [1])[::-1]) + np.vstack(np.vsplit(x, [1])[::-1])
np.moveaxis(np.stack([x, -x]), 0, 2) + np.swapaxes(x.mT, 0, 1)[..., None]
np.ravel(x, order="F") + np.reshape(np.transpose(x), -1) * 2 + x.flatten()
np.repeat(x, 2, axis=0) + np.tile(x, (2, 1))
np.roll(np.tril(x), 1) + np.triu(x, 1)
np.squeeze(np.split(x, [1])[0])
np.fft.fftshift(x) + np.fft.ifftshift(x, axes=1)
np.take(x, [0, -1, 7], mode="wrap")
np.take(x, index(x[0], len(x)), axis=0)
np.take(x, index(x[:2], 40), axis=1, mode="wrap")
x.take(index(x[0, 0], 400), mode="clip")
x[index(x[0, 0], len(x))]
x[0][index(x, x.shape[1])]
x[index(x[0], len(x)), index(x[1], x.shape[1])]
x[1:, index(x[0, :2], x.shape[1])]
x[None, ..., index(x[0, 0], x.shape[1])]
x[[0, 2], index(x[0, 0], x.shape[1])]
np.where(x.real > 0, x, 2.0)
np.sum(x) + np.sum(a=x, axis=0, keepdims=True) + np.sum(x[0, 0])
np.prod(x, axis=1)
np.max(x, 0) + np.amax(x)
np.min(x, 1) + np.amin(x, (0, 1))
np.all(x, 0) + 2 * np.any(x.real > 1)
np.cumsum(x)
x.cumsum(axis=0)
np.cumprod(x, 1)
np.maximum.accumulate(x, axis=1)
np.argmax(x) + np.argmin(x, axis=0)
x.argmax(axis=1, keepdims=True)
x[0][np.argmin(abs(x[1]))]
np.mean(x, 1) + x.mean()
np.var(x, axis=0, ddof=1) + np.std(x)
np.trace(x, 1)
np.diff(x)
np.diff(x, 2, axis=0, prepend=0.0, append=x[:1])
np.diff(x.real > 0)
np.sort(x)
np.sort(x, axis=0) + np.sort(x[0])
np.sort(x, axis=None)
np.median(x)
np.median(x, axis=0, keepdims=True)
np.median(x, axis=1)
np.clip(x, -0.5, 1)
np.round(x) + np.around(x, 2) + (40 * x).round(-1)
np.angle(x, deg=True)
np.sinc(x)
np.polyval([1, -2, 0.5], x)
np.polyval(x[0], x[1:, 0]) + np.polyval(x[1], 0.5)
np.nan_to_num(x)
np.nan_to_num(x, nan=2.0, posinf=3, neginf=-4)
np.isclose(x, x[0], atol=0.5) + 2 * np.isclose(x, x[::-1], equal_nan=True)
np.select([x.real > 1, x[0].real < 0], [x, x[0, 0]], default=-1)
np.full_like(x, 2.5) + np.full_like(x[0], x[1, 1]) + np.zeros_like(x) + np.ones_like(x, dtype=int)
np.append(x, x[0, 0])
np.pad(x, 2)
np.pad(x, ((1, 0), (2, 3)), constant_values=(x[0, 0], 1))
np.pad(x, 5, "reflect") + np.pad(x, 5, mode="edge") + np.pad(x, 5, "wrap")
np.pad(x[0], (0, 3), "symmetric")
np.dot(x, x[0]) + np.dot(x[0, 0], x[1, 1])
np.dot(np.stack([x, 2 * x]), np.stack([x.T, -x.T]))
np.stack([x, 2 * x]) @ x.T
x[0] @ np.stack([x.T, -x.T]) + np.stack([x, 2 * x]) @ x[1]
np.inner(x, x[:2]) + np.inner(x[0], x[1])
np.vdot(x, x[::-1]) + np.vecdot(x, x[0])
np.outer(x[0], x[:, 1])
np.kron(x[:2, :3], x) + np.kron(x[0, :3], np.ones((2 * len(x), x.shape[1])))
np.cross(x[:, :3], x[0, 1:4])
np.cross(x[:3], [1.0, 2.0, 3.0], axis=0)
np.convolve(x[0], x[1, :3])
np.convolve(x[0], x.ravel(), "same")
np.convolve(x.ravel(), x[0], mode="full")
np.convolve(x.ravel(), [0.5, 0.25, 1, 2], mode="valid")
np.linalg.solve(square(x), x[:, -1])
np.linalg.solve(square(x), x)
np.linalg.solve(square(np.ones(x.shape)) + np.eye(len(x)) / 2, x)
np.linalg.solve(np.stack([square(x), square(-x)]), x[:, :1])
np.linalg.inv(square(x))
np.linalg.det(square(x))
np.linalg.det(np.stack([x[:2, :2], x[1:3, 1:3]]))
np.linalg.cholesky(definite(x))
np.linalg.cholesky(definite(x), upper=True)
np.linalg.norm(x) + np.linalg.norm(x, "fro") + np.linalg.norm(x, 2, axis=0, keepdims=True)
np.linalg.norm(x, 1) + 2 * np.linalg.norm(x, np.inf) + 4 * np.linalg.norm(x, -1)
np.linalg.norm(x[0], 1) + 2 * np.linalg.norm(x[0], np.inf) + np.linalg.norm(x, 3, 1)
np.linalg.norm(x, 2)
np.fft.fft(x)
np.fft.fft(x, 7, axis=0, norm="ortho")
np.fft.ifft(x.ravel()) + np.fft.ifft(x.ravel(), norm="forward")
np.fft.irfft(x)
np.fft.irfft(x, 9, 0, "ortho")
np.real(x) - np.imag(x) + np.sign(x) + abs(x)
x * np.ndim(x) * np.size(x, 1) * np.shape(x)[0] * (np.iscomplexobj(x) + 2 * np.isrealobj(x))
x**2 + x[0, 0] ** 3 + x**-1
(x[0, 0] + 9) ** 0.5 + (x + 9) ** 0.5 + 2.0**x
"""

REAL_ONLY = """
np.fft.rfft(x)
np.fft.rfft(x, n=5, axis=0, norm="forward")
np.fft.irfft(np.fft.rfft(x) * 1j, x.shape[1])
abs(np.fft.rfft(x[0]))
x.clip(min=0)
x.clip(0) + np.clip(x, None, 1)
np.clip(x, 0, 1)
np.clip(x[0, 0], 0, 1)
np.clip(x, x[0], 1) + np.clip(0.5, x[0, 0], x[0, 1])
np.interp(x, KNOTS, LEVELS)
np.interp(x[0, 0], KNOTS, LEVELS, left=-7, right=x[0, 1])
np.interp(x, KNOTS, LEVELS * (1 + 2j), right=1j)
np.interp(3 * x, KNOTS, LEVELS, period=2.1)
np.interp(x, LONG, np.sin(LONG))
np.interp(x, [0.5], [2.0], left=1)
np.interp(KNOTS, np.sort(x[0]), x[1])
np.interp(x[2], x[0], x[1], period=1.5)
np.argsort(x) * x + np.argsort(x, axis=0, kind="stable")
np.take(x, np.argsort(np.floor(x), axis=None, stable=True))
np.searchsorted(KNOTS, x) * x + np.searchsorted(np.sort(x[0]), x[1], side="right")
np.digitize(np.floor(x), KNOTS) * x + np.digitize(np.floor(x), KNOTS, right=True)
np.stack(divmod(x, 0.75))
round(x[0, 0], 1)
x.astype(complex) + x.astype(bool) + (x > 0).astype(float)
np.ldexp(x, index(x[0], 9))
"""


def cases(text):
    return {source: eval(f"lambda x: {source}") for source in text.strip().splitlines()}


COMPLEX_CASES = cases(ANY_TYPE)
REAL_CASES = COMPLEX_CASES | cases(REAL_ONLY)


def assert_same(found, expected, tolerance=1e-14, *, floor=0.0, signs=True, name=""):
    """Equal entry by entry, in both parts, with the same NaN, infinities and signs of zeros."""
    found = np.atleast_1d(found)
    expected = np.atleast_1d(expected).astype(found.dtype)
    assert found.shape == expected.shape
    size = np.where(np.isfinite(abs(expected)), abs(expected), 0)
    for ours, theirs in ((found.real, expected.real), (found.imag, expected.imag)):
        near = np.isclose(ours, theirs, tolerance, floor + tolerance * size, equal_nan=True)
        if signs:
            near &= (theirs != 0) | (ours != 0) | (np.signbit(ours) == np.signbit(theirs))
        assert near.all(), (found[~near][:3], expected[~near][:3], np.argwhere(~near)[:3], name)
