"""Two more ways to a QR factorization: generalized rotations, and Gram-Schmidt."""

from __future__ import annotations

import numpy as np

from flowgraph.model.errors import DataError, ShapeError, whole
from flowgraph.model.node import Node, Traits, function
from flowgraph.model.primitives import conjugate, rough_size, safe_scale, select, squared_size
from flowgraph.model.tokens import Token

_ROUNDING = 16 * float(np.finfo(float).eps)  # what projecting a column can leave of it


def _direction(vector: Token) -> tuple[Token, Token]:
    """A vector over its norm, and that norm, safe from overflow. Zeros stay zeros."""
    scale = safe_scale(np.max(np.hstack([0.0, rough_size(vector)])))
    scaled = vector * scale
    norm = np.sqrt(np.sum(squared_size(scaled)))
    return scaled / select(norm == 0, 1.0, norm), norm / scale


class GeneralizedRotor(Node):
    """A rotor on whole vectors, which turns one onto an axis in one step. Ports: ``inp`` to ``out``.

    It is the rotation (10.1) of the book, in the plane of the vector and the axis. ``v`` (vectoring)
    turns a vector onto the axis, where it keeps its norm and the sign or phase of that entry.
    ``r`` (rotating) turns another vector by the last such rotation. ``-`` lets one through.

    Parameters
    ----------
    n : int
        The length of the vectors.
    trace : str
        The order of the functions, as for a `Rotor`.
    pivot : int
        The axis. The entries before it take no part.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("y", fg.nodes.GeneralizedRotor(3, "v r")(g.input("x")))
    >>> fg.run(g, {"x": [[1, 2, 2], [3, 0, 0]]})["y"].round(9)
    array([[ 3.,  0.,  0.],
           [ 1., -2., -2.]])
    """

    trace: str

    def __init__(self, n: int, trace: str = "v", *, pivot: int = 0) -> None:
        self.n, self.pivot = whole("the length of the vectors", n, 1), whole("the pivot", pivot)
        if pivot >= n:
            raise DataError(f"the pivot is {pivot}, in vectors of length {n}. Keep it below that.")
        self.trace = trace
        self.state = np.eye(1, n - pivot)[0]  # u, the unit vector that is turned onto the axis
        self._traits = Traits(settings_only="v" not in trace)

    @property
    def label(self) -> str:
        return f"rotate: {self.trace}"

    @function(writes="out")
    def v(self, state: Token, inp: Token) -> tuple[Token, Token]:
        ahead, a = self._parts(inp)
        (direction, norm), (sign, size) = _direction(a), _direction(a[:1])
        phase = select(size == 0, 1.0, sign[0])
        u = np.hstack(
            [select(norm == 0, 1.0, abs(direction[0])), direction[1:] * np.conjugate(phase)]
        )
        return u, np.hstack([ahead, norm * phase, np.zeros(len(a) - 1)])

    @function(writes="out")
    def r(self, state: Token, inp: Token) -> tuple[Token, Token]:
        (ahead, x), u = self._parts(inp), state
        inner = np.sum(conjugate(u[1:]) * x[1:])
        turned = [u[0] * x[0] + inner, x[1:] - u[1:] * (x[0] + inner / (1 + u[0]))]
        return state, np.hstack([ahead, *turned])

    @function(writes="out")
    def idle(self, inp: Token) -> Token:
        return inp

    def _parts(self, inp: Token) -> tuple[Token, Token]:
        if inp.shape != (self.n,):
            raise ShapeError(
                f"the rotor turns vectors of length {self.n}, but got shape {inp.shape}. Stream a "
                "matrix past it with ToColumns."
            )
        return inp[: self.pivot], inp[self.pivot :]


class GramSchmidt(Node):
    """``inp = q @ out``, with orthonormal columns in ``q``. Ports: ``inp`` to ``out, q``.

    ``q`` has the shape of ``inp``, and ``out`` is an upper triangle with a non-negative diagonal.
    A column that depends on those before it leaves a column of zeros in ``q``, and a row of zeros
    in ``out``. Each column is projected twice, which keeps ``q`` orthonormal to rounding.

    Parameters
    ----------
    tol : float
        A column counts as dependent when those before it leave at most this part of it.

    Examples
    --------
    >>> import flowgraph as fg
    >>> g = fg.Graph()
    >>> g.output("q", fg.nodes.GramSchmidt()(g.input("matrix")).q)
    >>> fg.run(g, {"matrix": [[[3, 6, 1], [4, 8, 0]]]})["q"][0].round(9)
    array([[ 0.6,  0. ,  0.8],
           [ 0.8,  0. , -0.6]])
    """

    def __init__(self, *, tol: float = _ROUNDING) -> None:
        if not (isinstance(tol, int | float) and 0 <= tol < 1):
            raise DataError(f"tol is {tol!r}. Give a small number, from 0 up to 1.")
        self.coefficients = {"tol": tol}

    @property
    def label(self) -> str:
        return "Gram-Schmidt"

    @function(writes=("out", "q"))
    def orthogonalize(self, inp: Token, tol: Token) -> tuple[Token, Token]:
        if inp.ndim != 2:
            raise ShapeError(f"expected a matrix, but got shape {inp.shape}. Reshape it first.")
        count = inp.shape[1]
        Q, R = inp[:, :0], np.zeros((count, 0))
        for j in range(count):
            a, size = _direction(inp[:, j])
            first = conjugate(Q.T) @ a
            once = a - Q @ first
            second = conjugate(Q.T) @ once
            q, left = _direction(once - Q @ second)
            # If the second projection still took most of it, then the first had left only rounding.
            is_dependent = (left <= tol) | (2 * left < _direction(once)[1])
            r = np.hstack(
                [first + second, select(is_dependent, 0.0, left), np.zeros(count - j - 1)]
            )
            Q = np.hstack([Q, np.where(is_dependent, 0.0, q)[:, None]])
            R = np.hstack([R, size * r[:, None]])
        return R, Q
