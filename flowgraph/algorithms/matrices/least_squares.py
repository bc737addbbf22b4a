"""Least squares of least norm, and determinants, by orthogonal transforms."""

from __future__ import annotations

import math

import numpy as np
import scipy
from numpy.typing import ArrayLike

from flowgraph.algorithms.matrices.evaluation import finite_outputs_of, respond
from flowgraph.algorithms.matrices.factorizations import inner_outer
from flowgraph.algorithms.matrices.gramians import column_sizes, external_factors
from flowgraph.algorithms.matrices.realization import Quasiseparable, Realization, parts_of
from flowgraph.architectures.adaptive import check_regularization
from flowgraph.architectures.chains import first_state, reversed_arrow
from flowgraph.architectures.orthogonal import is_rotor_level
from flowgraph.architectures.sweeps import largest_sizes, sweep
from flowgraph.architectures.triangles import back_substitution, gentleman_kung
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.node import Node
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.nodes import QR, TriangularSolve
from flowgraph.scheduler.run import run
from flowgraph.scheduler.stream import Stream
from flowgraph.systems import matrices as stagewise
from flowgraph.systems.connections import cascade, with_feedthrough
from flowgraph.systems.identification import finite_array
from flowgraph.systems.matrices import assemble, each_stage, total, zeros_like
from flowgraph.systems.state_space import as_causal, finite, without_first_state

_WIDEST_TRIANGLE = 24  # by default, dense matrices with more columns go to block nodes
_RANK_TOLERANCE = 1e-12


def lstsq(
    matrix: Realization | Quasiseparable | ArrayLike,
    b: ArrayLike,
    *,
    regularization: float = 0.0,
    tol: float | None = None,
    level: str | None = None,
    engine: str = "auto",
) -> Array:
    """The x of least norm that minimizes ``norm(matrix @ x - b)**2 + regularization * norm(x)**2``.

    Parameters
    ----------
    matrix : Realization, Quasiseparable or array_like
        Of any shape and rank.
    b : array_like
        A vector, or a matrix of right-hand sides.
    regularization : float
        The weight of the solution's squared norm.
    tol : float, optional
        A column counts as dependent when the others leave at most this part of its size.
    level : {"block", "rotor"}, optional
        Whether each step is one node, or an array of rotors.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    ndarray
        With as many axes as ``b``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> T = fg.Realization.from_bands({0: 1, -1: 2}, shape=(3, 3))
    >>> fg.lstsq(T, [1, 3, 3]).round(9)
    array([1., 1., 1.])
    """
    check_regularization(regularization)
    if isinstance(matrix, Realization | Quasiseparable):
        finite(parts_of(matrix)[0], "lstsq")
    else:
        matrix = finite_array(matrix, "matrix", 2)
    b = finite_array(b, "b", 1, 2)
    rows, columns = matrix.shape
    if len(b) != rows:
        raise DataError(
            f"b has shape {b.shape}, and the matrix {matrix.shape}. Give b {rows} rows."
        )
    right = b if b.ndim == 2 else b[:, None]
    if not (rows and columns and b.size):
        x = np.zeros((columns, right.shape[1]), np.result_type(matrix.dtype, b))
    elif isinstance(matrix, Realization | Quasiseparable):
        tol = stagewise.tolerance(tol, _RANK_TOLERANCE)
        x = _structured(matrix, right, math.sqrt(regularization), tol, level or "block", engine)
    else:
        small = min(rows, columns) + right.shape[1] <= _WIDEST_TRIANGLE
        arrays = _Dense(level or ("rotor" if small else "block"), engine, tol)
        x = arrays.solve(matrix, right, math.sqrt(regularization))
    if not np.isfinite(x).all():
        raise DataError("the solution overflows: it has entries beyond 1e308. Scale the problem.")
    return x if b.ndim == 2 else x[:, 0]


def _made_causal(matrix: Realization | Quasiseparable) -> tuple[Realization | None, Realization]:
    """A unitary U, if one is needed, and the triangular ``U @ matrix``."""
    if isinstance(matrix, Realization):
        return None, matrix
    numerator, unitary = external_factors(matrix.anticausal.H, side="right")
    # The numerator is U times the anti-causal part, and shares its A and C with U.
    product = cascade(unitary, matrix.causal, into=numerator.B)
    return unitary, with_feedthrough(product, total(product.D, numerator.D))


