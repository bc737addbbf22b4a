"""Square-root arrays of a time-invariant system, whose horizon doubles at every step.

A sweep needs a step for each stage that the system remembers. Two equal stretches of stages make
one of twice the length, so these graphs need only the logarithm of that number.
"""

from __future__ import annotations

from typing import cast

import numpy as np

from flowgraph.architectures.orthogonal import at_level
from flowgraph.model.errors import DataError
from flowgraph.model.graph import Graph
from flowgraph.model.primitives import triangularize
from flowgraph.model.tokens import Array
from flowgraph.model.wire import State, Wire
from flowgraph.nodes import LQ, QL, QR, Impulse, TriangularSolve, Unblock
from flowgraph.systems.numerics.invariant import EPS, Invariant
from flowgraph.systems.state_space import StateSpace, as_causal, as_invariant, check_system

_DEPENDENT = 64 * EPS  # what the other columns of D leave of one, relative to its entries


def doubling(system: StateSpace, *, level: str = "block") -> Graph:
    """The inner-outer sweep of a time-invariant system, over 2, 4, 8 and more stages.

    A stretch of stages takes the state to ``A x + B v``, and its output has the squared norm
    ``|Y x|² + |v|²``. Equation (12.11) joins two such stretches::

        [Y A  Y B]     [0   0 ]
        [ Y    0 ] = Q [Y'  0 ]     A' = A (A - B Do^-1 Co)     [A B Do^-1  B] = [B'  0] V
        [ 0    I ]     [Co  Do]

    For a system without inputs, this is the book's equation (7.26) for the root of a Gramian.

    Parameters
    ----------
    system : Realization
        It has states and no stages, and the columns of its D are independent.
    level : {"block", "rotor"}
        Whether each factorization is one node, or an array of rotors.

    Returns
    -------
    Graph
        It has no input, so run it with ``steps=``. At step k, the outputs describe ``2**(k + 1)``
        stages: ``Y`` is that of `inner_outer` at the first of them, and ``A`` takes the state
        through them all under the input that leaves the least output. As ``A`` vanishes, ``Y``
        reaches the fixed point of the sweep.

    Examples
    --------
    >>> import flowgraph as fg
    >>> cost = fg.Realization(A=1, B=1, C=[[1], [0]], D=[[0], [1]])
    >>> (fg.run(fg.architectures.doubling(cost), steps=5)["Y"].ravel() ** 2).round(6)
    array([1.5     , 1.615385, 1.618033, 1.618034, 1.618034])
    """
    check_system(system, "doubling")
    if system.stages is not None or not len(system.A):
        raise DataError(
            "doubling needs a time-invariant realization that has states. For one with stages, "
            "use architectures.inner_outer."
        )
    return doubled_stretches(*first_stretch(as_invariant(as_causal(system))), level)


def first_stretch(system: Invariant) -> tuple[Array, Array, Array]:
    """``A - I``, B and Y of a single stage, once the input is ``Do^-1 (v - Co x)``."""
    n, m = system.B.shape
    pre = np.vstack([np.hstack([system.D, system.C]), np.zeros((n + m, n + m))])
    post = triangularize(pre, pivots=n + m)
    Do, Co, Y = post[:m, :m], post[:m, m:], post[m : m + n, m:]
    if not (Do.diagonal().real > _DEPENDENT * np.abs(system.D).max(0, initial=0.0)).all():
        raise DataError(
            "the columns of D depend on each other, so some input costs nothing in its own stage. "
            "Use fg.inner_outer or fg.lq_control, which take any D."
        )
    B = system.B @ np.linalg.inv(Do)
    square = triangularize(np.vstack([B.T, np.zeros((n, n))]), pivots=n)[:n].T
    return system.increment - B @ Co, square, Y


def doubled_stretches(increment: Array, reach: Array, root: Array, level: str) -> Graph:
    """`doubling` from the square ``A - I``, B and Y of the first stretch."""
    n, kind = len(root), np.result_type(increment, reach, root)
    identity = np.eye(n)
    rows = at_level(QL(), level, np.kron([[1, 1], [1, 0], [0, 1]], np.ones((n, n))) != 0)
    columns = at_level(LQ(), level, np.ones((n, 2 * n), bool))
    blocks = Unblock([[0, 0], ["Y'", 0], ["Co", "Do"]], rows=[n, n, n], columns=[n, n])

    g = Graph("doubling")
    # The state holds A - I, which keeps the digits of poles near 1.
    N = g.state(increment.astype(kind), name="A - I")
    B, Y = g.state(reach.astype(kind), name="B"), g.state(root.astype(kind), name="Y")
    A = (N + identity).named("A")
    Y.next, Co, Do = blocks(rows(np.block([[Y @ A, Y @ B], [Y, 0], [0, identity]]), name="QL"))
    steering = B @ TriangularSolve(lower=True)(Do, identity, name="Do⁻¹")
    N.next = N + A @ (N - steering @ Co)
    B.next = columns(np.block([[(A @ steering).named("A B Do⁻¹"), B]]), name="LQ")[:, :n]

    g.output("Y", Y.next)
    g.output("A", N.next + identity)
    return g


def doubled_gramian(n: int) -> Graph:
    """Equation (7.26) for a triangular A of n states: ``[Y; Y A] = Q [Y'; 0]`` and ``A' = A A``.

    The parameters are the first ``root``, the ``logs`` of the poles, and the ``couplings`` above
    them. Doubling a logarithm rounds nothing, so a pole keeps its distance from the unit circle,
    however small that is. The outputs are ``Y``, and the most that was ``added`` to each column.
    """
    g = Graph("gramian")
    is_first = g.add(Impulse()).out

    def loaded(name: str, *shape: int) -> tuple[State, Wire]:
        """A state, and its value, for which the parameter stands in the first step."""
        zeros = np.zeros(shape, complex)
        state = g.state(zeros, name=f"later {name}")
        return state, cast("Wire", np.where(is_first, g.parameter(name, zeros), state))

    later_logs, logs = loaded("logs", n)
    later_couplings, couplings = loaded("couplings", n, n)
    later_root, Y = loaded("root", n, n)

    A = np.diag(np.exp(logs)) + couplings
    added = Y @ A
    later_root.next = QR()(np.vstack([Y, added]))[:n]
    later_logs.next, later_couplings.next = 2 * logs, np.triu(A @ A, 1)

    g.output("Y", later_root.next)
    g.output("added", np.max(abs(added), axis=0))
    return g
