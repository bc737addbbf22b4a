"""Pole placement, limits, costates, observers and blocks of modes, against independent formulas."""

import numpy as np
import pytest
import scipy
from support import assert_close, assert_same_roots, normal

import flowgraph as fg

MASS = fg.ContinuousSystem([[0, 1], [0, 0]], [0, 1], C=[1, 0])


def test_one_input_against_ackermanns_formula(rng):
    A, B, poles = normal(rng, (4, 4)), normal(rng, (4, 1)), [-1, -1, 1j, -1j]
    powers = [np.linalg.matrix_power(A, k) for k in range(5)]
    polynomial = sum(c * power for c, power in zip(np.poly(poles)[::-1], powers, strict=True))
    wanted = np.linalg.solve(np.hstack([power @ B for power in powers[:4]]), polynomial)[-1:]
    assert_close(fg.place_poles(A, B, poles), wanted, 1e-11)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("m", [1, 2, 7])
@pytest.mark.parametrize("poles", [[0.5] * 6, [1j, -1j] * 3, [0, 0, 1, 2, 1 + 1j, 1 - 1j]])
def test_repeated_poles(poles, m, is_complex, rng):
    A, B = normal(rng, (6, 6), is_complex), normal(rng, (6, m))
    K = fg.place_poles(A, B, poles)
    assert K.dtype == A.dtype
    assert_close(np.poly(A - B @ K), np.poly(poles), 1e-10)


def test_several_inputs_make_the_poles_insensitive(rng):
    A, B, poles = normal(rng, (20, 20)), normal(rng, (20, 5)), np.repeat(-np.arange(1, 11) / 2, 2)
    assert_same_roots(np.linalg.eigvals(A - B @ fg.place_poles(A, B, poles)), poles, 1e-9)


@pytest.mark.parametrize("scale", [1e100, 1e-100])
def test_poles_in_any_units(scale, rng):
    A, B, poles = normal(rng, (4, 4)), normal(rng, (4, 2)) * [1, scale], np.array([1, 2, 1j, -1j])
    loop = A - B @ fg.place_poles(scale * A, B, scale * poles) / scale
    assert_same_roots(np.linalg.eigvals(loop), poles, 1e-11)


def test_poles_at_zero_are_dead_beat_however_fast_the_sampling():
    T = fg.discretize(fg.ContinuousSystem(np.eye(4, k=1), np.eye(4)[-1]), 1e-4)
    np.testing.assert_allclose(fg.place_poles(T.A, T.B, [0] * 4), fg.dead_beat(T.A, T.B), 1e-9)


def test_a_mode_that_is_not_reached_may_stay(rng):
    Q = np.linalg.qr(normal(rng, (3, 3))).Q
    A, B = Q @ np.diag([1, 2, 3]) @ Q.T, Q @ [[1], [1], [0]]
    assert_close(np.poly(A - B @ fg.place_poles(A, B, [3, 3, 0])), np.poly([3, 3, 0]), 1e-10)
    with pytest.raises(fg.DataError, match="does not reach the mode 3,"):
        fg.place_poles(A, B, [1, 2, 0])
    assert fg.place_poles(np.zeros((0, 0)), np.zeros((0, 2)), []).shape == (2, 0)


def test_poles_that_rounding_moves_give_a_warning():
    with pytest.warns(fg.AccuracyWarning, match="last digits"):
        fg.place_poles(np.diag(np.arange(1.0, 13)), np.ones(12), -np.arange(1, 13))


@pytest.mark.parametrize("scale", [1, 1e100, 1e-100])
def test_the_limited_input_meets_its_limit(scale, engine, rng):
    A, B, x = normal(rng, (4, 4), True), normal(rng, (4, 2)), normal(rng, 4)
    F = scale * fg.energy_limited_control(A, scale * B, 0.01 / scale**2, x=x, engine=engine)
    u = -F @ x
    assert np.vdot(u, u).real == pytest.approx(0.01, rel=1e-12)
    prices = -B.T @ (A @ x + B @ u) / u  # Lagrange's condition: one positive multiplier
    assert_close(prices, np.full(2, abs(prices[0])), 1e-11)
    F = fg.energy_limited_control(A, B, 0.09, radius=3, engine=engine)
    assert np.linalg.norm(F, 2) == pytest.approx(0.1, rel=1e-12)


def test_a_limit_that_does_not_bind_leaves_the_pseudo_inverse(rng):
    A, B = normal(rng, (3, 3)), np.outer(normal(rng, 3), [1, 2])
    assert_close(fg.energy_limited_control(A, B, 1e6), np.linalg.pinv(B) @ A)
    assert not fg.energy_limited_control(A, B, 0).any()
    weak = np.diag([1, 1e-100])
    assert_close(weak @ fg.energy_limited_control(np.eye(2), weak, 4e200), np.eye(2))


