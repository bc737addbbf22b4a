"""Matrices held as realizations: triangular ones, and sums of a lower and an upper part."""

from __future__ import annotations

import functools
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Self, cast, overload

import numpy as np
import scipy
from numpy.typing import ArrayLike

from flowgraph.algorithms.matrices import gramians
from flowgraph.algorithms.matrices.evaluation import multiply, outputs_of
from flowgraph.algorithms.matrices.from_graph import PortShapes, probe
from flowgraph.algorithms.matrices.products import mixed_product
from flowgraph.architectures.chains import first_state, folded, unrolled
from flowgraph.architectures.hankel import hankel_sweep
from flowgraph.model.errors import DataError, whole
from flowgraph.model.graph import Graph
from flowgraph.model.hooks import Displayed
from flowgraph.model.location import stack_level
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array, as_array
from flowgraph.systems import connections, identification
from flowgraph.systems.conversion import Convertible, from_peer
from flowgraph.systems.identification import (
    Partition,
    Truncation,
    block_edges,
    finite_array,
    size_of,
)
from flowgraph.systems.matrices import (
    as_stages,
    before_and_after,
    check_fit,
    constant,
    read_matrices,
    stage_count,
    tolerance,
    total,
)
from flowgraph.systems.numerics.schur import spectral_radius
from flowgraph.systems.state_space import StateSpace, as_causal, check_system, finite, matrices_of