def _structured(
    matrix: Realization | Quasiseparable,
    b: Array,
    damping: float,
    tol: float,
    level: str,
    engine: str,
) -> Array:
    right = stagewise.to_samples(b, parts_of(matrix)[0].D, 0)
    unitary, triangular = _made_causal(matrix)
    sizes = None
    if unitary is not None:
        right, sizes = (
            respond(unitary, right, engine),
            stagewise.staged(total(*map(column_sizes, parts_of(matrix)))),
        )
    del unitary
    order = 1 if triangular.causal else -1
    T, right = as_causal(triangular), right[::order]
    if damping:
        penalty = each_stage(lambda run: damping * run, stagewise.identity_like(T.T.D))
        C, D = assemble([[T.C], [zeros_like(penalty, T.C)]]), assemble([[T.D], [penalty]])
        T, right = (
            T.with_matrices(T.A, T.B, C, D),
            stagewise.staged(assemble([[right], [zeros_like(penalty, right)]])),
        )
    x = _pseudo_inverse(T, right, sizes, tol, level, engine)
    x = stagewise.keep(x, stagewise.every(T.D, 1), stagewise.every(x, 1))
    return stagewise.from_samples(x[::order], b.shape[1:])


def _pseudo_inverse(
    T: Realization, b: Stages, sizes: Stages | None, tol: float, level: str, engine: str
) -> Stages:
    """With ``T = U To V``, apply ``V' To^-1 U'``. Zero lines stay in place throughout."""
    graph = sweep(T, level, tol, outputs=("Co", "Do"), right=b, sizes=sizes)
    Co, Do, c = (stages[::-1] for stages in finite_outputs_of(graph, engine).values())
    A, B = T.A, T.B
    if is_rotor_level(level):
        n, m, _ = largest_sizes(T)
        A, B = stagewise.padded(A, n, n), stagewise.padded(B, n, m)
    outer = T.with_matrices(A, B, Co, Do)
    start = np.zeros((first_state(outer), b[0].shape[1]))
    if _rank(Do) == T.shape[1]:
        return finite_outputs_of(reversed_arrow(outer, start, echelon="lower"), engine, y=c)["u"]
    # The rows of the outer factor are independent, so this sweep has no rank to decide.
    graph = sweep(outer, level, 0.0, on_columns=True, outputs=("Bo", "Do", "Q"))
    Bo, Do, Q = finite_outputs_of(graph, engine).values()
    graph = reversed_arrow(T.with_matrices(A, Bo, Co, Do), start, echelon="upper")
    e = finite_outputs_of(graph, engine, y=c)["u"]
    blocks = (
        each_stage(lambda Q, A, i=i, j=j: Q[:, _half(A.shape[1], i), _half(A.shape[2], j)], Q, A)
        for i in (0, 1)
        for j in (0, 1)
    )
    return respond(T.with_matrices(*blocks).H, e, engine)


def _half(size: int, second: int) -> slice:
    return slice(size, None) if second else slice(size)


def _rank(echelon: Stages) -> int:
    return sum(int(np.count_nonzero(np.diagonal(r, axis1=1, axis2=2))) for r in echelon.runs)


