"""Linear-quadratic control, by the backward inner-outer sweep."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from flowgraph.algorithms.lti.control_costs import cost_output, read_weight, without_idle_inputs
from flowgraph.algorithms.lti.control_law import ControlLaw, check_lengths, signal_of
from flowgraph.algorithms.matrices.endless.riccati import Wording, solve_riccati
from flowgraph.algorithms.matrices.evaluation import finite_outputs_of
from flowgraph.architectures.control import Course, controller, riccati_sweep
from flowgraph.model.errors import DataError, counted, whole
from flowgraph.model.graph import Graph
from flowgraph.model.stages import Stages
from flowgraph.model.tokens import Array
from flowgraph.systems.gaussian import read_state
from flowgraph.systems.masks import every, keep
from flowgraph.systems.matrices import (
    adjoint,
    as_stages,
    assemble,
    check_chain,
    check_fit,
    constant,
    each_stage,
    joined,
    product,
    read_matrices,
    transposed,
    uniform,
    zeros_like,
)
from flowgraph.systems.numerics.invariant import Invariant
from flowgraph.systems.numerics.schur import spectral_radius
from flowgraph.systems.observations import read_signal
from flowgraph.systems.state_space import StateSpace

_NO_STEADY_LAW = Wording(
    "the system is not stabilizable: B does not reach the mode {}, which does not decay. Give it "
    "an input, or pass horizon=N.",
    "Q does not weigh the mode {}, which lies on the unit circle, so no optimal law is "
    "stabilizing. Give it some weight, or pass horizon=N.",
)


def lq_control(
    A: ArrayLike,
    B: ArrayLike,
    Q: ArrayLike,
    R: ArrayLike,
    horizon: int | None = None,
    *,
    cross: ArrayLike | None = None,
    terminal: ArrayLike | None = None,
    reference: ArrayLike | None = None,
    drift: ArrayLike | None = None,
    roots: bool = False,
    level: str = "block",
    engine: str = "auto",
) -> ControlLaw:
    """The law for ``x[k+1] = A x + B u + drift`` that has the least cost.

    The cost is the sum over ``horizon`` steps of ``e' Q e + u' R u`` with ``e = x - reference``,
    and ``e' terminal e`` after the last.

    Parameters
    ----------
    A, B, Q, R : array_like
        Constant, or one a stage. A scalar weight is that multiple of the identity. Weights may be
        singular.
    horizon : int, optional
        The number of steps. Without it, matrices with stages set it, and constant ones give the
        steady, stabilizing law.
    cross : array_like, optional
        A weight S of shape (n, m), constant or one a stage, that adds ``2 Re(e' S u)`` to each
        step. It is never a root.
    terminal : array_like, optional
        The weight of the last state, by default zero.
    reference, drift : array_like, optional
        Signals of ``horizon + 1`` and of ``horizon`` samples. For a steady law, one vector each.
    roots : bool
        Whether each weight is given as a root, for the terms ``norm(Q @ e)**2`` and so on.
    level : {"block", "rotor"}
        Whether each step is one node, or an array of rotors.
    engine : {"auto", "tokens", "native"}
        As in `run`.

    Returns
    -------
    ControlLaw
        With ``gains``, ``offsets``, ``cost_to_go``, the controller's ``graph`` and ``cost(x0)``.

    Examples
    --------
    >>> import flowgraph as fg
    >>> fg.lq_control(A=2, B=1, Q=0, R=1).gains.round(9)
    array([[1.5]])
    """
    A, B = read_matrices(A, "A"), read_matrices(B, "B", vector="column")
    check_chain(A)
    states, inputs = (each_stage(transposed, uniform(x)) for x in (A, B))
    Q, R = read_weight(Q, "Q", states, roots), read_weight(R, "R", inputs, roots)
    named = {"A": A, "B": B, "Q": Q, "R": R}
    if cross is not None:
        named["cross"] = read_matrices(cross, "cross", vector="column")
    check_fit(named, ("B", 0, "A", 0), ("Q", 1, "A", 1), ("R", 1, "B", 1))
    check_fit(named, ("cross", 0, "A", 1), ("cross", 1, "B", 1))
    plant = A, B, *cost_output(Q, R, named.get("cross"))
    lengths = [len(x) for x in named.values() if isinstance(x, Stages)]
    if horizon is None and not lengths:
        if terminal is not None:
            raise DataError("a steady law has no terminal cost. Pass horizon=N.")
        A, B, C, D = map(constant, plant)
        return _steady(Invariant(A, B, C, D), reference, drift, level, engine)
    count = whole("horizon", max(lengths) if horizon is None else horizon, 1)
    check_lengths(named, count)
    staged = [as_stages(matrices, count) for matrices in plant]
    last = staged[0][-1]
    end = read_weight(0.0 if terminal is None else terminal, "terminal", last, roots)
    if isinstance(end, Stages) or end.shape[1] != len(last):
        raise DataError(
            f"terminal does not fit. Give one matrix of {counted(len(last), 'column')}."
        )
    targets = _columns(reference, "reference", joined(staged[0].map(transposed), last))
    pushes = _columns(drift, "drift", staged[0])
    graphs, Y, gain = _sweep(staged, end, targets, pushes, level, engine)
    return _law_by_step(graphs, Y, gain, _course_by_step(staged[0], staged[1], pushes, Y, gain))


def _columns(value: ArrayLike | None, name: str, like: Stages) -> Stages:
    """A signal as one column a stage."""
    if value is None:
        return like.map(lambda run: np.zeros((len(run), run.shape[1], 1)))
    signal = read_signal(value, name, like, 0)
    if len(signal) != len(like):
        raise DataError(f"{name} has {counted(len(signal), 'sample')}. Give it {len(like)}.")
    return signal.map(lambda run: run[:, :, None])


def _sweep(
    plant: list[Stages], end: Array, targets: Stages, drift: Stages, level: str, engine: str
) -> tuple[dict[str, Graph], Stages, Stages]:
    """The graphs that ran, the roots of the cost to go, and the gains, both on ``[1, x]``.

    That constant first state carries the reference and the drift. A last stage has the end cost.
    """
    A, B, C, D = plant
    one, weights = np.ones((1, 1)), joined(C, end)
    errors = assemble([[each_stage(np.negative, product(weights, targets)), weights]])
    cost = StateSpace(
        joined(assemble([[one, zeros_like(one, A)], [drift, A]]), np.zeros((0, 1 + end.shape[1]))),
        joined(assemble([[zeros_like(one, B)], [B]]), np.zeros((0, 0))),
        errors,
        joined(D, np.zeros((len(end), 0))),
    )
    cost, graphs = without_idle_inputs(cost)
    graph = riccati_sweep(cost, level)
    Y, gain = (stages[::-1] for stages in finite_outputs_of(graph, engine).values())
    states = every(cost.A, 1)
    return (
        {each.name: each for each in (graph, *graphs)},
        keep(Y, every(Y, 0), states),
        keep(gain, every(cost.B, 1), states)[:-1],
    )


def _course_by_step(A: Stages, B: Stages, drift: Stages, Y: Stages, gain: Stages) -> Course:
    """One more step, which leads to no state, reads the last costate."""
    n = len(A[-1])
    return Course(
        A=joined(A, np.zeros((0, n))),
        B=joined(B, np.zeros((0, 0))),
        drift=joined(drift, np.zeros((0, 1))),
        gain=joined(gain, np.zeros((0, 1 + n))),
        slope=Y.map(lambda run: 2 * adjoint(run[:, :, 1:]) @ run),
    )


def _law_by_step(graphs: dict[str, Graph], Y: Stages, gain: Stages, course: Course) -> ControlLaw:
    gains, offsets = gain.map(lambda run: run[:, :, 1:]), gain.map(lambda run: 0.0 - run[:, :, 0])
    quadratic = Y.map(lambda run: adjoint(run[:, :, 1:]) @ run[:, :, 1:])
    return ControlLaw(
        gains=signal_of(gains),
        offsets=signal_of(offsets),
        cost_to_go=signal_of(quadratic),
        graph=controller(gains, offsets),
        graphs=graphs,
        _roots=Y,
        _course=course,
    )


def _steady(
    plant: Invariant, reference: ArrayLike | None, drift: ArrayLike | None, level: str, engine: str
) -> ControlLaw:
    """One step of the sweep, from the Riccati solution, gives the law."""
    A, B, C, D = plant.matrices
    solution = solve_riccati(plant, _NO_STEADY_LAW, level, engine)
    none = Stages.repeat(np.zeros((len(A), 1)), 2)
    step = [as_stages(matrix, 1) for matrix in plant.matrices]
    graphs, roots, gain = _sweep(step, solution.root, none, none[1:], level, engine)
    K, Y = np.array(gain[0][:, 1:]), roots[0][:, 1:]
    if not spectral_radius(A - B @ K) < 1:  # an input that is idle for the cost may be needed here
        K = solution.gain
    X, leak = Y.conj().T @ Y, B @ K - plant.increment  # the second is I minus the closed loop
    target, push = read_state(reference, "reference", len(A)), read_state(drift, "drift", len(A))
    pull = np.linalg.solve(
        leak.conj().T, (C - D @ K).conj().T @ C @ target - (A - B @ K).conj().T @ X @ push
    )
    offset = _solve_in_any_units(
        np.vstack([Y @ B, D]),
        D.conj().T @ C @ target + B.conj().T @ (pull - X @ push),
    )
    rest = np.linalg.solve(leak, B @ offset + push)
    terms = C @ (rest - target) + D @ (offset - K @ rest)
    return ControlLaw(
        gains=K,
        offsets=offset,
        cost_to_go=X,
        graph=controller(K, offset),
        graphs=graphs,
        _roots=roots[0],
        _course=Course(
            A, B, push[:, None], np.column_stack([-offset, K]), 2 * np.column_stack([-pull, X])
        ),
        _resting_cost=float(np.vdot(terms, terms).real),
    )


def _solve_in_any_units(root: Array, right: Array) -> Array:
    """Solve with ``root' root``, whose rank is judged once the columns have one size."""
    sizes = np.abs(root).max(0, initial=0.0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    root = root / sizes
    return np.asarray(np.linalg.lstsq(root.conj().T @ root, right / sizes)[0] / sizes)
