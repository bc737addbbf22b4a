"""The Kalman predictor of the book: one array, and the inverse of the outer factor that it gives."""

from __future__ import annotations

import numpy as np

from flowgraph.architectures.orthogonal import at_level
from flowgraph.model.errors import DataError, ShapeError
from flowgraph.model.graph import Graph
from flowgraph.model.primitives import require
from flowgraph.model.tokens import Array, Token
from flowgraph.model.wire import Wire
from flowgraph.nodes import RQ, Block, Gain, Stack, Sum, TriangularSolve, Unblock
from flowgraph.systems.factored import Factored, factored
from flowgraph.systems.gaussian import GaussianModel, input_matrices
from flowgraph.systems.matrices import assemble, is_ragged, zeros_like

_USE_THE_FILTER = "Use architectures.kalman, or fg.kalman_filter."


def kalman_predictor(model: GaussianModel, *, level: str = "block") -> Graph:
    """The square-root Kalman predictor, as in the book's equation (11.6) and figure 11.4.

    One RQ factorization a sample gives the next root ``M`` and the blocks of the outer factor::

        [A M  G √Q  0 ]   [0  M'  Bo]
        [C M   0    √R] = [0  0   Do] V

    The inverse of that factor is the predictor: ``e = Do^-1 (y - C x)`` and ``x' = A x + Bo e``.

    Parameters
    ----------
    model : GaussianModel
        It may be complex, vary with time, and have a known input. As in the book, ``P0`` is
        finite, and noise reaches every output. For an output that may be known beforehand, a
        diffuse start, gaps in ``y`` or sizes that change, use `kalman`.
    level : {"block", "rotor"}
        Whether the factorization is one node, or an array of rotors.

    Returns
    -------
    Graph
        Input ``y``, and ``u`` if the model has ``B`` or ``D``. At sample k, the output
        ``predicted`` is the mean of ``x[k]`` given ``y[0..k-1]``, and ``M M'`` is its covariance.
        ``Do Do'`` is the covariance of the innovation, ``e`` is the innovation made white, and
        ``Bo`` is the gain on ``e``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> model = fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1)
    >>> result = fg.run(fg.architectures.kalman_predictor(model), {"y": [1, 2, 3]})
    >>> result["predicted"][:, 0]
    array([0. , 0.5, 1.4])
    >>> result["M"][:, 0, 0] ** 2
    array([1. , 1.5, 1.6])
    """
    parts = _as_in_the_book(model)
    n, m, A, C = parts.n, parts.m, Gain(parts.A), Gain(parts.C)
    noises = {"G√Q": parts.noise, "√R": parts.sensor_noise}
    pre_array = Block([["AM", "G√Q", 0], ["CM", 0, "√R"]], given=noises)
    factorize = at_level(RQ(), level, _occupied(parts))
    post_array = Unblock([[0, "M'", "Bo"], [0, 0, "Do"]], rows=[n, m], columns=[-1, n, m])

    g = Graph("kalman_predictor")
    y = g.input("y")

    M = g.state(parts.root, name="M")
    pre = pre_array(A(M, name="A M"), C(M, name="C M"), name="pre-array")
    M.next, Bo, Do = post_array(factorize(pre, name="RQ"), name="post-array")

    x = g.state(parts.x0, name="x")
    if input_matrices(model) is None:
        Ax, Cx = A(x, name="A x"), C(x, name="C x")
    else:
        Ax, Cx = _with_known_input(parts, x, g.input("u"))
    e = TriangularSolve()(Do, Innovation()(y, Cx), name="Do⁻¹")
    x.next = following = Ax + Bo @ e

    for name, wire in {"predicted": x, "M": M, "Bo": Bo, "Do": Do, "e": e}.items():
        g.output(name, wire)
    g.geometry.explain("update of the covariance's root", Do)
    g.geometry.explain("measurement update", e)
    g.geometry.explain("time update", following)
    return g


class Innovation(Sum):
    """The difference ``y - C x``, which refuses a sample that is not complete."""

    def __init__(self) -> None:
        super().__init__("+-")

    def _add(self, *terms: Token) -> Token:
        y, expected = terms
        if np.atleast_1d(y).shape != expected.shape:
            raise ShapeError(
                f"a sample of y has shape {y.shape}. Give samples of shape {expected.shape}, with "
                "time along axis 0: one sample is [[...]]."
            )
        require(
            np.all(np.isfinite(y)),
            message=f"y holds NaN or infinity, and the predictor takes no gaps. {_USE_THE_FILTER}",
        )
        return y - expected


def _as_in_the_book(model: GaussianModel) -> Factored:
    """The factors of a model, if its ``Do`` is sure to have an inverse and its ``M`` is finite."""
    parts = factored(model)
    if parts.is_diffuse:
        raise DataError(f"P0 is diffuse, and the predictor needs a finite root. {_USE_THE_FILTER}")
    if parts.has_exact_outputs:
        raise DataError(f"R is singular, so Do may have no inverse. {_USE_THE_FILTER}")
    if parts.is_padded or any(is_ragged(x) for x in (model.B, model.D) if x is not None):
        raise DataError(f"the sizes of the model change, or are zero. {_USE_THE_FILTER}")
    return parts


def _occupied(parts: Factored) -> Array:
    """Where the pre-array is not always zero."""
    n, m, p = parts.n, parts.m, parts.p
    noise = np.tri(n, p) if parts.model.G is None else np.ones((n, p))
    rows = [
        [np.ones((n, n)), noise, np.zeros((n, m))],
        [np.ones((m, n)), np.zeros((m, p)), np.tri(m)],
    ]
    return np.block(rows).astype(bool)


def _with_known_input(parts: Factored, x: Wire, u: Wire) -> tuple[Wire, Wire]:
    """``A x + B u`` and ``C x + D u``, each as one product."""
    inputs = input_matrices(parts.model)
    assert inputs is not None
    B = zeros_like(parts.A, inputs) if parts.B is None else parts.B
    D = zeros_like(parts.C, inputs) if parts.D is None else parts.D
    both = Stack()(x, u)
    return (
        Gain(assemble([[parts.A, B]]))(both, name="A x + B u"),
        Gain(assemble([[parts.C, D]]))(both, name="C x + D u"),
    )