@pytest.mark.parametrize("horizon", [6, None])
def test_the_costate_solves_hamiltons_equations(horizon, engine, rng):
    A, B, (x0, target, push) = normal(rng, (3, 3), True), normal(rng, (3, 2)), normal(rng, (3, 3))
    extras = {"reference": target, "drift": push}
    if horizon:
        extras = {"reference": [target] * 7, "drift": [push] * 6, "terminal": 5}
    course = fg.lq_control(A, B, 2, 3, horizon, **extras).trajectory(x0, 6, engine=engine)
    x, u, costate = course.x, course.u, course.costate
    assert_close(x, np.vstack([x0, x[:-1] @ A.T + u @ B.T + push]))
    assert_close(costate[:-1], 4 * (x[:-1] - target) + costate[1:] @ A.conj(), 1e-11)
    assert_close(-6 * u, costate[1:] @ B, 1e-11)
    if horizon:
        assert_close(costate[-1], 10 * (x[-1] - target), 1e-11)


def test_a_trajectory_whose_sizes_change():
    law = fg.lq_control([np.ones((2, 1)), np.ones((1, 2))], [np.ones((2, 1)), [[1]]], 1, 1)
    course = law.trajectory(2)
    assert [len(x) for x in course.x] == [1, 2, 1]
    assert course.costate[0].item() == pytest.approx(law.cost(2))


@pytest.mark.parametrize(("p", "m", "window"), [(1, 1, 3), (2, 2, 5), (3, 0, 1)])
def test_the_sliding_observer(p, m, window, engine, rng, tmp_path):
    A, B, C, D = (normal(rng, shape, p == 2) / 2 for shape in ((3, 3), (3, m), (p, 3), (p, m)))
    u, x = normal(rng, (10, m)), [normal(rng, 3)]
    for sample in u[:-1]:
        x.append(A @ x[-1] + B @ sample)
    y, T = x @ C.T + u @ D.T, fg.Realization(A, B, C, D)
    graph = fg.load(fg.save(fg.sliding_observer(T, window), tmp_path / "observer.json"))
    known = {"u": u} if m else {}
    found = fg.run(graph, {"y": y, **known}, engine=engine)
    assert_close(found["x"][window - 1 :], x[window - 1 :], 1e-10)
    assert_close(found["oldest"][window - 1 :], x[: 11 - window], 1e-10)
    noise = normal(rng, (window, p))
    seen = np.vstack([C @ np.linalg.matrix_power(A, k) for k in range(window)])
    quiet = {name: 0 * signal[:window] for name, signal in known.items()}
    found = fg.run(graph, {"y": noise, **quiet}, engine=engine)["oldest"][-1]
    assert_close(found, np.linalg.lstsq(seen, noise.ravel())[0], 1e-10)


@pytest.mark.parametrize("is_complex", [False, True])
def test_least_energy_against_van_loans_integral(is_complex, engine, rng):
    A, B, (x0, target) = normal(rng, (3, 3), is_complex), normal(rng, (3, 2)), normal(rng, (2, 3))
    both = scipy.linalg.expm(2 * np.block([[A, B @ B.T], [0 * A, -A.conj().T]]))
    weights = np.linalg.solve(both[:3, 3:] @ both[:3, :3].conj().T, target - both[:3, :3] @ x0)
    times = np.array([1, 1.1, 2.5, 3])
    wanted = [B.T @ scipy.linalg.expm(A.conj().T * (3 - t)) @ weights for t in times]
    system = fg.ContinuousSystem(A, B)
    found = fg.least_energy_input(system, target, x0=x0, times=times, engine=engine)
    assert_close(found, wanted, 1e-10)


@pytest.mark.parametrize(("end", "scale"), [(1e-6, 1e100), (1, 1e-100), (1e50, 1)])
def test_the_gentlest_push_in_any_units(end, scale):
    mass = fg.ContinuousSystem(MASS.A, scale * MASS.B)
    found = fg.least_energy_input(mass, [1, 0], times=[0, end / 4, end])
    assert_close(found[:, 0] * end**2 * scale, [6, 3, -6])


def test_an_input_whose_rounding_a_growing_mode_magnifies_says_so():
    with pytest.warns(fg.AccuracyWarning, match="misses the target"):
        fg.least_energy_input(fg.ContinuousSystem(np.diag([5, -1]), [1, 1]), [1, 1], times=[0, 10])