class _Dense:
    """The arrays for dense data, at one level and on one engine."""

    def __init__(self, level: str, engine: str, tol: float | None) -> None:
        self.rotors, self.engine, self.tol = is_rotor_level(level), engine, tol

    def solve(self, matrix: Array, b: Array, damping: float) -> Array:
        rows, columns = matrix.shape
        if damping and rows < columns:
            return self._least_norm(np.hstack([matrix, damping * np.eye(rows)]), b)[:columns]
        if damping:
            matrix = np.vstack([damping * np.eye(columns), matrix])
            b = np.vstack([np.zeros((columns, b.shape[1])), b])
        tol = stagewise.tolerance(
            self.tol, 10 * math.sqrt(max(rows, columns)) * np.finfo(float).eps
        )
        if rows >= columns:
            matrix, b = self._triangle(matrix, b)
        # Only the rank, and which columns bear it, come from this pivoted factorization.
        sizes = np.abs(matrix).max(0)
        pivoted, order = scipy.linalg.qr(
            matrix / np.where(sizes > 0, sizes, 1), mode="r", pivoting=True
        )
        rank = int(np.count_nonzero(np.abs(np.diagonal(pivoted)) > tol * abs(pivoted[0, 0])))
        if rank == columns:
            return self._substitute(matrix, b)
        if rank == 0:
            return np.zeros((columns, b.shape[1]), np.result_type(matrix, b))
        if rank < len(matrix):
            _, kept = self._triangle(matrix[:, order[:rank]], np.hstack([matrix, b]))
            matrix, b = kept[:, :columns], kept[:, columns:]
        return self._least_norm(matrix, b)

    def _least_norm(self, matrix: Array, b: Array) -> Array:
        """For independent rows: ``x = T' (R' R)^-1 b`` with ``T' = Q R``, and one refinement."""
        sizes = np.abs(matrix).max(1, keepdims=True)
        matrix, b = matrix / sizes, b / sizes
        R, _ = self._triangle(matrix.conj().T, np.zeros((matrix.shape[1], 0)))
        x = np.zeros((matrix.shape[1], b.shape[1]))
        for _ in range(2):
            halfway = self._substitute(R.conj().T[::-1, ::-1], (b - matrix @ x)[::-1])[::-1]
            x = x + matrix.conj().T @ self._substitute(R, halfway)
        return x

    def _triangle(self, matrix: Array, along: Array) -> tuple[Array, Array]:
        """R and the first rows of ``Q' along``, for a matrix that is not wide."""
        n = matrix.shape[1]
        if not self.rotors:
            result = self._once(QR(along=True), inp=matrix, along=along)
            return result["out"][:n], result["along_out"][:n]
        stream = Stream(gentleman_kung(n, extra=along.shape[1]), engine=self.engine)
        data = np.hstack([matrix, along])
        for start in range(0, len(data), 4096):
            triangle = stream.feed({"row": data[start : start + 4096]})["triangle"][-1]
        return triangle[:, :n], triangle[:, n:]

    def _substitute(self, R: Array, z: Array) -> Array:
        if self.rotors:
            signal = {"triangle": [np.column_stack([R, column]) for column in z.T]}
            x: Array = run(back_substitution(len(R)), signal, engine=self.engine)["x"].T
            return x
        return self._once(TriangularSolve(), matrix=R, inp=z)["out"]

    def _once(self, node: Node, **tokens: Array) -> dict[str, Array]:
        graph = Graph(type(node).__name__)
        placed = graph.add(node, *map(graph.input, tokens))
        for port in ("out", "along_out")[: 1 + ("along" in tokens)]:
            graph.output(port, placed[port])
        result = run(
            graph, {name: token[None] for name, token in tokens.items()}, engine=self.engine
        )
        return {name: signal[0] for name, signal in result.items()}


def slogdet(matrix: Realization | Quasiseparable) -> tuple[complex, float]:
    """The sign (or phase) and the logarithm of the size of the determinant, as numpy gives them.

    Parameters
    ----------
    matrix : Realization or Quasiseparable
        Square, with stages.

    Returns
    -------
    sign : float or complex
        Zero for a singular matrix.
    logarithm : float

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> sign, logarithm = fg.slogdet(fg.Quasiseparable.from_bands({-1: 1, 0: 2, 1: 1}, shape=(3, 3)))
    >>> print(round(sign * np.exp(logarithm), 9))
    4.0
    """
    finite(parts_of(matrix)[0] if isinstance(matrix, Quasiseparable) else matrix, "slogdet")
    if matrix.shape[0] != matrix.shape[1]:
        raise DataError(f"the matrix has shape {matrix.shape}. Give a square one.")
    if isinstance(matrix, Realization) and not matrix.causal:
        matrix = matrix.T
    unitary, triangular = _made_causal(matrix)
    inner, outer = inner_outer(without_first_state(triangular))
    if outer.shape[0] < outer.shape[1]:
        return matrix.dtype.type(0), -math.inf
    size = sum(
        np.log(np.diagonal(run, axis1=1, axis2=2).real).sum() for run in stagewise.runs_of(outer.D)
    )
    return _phase(inner) / (1 if unitary is None else _phase(unitary)), float(size)


def _phase(unitary: Realization) -> complex:
    """A unitary system is the product of its stages, each from ``[x; u]`` to ``[y; x']``."""
    stages = assemble([[unitary.C, unitary.D], [unitary.A, unitary.B]])
    phase = math.prod(np.linalg.slogdet(run)[0].prod() for run in stagewise.runs_of(stages))
    return phase / abs(phase)
