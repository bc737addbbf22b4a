"""The shifted QR iteration to Schur form, and the QZ iteration for a pencil.

A sweep is Francis' implicit step. The shift starts a bulge at the top of the Hessenberg form, and
one bank of rotors after another pushes it down, until it drops out at the bottom.
"""

from __future__ import annotations

from flowgraph.architectures.hessenberg import Banks, to_hessenberg, to_hessenberg_triangular
from flowgraph.architectures.iteration import until_done
from flowgraph.architectures.shifts import Bulge, Deflate, next_shift
from flowgraph.model.errors import counted, whole
from flowgraph.model.graph import Graph
from flowgraph.model.wire import Wire
from flowgraph.systems.matrices import tolerance
from flowgraph.systems.numerics.invariant import EPS

# An eigenvalue takes two or three sweeps, and a defective one ten times as many. Small matrices
# get the allowance of a larger one, as a cycle may last until the next exceptional shift.
_SWEEPS_AN_EIGENVALUE, _FEWEST_SWEEPS = 30, 300


def schur(
    n: int, *, sweeps: int | None = None, tol: float | None = None, level: str = "rotor"
) -> Graph:
    """The Schur form of a matrix, by Hessenberg reduction and the shifted QR iteration.

    Parameters
    ----------
    n : int
        The size of the matrix.
    sweeps : int, optional
        A matrix that has not converged after so many is an error. By default 30 n, and at least 300.
    tol : float, optional
        An entry below the diagonal counts as zero when it is at most this part of its neighbours.
        By default that is the rounding of float64. In short words, so does one that drowns in
        their rounding.
    level : {"rotor", "block"}
        As in `hessenberg`.

    Returns
    -------
    Graph
        The input ``matrix`` and the outputs ``schur`` and ``q`` have shape (n, n), and
        ``matrix = q @ schur @ q.conj().T``. For a complex matrix, ``schur`` is upper triangular. For a
        real one it stays real, with a 2x2 block on the diagonal for each pair of complex eigenvalues.

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> found = fg.run(fg.architectures.schur(2), {"matrix": [[[0, 1], [-2, 3]]]})
    >>> np.sort(np.diagonal(found["schur"][0])).round(9)
    array([1., 2.])
    """
    g = Graph("schur")
    reduction = Graph("Hessenberg form")
    reduction.output("out", to_hessenberg(reduction.input("matrix"), Banks(n, level)))

    planes = reduction(g.input("matrix"), name="reduction")
    planes = _iterated(planes, _sweep(n, tol, level, is_pencil=False), n, sweeps)
    g.output("schur", planes[0])
    g.output("q", planes[1])
    return g


def qz(
    n: int, *, sweeps: int | None = None, tol: float | None = None, level: str = "rotor"
) -> Graph:
    """The generalized Schur form of the pencil ``a - z b``, by the QZ iteration.

    Parameters
    ----------
    n, sweeps, tol, level
        As in `schur`. A diagonal entry of ``t`` counts as zero at ``tol`` times the largest entry.

    Returns
    -------
    Graph
        The inputs ``a`` and ``b`` and the outputs ``s``, ``t``, ``q`` and ``z`` have shape (n, n),
        with ``a = q @ s @ z.conj().T`` and ``b = q @ t @ z.conj().T``. ``t`` is upper triangular,
        and ``s`` has the form of `schur`. The eigenvalues are the ratios of their diagonals. Where
        ``t`` has a zero there, the eigenvalue is infinite, and where both do, the pencil is singular.

    Examples
    --------
    >>> import numpy as np
    >>> import flowgraph as fg
    >>> found = fg.run(fg.architectures.qz(2), {"a": [[[0, 2], [-2, 3]]], "b": [[[2, 0], [0, 1]]]})
    >>> np.sort(np.diagonal(found["s"][0]) / np.diagonal(found["t"][0])).round(9)
    array([1., 2.])
    """
    g = Graph("qz")
    reduction = Graph("Hessenberg-triangular form")
    A, B = reduction.input("a"), reduction.input("b")
    reduction.output("out", to_hessenberg_triangular(A, B, Banks(n, level)))

    planes = reduction(g.input("a"), g.input("b"), name="reduction")
    planes = _iterated(planes, _sweep(n, tol, level, is_pencil=True), n, sweeps)
    g.output("s", planes[0])
    g.output("t", planes[1])
    g.output("q", planes[3].conj().T)
    g.output("z", planes[2])
    return g


def _iterated(planes: Wire, sweep: Graph, n: int, sweeps: int | None) -> Wire:
    usual = max(_FEWEST_SWEEPS, _SWEEPS_AN_EIGENVALUE * n)
    limit = usual if sweeps is None else whole("sweeps", sweeps, 1)
    failure = (
        f"the iteration has not converged after {counted(limit, 'sweep')}. Allow more with "
        "sweeps=, or give a tol= that the word length can reach."
    )
    return until_done(planes, sweep, limit, failure)


def _sweep(n: int, tol: float | None, level: str, *, is_pencil: bool) -> Graph:
    g, banks = Graph("QZ sweep" if is_pencil else "QR sweep"), Banks(n, level)
    push = banks.equivalence if is_pencil else banks.similarity

    planes = g.input("inp")
    shift = next_shift(planes, g.input("tenth"))
    for k in range(n - 1):
        planes = push(planes, Bulge(k)(planes, shift, name=f"bulge{k}"), range(k, min(k + 3, n)))
    planes, done = Deflate(tolerance(tol, EPS))(planes, name="deflate")

    g.output("out", planes)
    g.output("done", done)
    return g