def test_a_target_that_an_unreachable_system_can_reach(rng):
    Q = np.linalg.qr(normal(rng, (2, 2))).Q
    system = fg.ContinuousSystem(Q @ np.diag([0, -1]) @ Q.T, Q[:, 0])
    assert_close(fg.least_energy_input(system, 6 * Q[:, 0], times=[0, 3]), [[2], [2]])
    with pytest.raises(fg.DataError, match="no input reaches"):
        fg.least_energy_input(system, Q[:, 1], times=[0, 3])


@pytest.mark.slow
def test_the_observer_in_continuous_time(engine, rng):
    A, B, C, D = (normal(rng, shape) for shape in ((3, 3), (3, 2), (2, 3), (2, 2)))
    system, x0, u = fg.ContinuousSystem(A, B, C, D), normal(rng, 3), normal(rng, (9, 2))
    times = np.linspace(0, 2, 9)
    y = scipy.signal.lsim((A, B, C, D), u, times, x0)[1]
    assert_close(fg.initial_state(system, y, u=u, times=times, engine=engine), x0, 1e-11)
    times, y = np.sort(rng.random(9)), normal(rng, (9, 2))
    seen = np.array([C @ scipy.linalg.expm(A * (t - times[0])) for t in times])
    gramian, drive = (
        np.trapezoid(seen.swapaxes(1, 2) @ x, times, axis=0) for x in (seen, y[:, :, None])
    )
    found = fg.initial_state(system, y, times=times, engine=engine)
    assert_close(found, np.linalg.solve(gramian, drive)[:, 0], 1e-10)


def jordan(pole, size):
    return pole * np.eye(size) + np.eye(size, k=1)


@pytest.mark.parametrize("kind", [fg.Realization, fg.ContinuousSystem])
@pytest.mark.parametrize(
    ("blocks", "sizes"),
    [
        ([jordan(0.5, 3), jordan(-0.2, 2), 0.9], [1, 3, 2]),
        ([jordan(0, 3), jordan(1, 2)], [2, 3]),
        ([jordan(0.5j, 2), 0.2], [2, 1]),
        ([np.kron(np.eye(2), [[0.3, 0.6], [-0.6, 0.3]]) + np.eye(4, k=2), 0.1], [4, 1]),
        ([[[0.5, 1], [0, 0.500001]], -0.3], [2, 1]),
        ([0.5, 0.5001, 0.1], [1, 1, 1]),
    ],
)
def test_repeated_and_close_poles_share_a_block(kind, blocks, sizes, rng):
    A, n = scipy.linalg.block_diag(*blocks), sum(sizes)
    Q = np.linalg.qr(normal(rng, (n, n))).Q
    system = kind(Q @ A @ Q.T, 1e100 * normal(rng, (n, 2)), normal(rng, (1, n)), [[0, 0]])
    modal = kind.from_graph(fg.modal_form(system))
    assert np.bincount(scipy.sparse.csgraph.connected_components(modal.A != 0)[1]).tolist() == sizes
    assert modal.A.dtype == A.dtype
    assert_close(*(fg.frequency_response(x, [0.3, 1, 3]) for x in (modal, system)), 1e-11)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fg.place_poles(MASS.A, MASS.B, [1]), "a pole for each state"),
        (lambda: fg.place_poles(MASS.A, MASS.B, [1j, 1]), "lacks its conjugate"),
        (lambda: fg.place_poles(MASS.A, MASS.B, [np.nan, 1]), "NaN"),
        (lambda: fg.place_poles(MASS.A, [1, 2, 3], [0, 1]), "B has shape"),
        (lambda: fg.energy_limited_control(1, 1, -1), "energy is -1"),
        (lambda: fg.energy_limited_control(1, 1, 1, radius=1, x=1), "one of them"),
        (lambda: fg.lq_control(1, 1, 1, 1).trajectory(1), "steps=N"),
        (lambda: fg.lq_control(1, 1, 1, 1, 2).trajectory(1, 3), "ends after 2"),
        (lambda: fg.sliding_observer(fg.discretize(MASS, 1), 1), "cannot determine"),
        (lambda: fg.sliding_observer(MASS, 3), "discretize"),
        (lambda: fg.least_energy_input(MASS, [1, 0], 3), "times="),
        (lambda: fg.least_energy_input(MASS, [1, 0], times=[1, 0]), "do not rise"),
        (lambda: fg.least_energy_input(fg.ContinuousSystem(1, 1), 1, times=[0, 1e4]), "overflows"),
        (lambda: fg.least_energy_input(fg.discretize(MASS, 1), [1, 0]), "steps"),
        (lambda: fg.initial_state(MASS, [1, 2], times=[0, 1, 2]), "times has 3 samples"),
        (lambda: fg.initial_state(fg.discretize(MASS, 1), [1, 2], times=[0, 1]), "discrete time"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(fg.DataError, match=message):
        call()
