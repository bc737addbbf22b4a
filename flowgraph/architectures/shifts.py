"""What steers a QR or QZ sweep: the shift, the bulge that it starts, and deflation.

The formulas are those of a pencil ``A - z B``, and a single matrix has ``B = I``. A shift is the
three numbers ``[alpha, omega, beta]``. It stands for ``alpha / beta``, or, if ``omega`` is not zero,
for the pair ``(alpha ± j omega) / beta``, which keeps a real matrix real. Nothing is divided by
``beta``, and whatever is squared is scaled first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from flowgraph.architectures.iteration import divisor
from flowgraph.model.node import Node, function, node
from flowgraph.model.primitives import conjugate, is_complex, rough_size, select, squared_size
from flowgraph.model.tokens import Token

# Any offset breaks the symmetry of a matrix such as a cyclic shift. This one is Wilkinson's.
_EXCEPTIONAL = 0.75 + 0.6614j
_SHORT_WORDS = 1e-11  # a relative error far above what thousands of sweeps in float64 gather


def _is_pencil(planes: Token) -> bool:
    return len(planes) == 4


def _pencil(planes: Token) -> tuple[Token, Token]:
    B = np.triu(planes[1]) if _is_pencil(planes) else np.eye(planes.shape[1])
    return np.triu(planes[0], -1), B


class _Blocks(NamedTuple):
    """For each 2x2 block on the diagonal, ``M = (A / a) adj(B / b)`` and ``det(B / b)``.

    So the eigenvalues of a block are those of ``M``, times ``a / (b det)``.
    """

    m21: Token
    m22: Token
    half_gap: Token  # (m11 - m22) / 2
    coupling: Token  # m12 m21
    det: Token
    a: Token
    b: Token

    @property
    def discriminant(self) -> Token:
        discriminant: Token = self.half_gap * self.half_gap + self.coupling
        return discriminant


def _scaled_blocks(matrix: Token) -> tuple[Token, Token]:
    """The four entries of each block, by rows and at most about 1, and what they were divided by."""
    diagonal = np.diagonal(matrix)
    entries = [diagonal[:-1], np.diagonal(matrix, 1), np.diagonal(matrix, -1), diagonal[1:]]
    size = divisor(np.max(rough_size(np.stack(entries)), axis=0))
    return np.stack(entries) / size, size


def _blocks(A: Token, B: Token) -> _Blocks:
    ((a11, a12, a21, a22), a), ((b11, b12, _, b22), b) = _scaled_blocks(A), _scaled_blocks(B)
    m11, m12, m21, m22 = a11 * b22, a12 * b11 - a11 * b12, a21 * b22, a22 * b11 - a21 * b12
    return _Blocks(m21, m22, (m11 - m22) / 2, m12 * m21, b11 * b22, a, b)


def _unfinished(A: Token, blocks: _Blocks) -> Token:
    """Which subdiagonal entries have yet to vanish. That of a complex pair in a real matrix stays."""
    below = np.diagonal(A, -1)
    unfinished: Token = below != 0
    if not is_complex(A):
        padded = np.hstack([0.0, below, 0.0])
        is_alone = (padded[:-2] == 0) & (padded[2:] == 0)
        unfinished = unfinished & ~(is_alone & (blocks.discriminant < 0) & (blocks.det != 0))
    return unfinished


@node
def next_shift(planes: Token, tenth: Token) -> Token:
    """The eigenvalue of the last unfinished 2x2 block that is nearest to its corner, or both.

    Every tenth sweep takes an exceptional shift, in case those have fallen into a cycle.
    """
    A, B = _pencil(planes)
    if len(A) == 1:
        return np.zeros(3)
    blocks = _blocks(A, B)
    unfinished = np.where(_unfinished(A, blocks), 1.0, 0.0)
    is_last = unfinished * np.cumsum(unfinished[::-1])[::-1] == 1
    last = _Blocks(*(np.sum(np.where(is_last, each, 0.0)) for each in blocks))

    usual, exceptional = _wilkinson(last), _exceptional(last)
    homogeneous = np.hstack([np.where(tenth != 0, exceptional, usual), last.det])
    homogeneous = homogeneous / divisor(np.max(rough_size(homogeneous)))
    finite = homogeneous * np.stack([last.a, last.a, last.b])
    # A zero on the diagonal of B is an infinite eigenvalue. Any finite shift moves it to the top.
    zero = np.hstack([0.0, 0.0, divisor(np.max(rough_size(B)))])
    return np.where(last.det == 0, zero, finite)


def _wilkinson(block: _Blocks) -> Token:
    gap, discriminant = block.half_gap, block.discriminant
    root = np.sqrt(discriminant if is_complex(gap) else abs(discriminant))
    far = gap + select((conjugate(gap) * root).real < 0, -root, root)
    nearest = np.stack([block.m22 - block.coupling / select(far == 0, 1.0, far), 0.0])
    if is_complex(gap):
        return nearest
    return np.where(discriminant < 0, np.stack([block.m22 + gap, root]), nearest)


def _exceptional(block: _Blocks) -> Token:
    size = abs(block.m21)
    if is_complex(block.m22):
        return np.stack([block.m22 + _EXCEPTIONAL * size, 0.0])
    return np.stack([block.m22 + _EXCEPTIONAL.real * size, _EXCEPTIONAL.imag * size])


class Bulge(Node):
    """The column that the bank on the lines from ``k`` has to press: the bulge, or a new one.

    A new one starts wherever the Hessenberg form has split, so the array needs no window.
    """

    def __init__(self, k: int) -> None:
        self.k = k

    @property
    def label(self) -> str:
        return "bulge"

    @function(writes="out")
    def steer(self, planes: Token, shift: Token) -> Token:
        k, (A, B) = self.k, _pencil(planes)
        x = _first_column(A[k : k + 3, k : k + 2], B[k : k + 3, k : k + 2], shift)
        if k:
            bulge = planes[0, k : k + 3, k - 1]
            x = np.where(np.all(bulge == 0), x, bulge)
        column: Token = x[:, None] / divisor(np.max(rough_size(x)))
        return column


def _first_column(A: Token, B: Token, shift: Token) -> Token:
    """The direction of ``p(A B⁻¹) e1``, where the shifts are the roots of ``p``."""
    a = divisor(np.maximum(np.max(rough_size(A)), np.max(rough_size(shift[:2]))))
    b = divisor(np.maximum(np.max(rough_size(B)), rough_size(shift[2])))
    A, B, alpha, omega, beta = A / a, B / b, shift[0] / a, shift[1] / a, shift[2] / b

    shifted, det = beta * A - alpha * B, B[0, 0] * B[1, 1]
    once = shifted[:, 0]
    solved = np.stack([B[1, 1] * once[0] - B[0, 1] * once[1], B[0, 0] * once[1]])
    twice = shifted @ solved + omega * omega * det * B[:, 0]
    return select((omega == 0) | (det == 0), once, twice)


def _noise(planes: Token) -> Token:
    """The error that short words or coarse angles have put into A. No sweep gets an entry below it.

    It shows in the lengths of the rows of the unitary factor, and in what is left of the bulge.
    """
    size = np.max(rough_size(planes[0]))
    stretch = np.max(abs(np.sum(squared_size(planes[-1]), axis=1) - 1))
    noise = np.maximum(stretch * size, np.max(rough_size(np.tril(planes[0], -2))))
    return select(noise > _SHORT_WORDS * size, noise, 0.0)


class Deflate(Node):
    """Set what has become negligible to zero, and say whether the form is complete."""

    def __init__(self, tol: float) -> None:
        self.coefficients = {"tol": tol}

    @property
    def label(self) -> str:
        return "deflate"

    @function(writes=("out", "done"))
    def deflate(self, planes: Token, tol: Token) -> tuple[Token, np.bool_]:
        A, B = _pencil(planes)
        if len(A) == 1:
            return planes, np.True_
        on, below = rough_size(np.diagonal(A)), rough_size(np.diagonal(A, -1))
        padded = np.hstack([0.0, below, 0.0])
        beside = np.max(np.stack([on[:-1], on[1:], padded[:-2], padded[2:]]), axis=0)
        is_gone = below <= np.maximum(tol * beside, _noise(planes))
        A = np.triu(A) + np.diag(np.where(is_gone, 0.0, np.diagonal(A, -1)), -1)
        if _is_pencil(planes):
            is_negligible = rough_size(B) <= tol * np.max(rough_size(B))
            B = np.where(is_negligible & np.eye(len(B), dtype=bool), 0.0, B)
        forms = [A, B] if _is_pencil(planes) else [A]
        return np.stack([*forms, *planes[len(forms) :]]), ~np.any(_unfinished(A, _blocks(A, B)))