class _Algebra(Displayed):
    """The operators that realizations and quasiseparable matrices share."""

    __array_ufunc__ = None  # an array on the left must not take this for a scalar

    if TYPE_CHECKING:

        @property
        def shape(self) -> tuple[int, int]: ...
        @property
        def dtype(self) -> np.dtype[np.float64 | np.complex128]: ...
        @property
        def T(self) -> Self: ...
        @property
        def H(self) -> Self: ...

    def __add__(self, other: Realization | Quasiseparable) -> Realization | Quasiseparable:
        if not isinstance(other, _Algebra):
            return NotImplemented
        pairs = zip(*_operands(self, other, (0, 0), (1, 1)), strict=True)
        return _of_parts([connections.parallel(*pair) for pair in pairs])

    def __sub__(self, other: Realization | Quasiseparable) -> Realization | Quasiseparable:
        return self + -other if isinstance(other, _Algebra) else NotImplemented

    def __neg__(self) -> Self:
        return self * -1.0

    def __mul__(self, factor: complex) -> Self:
        if isinstance(factor, _Algebra) or np.ndim(factor):
            raise DataError("* takes a scalar. For a matrix product, use @.")
        number = finite_array(factor, "the factor", 0)
        return self._of_the_same_kind([connections.scaled(part, number) for part in parts_of(self)])

    __rmul__ = __mul__

    @overload
    def __matmul__(self, other: Realization | Quasiseparable) -> Realization | Quasiseparable: ...
    @overload
    def __matmul__(self, other: ArrayLike) -> Array: ...
    def __matmul__(self, other: object) -> Realization | Quasiseparable | Array:
        if isinstance(other, _Algebra):
            later, earlier = _operands(self, other, (1, 0))
            if len(later) == 1:
                return _of_parts([connections.cascade(later[0], earlier[0])])
            return _of_parts(list(mixed_product((later[0], later[1]), (earlier[0], earlier[1]))))
        u = as_array(other, "the right operand")
        parts = parts_of(self)
        if parts[0].stages is None:  # as many stages as u has samples
            count = -(-len(np.atleast_1d(u)) // max(1, parts[0].input_dims[0]))
            parts = (connections.with_stages(parts[0], count),)
        if u.ndim not in (1, 2) or len(u) != parts[0].shape[1]:
            raise DataError(
                f"cannot multiply shape {parts[0].shape} by shape {u.shape}. Give a vector or a "
                f"matrix of {parts[0].shape[1]} rows: the inputs of all stages, stacked."
            )
        first, *rest = (multiply(part, u) for part in parts)
        return sum(rest, first)

    def __rmatmul__(self, other: ArrayLike) -> Array:
        return (self.T @ as_array(other, "the left operand").T).T

    def to_dense(self) -> Array:
        """The matrix itself."""
        finite(parts_of(self)[0], "to_dense()")
        dense: Array = self @ np.eye(self.shape[1])
        return dense

    def to_linear_operator(self) -> scipy.sparse.linalg.LinearOperator[np.float64 | np.complex128]:
        """The matrix as a ``scipy.sparse.linalg.LinearOperator``."""
        forward, backward = self.__matmul__, self.H.__matmul__
        make: Callable[..., scipy.sparse.linalg.LinearOperator[np.float64 | np.complex128]]
        make = scipy.sparse.linalg.LinearOperator
        return make(self.shape, forward, backward, forward, self.dtype, backward)

    def minimal(self) -> Self:
        """The same matrix with the fewest states: none that only rounding can reach or see.

        Returns
        -------
        Realization or Quasiseparable
            A time-invariant system, stable or not, keeps its basis if it has no state to lose.

        Examples
        --------
        >>> import flowgraph as fg
        >>> T = fg.Realization(0.5, 1, 1, 0)
        >>> (T + T).minimal()
        <Realization: time-invariant, at most 1 state>
        """
        return self._of_the_same_kind([gramians.minimal(part) for part in parts_of(self)])

    def balanced(self, *, tol: float | None = None, max_rank: int | None = None) -> Self:
        """A minimal realization whose Gramians both hold its Hankel singular values.

        Parameters
        ----------
        tol : float, optional
            Drop the states whose values are at most this times the largest.
        max_rank : int, optional
            Keep at most this many states.

        Returns
        -------
        Realization or Quasiseparable
            It differs from the original by at most twice the sum of the dropped values.

        Examples
        --------
        >>> import numpy as np
        >>> import flowgraph as fg
        >>> T = fg.Realization(np.diag([0.9, 0.5, 0.45]), [1, 1, 1], [1, 1, 1], 0)
        >>> T.balanced(tol=1e-3)
        <Realization: time-invariant, at most 2 states>
        """
        truncation = Truncation.of(tolerance(tol, 0.0), max_rank)
        return self._of_the_same_kind([gramians.balanced(x, truncation) for x in parts_of(self)])

    def _of_the_same_kind(self, parts: list[Realization]) -> Self:
        return cast("Self", _of_parts(parts))


def parts_of(matrix: _Algebra) -> tuple[Realization, ...]:
    """The realizations whose sum a matrix is: itself, or its causal and its anti-causal part."""
    if isinstance(matrix, Quasiseparable):
        return matrix.causal, matrix.anticausal
    assert isinstance(matrix, Realization)
    return (matrix,)


def _of_parts(parts: list[Realization]) -> Realization | Quasiseparable:
    parts = [connections.require_finite(part, "the result") for part in parts]
    return parts[0] if len(parts) == 1 else Quasiseparable(*parts)


def _operands(left: _Algebra, right: _Algebra, *axes: tuple[int, int]) -> list[list[Realization]]:
    """Both as one part each, if they run the same way, and else as two."""
    firsts = connections.conform(parts_of(left)[0], parts_of(right)[0], *axes)
    sides = [
        [first, *parts_of(each)[1:]] for first, each in zip(firsts, (left, right), strict=True)
    ]
    if len({part.causal for side in sides for part in side}) > 1:
        for side in sides:
            finite(side[0], "mixing a causal and an anti-causal matrix")
            if len(side) == 1:
                side.insert(
                    side[0].causal, connections.nothing_like(side[0], causal=not side[0].causal)
                )
    return sides


class Realization(StateSpace, _Algebra, Convertible):
    """The block triangular matrix of ``x' = A x + B u`` and ``y = C x + D u``, from ``x = 0``.

    It adds, subtracts and multiplies (``@``) as that matrix does, in time linear in the stages.

    Parameters
    ----------
    A, B, C, D : array_like
        Each is one 2-D array, or a sequence with one entry a stage. A scalar is 1x1, a 1-D B is a
        column and a 1-D C a row. Any dimension may change from stage to stage, and may be zero.
    stages : int, optional
        Gives a system of four constant matrices an end. Without one it is time-invariant.
    causal : bool
        If false, the state runs from the last stage to the first, and the matrix is upper triangular.
    dt : float, optional
        The sampling time.

    Examples
    --------
    >>> import flowgraph as fg
    >>> T = fg.Realization(0.5, 1, 1, 0, stages=3)
    >>> T @ [4, 0, 0]
    array([0., 4., 2.])
    """

    @classmethod
    def from_dense(
        cls,
        matrix: ArrayLike,
        *,
        rows: Partition = None,
        columns: Partition = None,
        tol: float | None = None,
        max_rank: int | None = None,
        causal: bool = True,
    ) -> Self:
        """The smallest realization of a block triangular matrix.

        Parameters
        ----------
        matrix : array_like
            The entries.
        rows, columns : int or sequence of int, optional
            The block sizes: one for all stages, or one for each. By default 1.
        tol : float, optional
            Singular values of a Hankel block count if they exceed this (by default 1e-13) times the
            largest norm of a row or column.
        max_rank : int, optional
            The most states at any boundary.
        causal : bool
            Whether the matrix is lower triangular, rather than upper.

        Returns
        -------
        Realization

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.Realization.from_dense([[1, 0, 0], [1, 1, 0], [1, 1, 1]]).state_dims
        (0, 1, 1, 0)
        """
        dense, truncation = finite_array(matrix, "matrix", 2), Truncation.of(tol, max_rank)
        down, across = block_edges(dense.shape, rows, columns)
        scale = size_of(dense)
        for k in range(len(down) - 1):
            outside = slice(across[k + 1], None) if causal else slice(across[k])
            stray = np.abs(dense[down[k] : down[k + 1], outside])
            if stray.max(initial=0.0) > truncation.tol * scale:
                i, j = np.unravel_index(stray.argmax(), stray.shape)
                raise DataError(
                    f"matrix is not {'causal' if causal else 'anti-causal'}: at stage {k}, its "
                    f"entry [{down[k] + i}, {(outside.start or 0) + j}] lies "
                    f"{'above' if causal else 'below'} the block diagonal. Use "
                    "fg.Quasiseparable.from_dense, or other block sizes."
                )
        if causal:
            return cls(*_lower_triangle(dense, down, across, truncation, scale))
        return cls(*_lower_triangle(dense.T, across, down, truncation, scale)).T

    @classmethod
    def from_bands(
        cls, bands: Mapping[int, ArrayLike], *, shape: tuple[int, int] | None = None
    ) -> Self:
        """A banded triangular matrix.

        Parameters
        ----------
        bands : mapping
            The diagonals by offset: 0 is the main one, and -1 lies below it. A scalar fills its band.
        shape : (int, int), optional
            By default square, and as large as the bands say.

        Returns
        -------
        Realization

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.Realization.from_bands({0: [1, 2], -1: [3]}).to_dense()
        array([[1., 0.],
               [3., 2.]])
        """
        diagonals, shape = identification.read_bands(bands, shape)
        if max(diagonals, default=0) <= 0:
            return cls(*identification.from_lower_bands(diagonals, shape))
        if min(diagonals) < 0:
            raise DataError("there are bands on both sides. Use fg.Quasiseparable.from_bands.")
        return cls.from_bands({-k: band for k, band in diagonals.items()}, shape=shape[::-1]).T

    @classmethod
    def from_hankel(
        cls,
        entries: Callable[[slice, slice], object],
        shape: tuple[int, int],
        *,
        depth: int,
        rows: Partition = None,
        columns: Partition = None,
        tol: float | None = None,
        max_rank: int | None = None,
    ) -> Self:
        """The lower triangle of a matrix, from blocks within ``2 * depth`` stages of its diagonal.

        Parameters
        ----------
        entries : callable
            ``entries(rows, columns)`` returns the block under two slices.
        shape : (int, int)
            The shape of the matrix.
        depth : int
            The corner of this many stages each way of a Hankel block must have that block's rank.
        rows, columns, tol, max_rank
            As in `from_dense`.

        Returns
        -------
        Realization

        Examples
        --------
        >>> import numpy as np
        >>> import flowgraph as fg
        >>> M = np.ones((4, 4))
        >>> fg.Realization.from_hankel(lambda i, j: M[i, j], M.shape, depth=1).state_dims
        (0, 1, 1, 1, 0)
        """
        if not callable(entries):
            raise DataError(
                "entries is not a function. Pass lambda rows, columns: M[rows, columns]."
            )
        edges, truncation = block_edges(shape, rows, columns), Truncation.of(tol, max_rank)
        return cls(
            *identification.from_windows(entries, edges, whole("depth", depth, 1), truncation)
        )

    @classmethod
    def from_impulse_response(
        cls, response: ArrayLike, *, tol: float | None = None, max_rank: int | None = None
    ) -> Self:
        """The smallest time-invariant system with a given impulse response.

        Parameters
        ----------
        response : array_like
            Of shape (N,) or (N, outputs, inputs). If the samples are too few to determine a system,
            the response is taken to end after them.
        tol, max_rank
            As in `from_dense`.

        Returns
        -------
        Realization

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.Realization.from_impulse_response([0, 8, 4, 2, 1]).A.round(9)
        array([[0.5]])
        """
        return cls(*identification.ho_kalman(response, Truncation.of(tol, max_rank)))

    @classmethod
    def from_graph(
        cls, graph: Graph, *, shapes: PortShapes | None = None, stages: int | None = None
    ) -> Self:
        """The realization of a linear graph. One period is a stage, and the ports are stacked.

        Parameters
        ----------
        graph : Graph
            A linear graph in discrete time.
        shapes : mapping, optional
            The shape of each input's tokens, by name. By default an input is a scalar, or a vector
            that fits the matrix gains on it.
        stages : int, optional
            Gives the result an end. So does a coefficient with stages.

        Returns
        -------
        Realization

        Examples
        --------
        >>> import flowgraph as fg
        >>> fg.Realization.from_graph(fg.architectures.direct_form([1, 2, 3]))
        <Realization: time-invariant, at most 2 states>
        """
        return cls(*matrices_of(probe(graph, shapes, stages).system))

    def to_graph(self, *, unrolled: bool = False) -> Graph:
        """One stage with a delay, from ``u`` to ``y``; or a chain from ``u0, ...`` to ``y0, ...``.

        The folded graph of an anti-causal system takes the last sample first.
        """
        if unrolled:
            return _chain(self)
        return folded(as_causal(self), np.zeros(first_state(as_causal(self))))

    def transform(self, S: ArrayLike) -> Self:
        """The same matrix in the state ``S @ x``. S is constant, or has an entry a boundary."""
        S = read_matrices(S, "S")
        if isinstance(S, Stages) or self.stages is not None:
            count = finite(self, "a transformation by stage") + 1
            stage_count({"S": S}, count)
            S = as_stages(S, count)
        inverse = connections.inverses(S, "S", "Give a regular matrix of the size of the state.")
        (left, right), entering = before_and_after(S), int(self.causal)
        check_fit({"S": left, "A": self.A}, ("S", 0, "A", entering))
        check_fit({"the next S": right, "A": self.A}, ("the next S", 0, "A", 1 - entering))
        onto, back = before_and_after(S)[entering], before_and_after(inverse)[1 - entering]
        return connections.projected(self, onto, back)

    def inverse(self) -> Self:
        """The inverse by arrow reversal, for regular D. It warns if the inverse is unstable."""
        inverse = connections.require_finite(connections.arrow_reversed(self), "the inverse")
        if (fault := _instability(inverse)) is not None:
            warnings.warn(
                f"the inverse is unstable: {fault}. fg.lstsq and fg.inner_outer stay accurate.",
                RuntimeWarning,
                stacklevel=stack_level(),
            )
        return inverse


def realization_of(system: object, purpose: str) -> Realization:
    """A realization as it is, or that of a peer's discrete system. Anything else is refused."""
    found = from_peer(system, Realization) or system
    check_system(found, purpose)
    return cast("Realization", found)


def _instability(system: Realization) -> str | None:
    if system.stages is None:
        radius = spectral_radius(constant(system.A))
        return f"it has a pole of size {radius:.6g}" if radius >= 1 else None
    probe = np.random.default_rng(0).standard_normal(system.shape[1])
    direct = connections.with_feedthrough(connections.nothing_like(system, causal=True), system.D)
    through, at_once = (np.abs(each @ probe).max(initial=0.0) for each in (system, direct))
    if through <= 100 * system.stages * at_once:
        return None
    growth = through / at_once if np.isfinite(through) else np.inf
    return f"its state amplifies an input {growth:.1g} times"


def _chain(matrix: _Algebra) -> Graph:
    finite(parts_of(matrix)[0], "an unrolled graph")
    return unrolled(*parts_of(matrix))


def _lower_triangle(
    dense: Array, down: list[int], across: list[int], truncation: Truncation, scale: float
) -> list[Stages]:
    columns = [dense[:, across[k] : across[k + 1]] for k in range(len(down) - 1)]
    below = Stages.of_runs(column[None, down[k + 1] :] for k, column in enumerate(columns))
    found = outputs_of(hankel_sweep(len(dense), truncation, scale), "tokens", below=below)
    return [*found.values(), Stages([x[down[k] : down[k + 1]] for k, x in enumerate(columns)])]


class Quasiseparable(_Algebra):
    """The sum of a causal and an anti-causal realization with the same block sizes.

    The attributes ``causal`` and ``anticausal`` hold them, with the block diagonal in the first.

    Parameters
    ----------
    causal, anticausal : Realization
        The lower and the upper triangle, with stages.

    Examples
    --------
    >>> import flowgraph as fg
    >>> M = fg.Quasiseparable.from_bands({-1: -1, 0: 2, 1: -1}, shape=(3, 3))
    >>> M @ [1, 1, 1]
    array([1., 0., 1.])
    """

    def __init__(self, causal: Realization, anticausal: Realization) -> None:
        for part in (causal, anticausal):
            check_system(part, "Quasiseparable")
        if not causal.causal or anticausal.causal:
            raise DataError(
                "Quasiseparable takes a causal and then an anti-causal realization. Make the "
                "second with causal=False, or as the .T or .H of a causal one."
            )
        lower, upper = connections.conform(causal, anticausal, (0, 0), (1, 1))
        finite(lower, "Quasiseparable")
        self.causal = connections.with_feedthrough(lower, total(lower.D, upper.D))
        self.anticausal = connections.strict(upper)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix."""
        return self.causal.shape

    @property
    def stages(self) -> int:
        """The number of stages."""
        return len(self.causal.D)

    @property
    def dtype(self) -> np.dtype[np.float64 | np.complex128]:
        """float64, or complex128 if any entry is complex."""
        return np.result_type(self.causal.dtype, self.anticausal.dtype)

    @property
    def T(self) -> Quasiseparable:
        """The transpose."""
        return Quasiseparable(self.anticausal.T, self.causal.T)

    @property
    def H(self) -> Quasiseparable:
        """The adjoint: the conjugate transpose."""
        return Quasiseparable(self.anticausal.H, self.causal.H)

    @classmethod
    def from_dense(
        cls,
        matrix: ArrayLike,
        *,
        rows: Partition = None,
        columns: Partition = None,
        tol: float | None = None,
        max_rank: int | None = None,
    ) -> Self:
        """The smallest realizations of both triangles. The options are those of `Realization`."""
        dense, truncation = finite_array(matrix, "matrix", 2), Truncation.of(tol, max_rank)
        down, across = block_edges(dense.shape, rows, columns)
        scale = size_of(dense)
        lower = Realization(*_lower_triangle(dense, down, across, truncation, scale))
        upper = Realization(*_lower_triangle(dense.T, across, down, truncation, scale)).T
        return cls(lower, connections.strict(upper))

    @classmethod
    def from_bands(
        cls, bands: Mapping[int, ArrayLike], *, shape: tuple[int, int] | None = None
    ) -> Self:
        """A banded matrix, from its diagonals by offset: 0 is the main one, 1 above, -1 below."""
        diagonals, shape = identification.read_bands(bands, shape)
        lower = Realization.from_bands({k: x for k, x in diagonals.items() if k <= 0}, shape=shape)
        mirrored = {-k: band for k, band in diagonals.items() if k > 0}
        return cls(lower, Realization.from_bands(mirrored, shape=shape[::-1]).T)

    @classmethod
    def from_hankel(
        cls,
        entries: Callable[[slice, slice], object],
        shape: tuple[int, int],
        *,
        depth: int,
        rows: Partition = None,
        columns: Partition = None,
        tol: float | None = None,
        max_rank: int | None = None,
    ) -> Self:
        """Both triangles from blocks near the diagonal, as in `Realization.from_hankel`."""
        triangle = functools.partial(
            Realization.from_hankel, depth=depth, tol=tol, max_rank=max_rank
        )
        lower = triangle(entries, shape, rows=rows, columns=columns)

        def mirrored(down: slice, across: slice) -> Array:
            return identification.read_block(entries, across, down).T

        upper = triangle(mirrored, shape[::-1], rows=columns, columns=rows)
        return cls(lower, connections.strict(upper.T))

    def to_graph(self) -> Graph:
        """Two unrolled chains that run opposite ways, from ``u0, ...`` to ``y0, ...``."""
        return _chain(self)

    def __repr__(self) -> str:
        lower, upper = (max(part.state_dims) for part in parts_of(self))
        return (
            f"<Quasiseparable: {self.shape[0]}x{self.shape[1]} in {self.stages:,} stages, "
            f"at most {lower} causal and {upper} anti-causal states>"
        )
