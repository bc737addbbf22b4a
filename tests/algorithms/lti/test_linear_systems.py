"""Sampling, time-invariant analysis and linearization, against scipy and known values."""

import control
import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
import scipy.signal
from support import assert_close, assert_same_roots, dense_of, normal, wrap

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.model.symbolic.ufunc_slopes import PARTIALS

SPRINGS = np.array([[-2, 1, 0], [1, -2, 1], [0, 1, -2]])
MASSES = fg.ContinuousSystem(
    np.block([[np.zeros((3, 3)), np.eye(3)], [SPRINGS, SPRINGS]]),
    np.r_[np.zeros((3, 2)), [[1, 0], [-1, 1], [0, -1]]],
    np.eye(3, 6),
)


def pairs(*values):
    return [*values, *np.conj(values)]


def test_the_three_masses():
    assert_same_roots(
        fg.poles(MASSES.to_graph()), pairs(-1.707 + 0.707j, -1 + 1j, -0.293 + 0.707j), 1e-3
    )
    assert_close(fg.dc_gain(MASSES), [[1 / 4, 1 / 4], [-1 / 2, 1 / 2], [-1 / 4, -1 / 4]])
    assert (fg.is_stable(MASSES), fg.is_observable(MASSES), fg.is_reachable(MASSES)) == (
        True,
        True,
        True,
    )
    assert not fg.is_reachable(fg.ContinuousSystem(MASSES.A, MASSES.B.sum(1)))


def test_the_boeing_747():
    A = np.array(
        [
            [-0.003, 0.039, 0, -0.322],
            [-0.065, -0.319, 7.74, 0],
            [0.020, -0.101, -0.429, 0],
            [0, 0, 1, 0],
        ]
    )
    B = np.c_[-A[:, :2], [[0.01, 1], [-0.18, -0.04], [-1.16, 0.598], [0, 0]]]
    plane = fg.ContinuousSystem(A, B, [[1, 0, 0, 0], [0, -1, 0, 7.74]])
    assert_same_roots(fg.poles(plane), pairs(-0.3750 + 0.8818j, -0.0005 + 0.0674j), 1e-4)
    np.testing.assert_allclose(
        fg.dc_gain(plane), [[1, 0, 27.18, -15.05], [0, -1, -1.338, 24.94]], rtol=4e-4, atol=1e-12
    )


@pytest.mark.slow
def test_least_energy_inputs():
    mass = fg.discretize(fg.ContinuousSystem([[0, 1], [0, 0]], [0, 1]), 1)
    assert_close(fg.least_energy_input(mass, [1, 0], 10)[:, 0], np.arange(9, -10, -2) / 165)
    assert_close(fg.least_energy_input(mass, [5, 1], 5, x0=[0, 1]), np.zeros((5, 1)))
    T = fg.Realization([[1.75, 0.8], [-0.95, 0]], [1, 0], np.eye(2), [[0], [0]])
    energies = [np.sum(fg.least_energy_input(T, [1, 1], steps) ** 2) for steps in (2, 3, 10)]
    assert energies == pytest.approx([9.185596, 5.733763, 2.410761], abs=5e-7)


@pytest.mark.parametrize(
    ("method", "theirs"), [("zoh", "zoh"), ("tustin", "bilinear"), ("euler", "euler")]
)
def test_sampling_against_scipy(method, theirs, engine, rng):
    expected = scipy.signal.cont2discrete((MASSES.A, MASSES.B, MASSES.C, MASSES.D), 0.3, theirs)
    T, u = fg.discretize(MASSES, 0.3, method=method), normal(rng, (20, 2))
    assert T.dt == 0.3
    for found, matrix in zip((T.A, T.B, T.C, T.D), expected, strict=False):
        assert_close(found, matrix)
    graph = fg.discretize(MASSES.to_graph(), 0.3, method=method)
    assert_close(fg.run(graph, {"u": u}, engine=engine)["y"], scipy.signal.dlsim(expected, u)[1])


def lag(start=0.0):
    graph = fg.Graph("lag")
    x = graph.add(nodes.Integrator(start), name="x")
    graph.connect(graph.input("u") - 2 * x.out, x.inp)
    graph.output("y", x.out)
    return graph


@pytest.mark.parametrize(
    ("method", "tolerance"), [("zoh", 1e-12), ("tustin", 1e-3), ("euler", 1e-2)]
)
def test_uneven_intervals_and_initial_values(method, tolerance, rng):
    intervals = rng.uniform(0, 0.002, 500)
    times = np.r_[0, np.cumsum(intervals)[:-1]]
    y = fg.run(fg.discretize(lag(3.0), intervals, method=method), {"u": np.ones(500)})["y"]
    assert_close(y, 0.5 + 2.5 * np.exp(-2 * times), tolerance)


def test_multirate_sampling(rng):
    u = normal(rng, 8)
    y = fg.run(fg.discretize(lag(), 0.1, hold={"u": 3}, every={"y": 2}), {"u": u})["y"]
    exact = scipy.signal.lsim(([1], [1, 2]), np.repeat(u, 3), 0.1 * np.arange(24), interp=False)[1]
    assert_close(y, exact[::2])


def test_sampled_noise():
    h = np.array([1e-9, 0.5, 40.0])
    found = fg.discretize_noise([[0, 1], [0, 0]], np.diag([0, 3]), h)
    np.testing.assert_allclose(
        found, 3 * np.array([[h**3 / 3, h**2 / 2], [h**2 / 2, h]]).T, rtol=1e-12
    )
    assert_close(fg.discretize_noise(-1e4 + 3j, 2, 1.0), [[1e-4]])
    flow = lambda t: scipy.linalg.expm(MASSES.A * t)  # noqa: E731
    assert_close(
        fg.discretize_noise(MASSES.A, 1, 2),
        scipy.integrate.quad_vec(lambda t: flow(t) @ flow(t).T, 0, 2)[0],
        1e-10,
    )


def test_a_filter_against_scipy():
    zeros, poles, gain = scipy.signal.ellip(5, 1, 40, 0.3, output="zpk")
    sos = scipy.signal.zpk2sos(zeros, poles, gain)
    graph, w = architectures.sos_cascade(sos), np.linspace(0, 3, 7)
    assert_same_roots(fg.poles(graph), [*poles, 0], 1e-9)
    assert_same_roots(fg.zeros(graph), [*zeros, 0], 1e-9)
    assert_close(fg.frequency_response(graph, w)[:, 0, 0], scipy.signal.sosfreqz(sos, w)[1])
    assert_close(fg.impulse_response(graph, 30)[:, 0, 0], scipy.signal.sosfilt(sos, np.eye(30)[0]))
    assert_close(fg.step_response(graph, 30)[:, 0, 0], scipy.signal.sosfilt(sos, np.ones(30)))
    assert (fg.is_stable(graph), fg.is_stable(architectures.direct_form(1, [1, -1]))) == (
        True,
        False,
    )


@pytest.mark.parametrize("unit", [1, 1e-60])
def test_zeros_of_square_and_tall_systems(unit, rng):
    A, B, C = normal(rng, (5, 5)), normal(rng, (5, 2)), normal(rng, (2, 5))
    expected = control.ss(A, B, C, 0).zeros()
    assert_same_roots(fg.zeros(fg.ContinuousSystem(A, B * unit, C)), expected, 1e-8)
    assert_same_roots(
        fg.zeros(fg.ContinuousSystem(A, B * unit, np.r_[C, [C[0] + C[1]]])), expected, 1e-8
    )
    assert not len(fg.zeros(fg.ContinuousSystem(A, B[:, :1], C)))


def test_continuous_responses_and_gramians():
    t = 0.1 * np.arange(20)
    assert_close(fg.impulse_response(lag(), 20, dt=0.1)[:, 0, 0], np.exp(-2 * t))
    assert_close(fg.step_response(lag(), 20, dt=0.1)[:, 0, 0], (1 - np.exp(-2 * t)) / 2)
    assert_close(fg.frequency_response(lag(), 3), [[[1 / (2 + 3j)]]])
    reach, observe = fg.gramian_roots(MASSES)
    assert_close(
        reach @ reach.T, scipy.linalg.solve_continuous_lyapunov(MASSES.A, -MASSES.B @ MASSES.B.T)
    )
    assert_close(
        observe.T @ observe,
        scipy.linalg.solve_continuous_lyapunov(MASSES.A.T, -MASSES.C.T @ MASSES.C),
    )


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_the_modal_form(is_complex, rng):
    T = fg.Realization(
        normal(rng, (5, 5), is_complex), normal(rng, (5, 2)), normal(rng, (1, 5)), [[1, 2]]
    )
    modal = fg.Realization.from_graph(fg.modal_form(T))
    assert_close(fg.impulse_response(modal, 8), fg.impulse_response(T, 8))
    assert modal.dtype == T.dtype
    assert not np.triu(modal.A, 2 - is_complex).any()
    assert_close(
        fg.frequency_response(fg.modal_form(MASSES), [0, 1]), fg.frequency_response(MASSES, [0, 1])
    )


def test_the_least_squares_observer(rng):
    T, u, x0 = fg.discretize(MASSES, 0.5), normal(rng, (12, 2)), normal(rng, 6)
    free = np.vstack([T.C @ np.linalg.matrix_power(T.A, k) for k in range(12)])
    noisy = free @ x0 + 0.1 * normal(rng, 36)
    y = (noisy + T @ u.ravel()).reshape(12, 3)
    assert_close(fg.initial_state(T, y, u=u), np.linalg.lstsq(free, noisy)[0], 1e-10)


def test_fitting_an_fir_model(rng):
    u, h = normal(rng, (40, 2)), normal(rng, (3, 4, 2))
    assert_close(fg.fit_fir(u[5:, 0], np.convolve(u[:, 0], h[:, 0, 0])[5:40], 3), h[:, 0, 0])
    y = sum(np.roll(u, k, 0) @ h[k].T for k in range(3))
    assert_close(fg.fit_fir(u, y, 3), h)


def pendulum():
    graph = fg.Graph("pendulum")
    angle, speed = (
        graph.add(nodes.Integrator(1.0), name="angle"),
        graph.add(nodes.Integrator(), name="speed"),
    )
    graph.connect(
        graph.input("torque") - 9.8 * graph.add(fg.node(lambda x: np.sin(x)), angle.out).out,
        speed.inp,
    )
    graph.connect(speed.out, angle.inp)
    graph.output("y", graph.add(fg.node(lambda x: np.cos(x)), angle.out).out)
    return graph


def test_linearizing_at_a_point():
    for angle, sign in ((0, -1), (np.pi, 1)):
        system = fg.linearize(pendulum(), at={"torque": 0}, states={"angle": angle})
        assert_close(np.c_[system.A, system.B], [[0, 1, 0], [sign * 9.8, 0, 1]])


def differences(function, x):
    steps = 1e-6 * np.eye(x.size).reshape(-1, *x.shape)
    return np.column_stack([np.ravel(function(x + h) - function(x - h)) / 2e-6 for h in steps])


def test_linearizing_along_a_trajectory(rng):
    graph, torque = fg.discretize(pendulum(), 0.1, method="euler"), normal(rng, 8)
    T = fg.linearize(graph, along={"torque": torque})
    assert_close(
        dense_of(T), differences(lambda u: fg.run(graph, {"torque": u})["y"], torque), 1e-7
    )


FUNCTIONS = [
    *(
        lambda x, f=ufunc: f(*(x + (f is np.arccosh), x[::-1] / 3)[: f.nin])
        for ufunc in map(vars(np).get, sorted(PARTIALS.keys() - {"ldexp"}))
    ),
    lambda x: x @ x.T @ x[:, 0] + x[0] @ x.T + x[1] @ x[0],
    lambda x: np.where(x > 0.5, x**3, np.prod(x)) + np.linalg.norm(x) * np.max(x),
    lambda x: np.array([x[0, 0] if x[0, 1] > 0 else 0, np.mean(x)]),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_derivatives_against_differences(function, rng):
    x = rng.uniform(0.2, 0.8, (2, 3))
    found = fg.linearize(wrap(fg.node(lambda x: function(x))), at={"x": x}).D
    assert_close(found, differences(function, x), 1e-7)


@pytest.mark.slow
def test_the_extended_filter_against_the_textbook_recursion(level, engine, rng):
    y, u = np.cos(np.sin(np.arange(15))), normal(rng, 15)
    y[4] = np.nan
    x, P, means = np.array([1.0, 0]), np.eye(2), []
    for observed, torque in zip(y, u, strict=True):
        if not np.isnan(observed):
            C = np.array([-np.sin(x[0]), 0])
            gain = P @ C / (C @ P @ C + 0.1)
            x, P = x + gain * (observed - np.cos(x[0])), P - np.outer(gain, C @ P)
        means.append(x)
        A = np.array([[1, 0.1], [-0.98 * np.cos(x[0]), 1]])
        x, P = (
            x + 0.1 * np.array([x[1], torque - 9.8 * np.sin(x[0])]),
            A @ P @ A.T + 0.01 * np.eye(2),
        )
    options = {"Q": 0.01, "R": 0.1, "P0": 1, "u": u, "level": level, "engine": engine}
    pair = (
        lambda x, u: x + 0.1 * np.array([x[1], u - 9.8 * np.sin(x[0])]),
        lambda x, u: np.cos(x[0]),
    )
    for plant, x0 in ((fg.discretize(pendulum(), 0.1, method="euler"), None), (pair, [1, 0])):
        found = fg.extended_kalman_filter(plant, y, x0=x0, **options)
        assert_close(found.filtered, means, 1e-10)
        assert found.engine == engine


def mixed():
    graph = fg.Graph()
    graph.output("y", graph.add(nodes.Delay(), graph.add(lag(), graph.input("u")).y).out)
    return graph


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.run(lag(), {"u": [1]}), r"x \(test_linear_systems.*fg.discretize"),
        (lambda: fg.discretize(mixed(), 1), "delay .* works in discrete time"),
        (lambda: fg.discretize(pendulum(), 1), "np.sin.*not linear"),
        (lambda: fg.discretize(MASSES, -1), "above zero"),
        (lambda: fg.discretize(fg.ContinuousSystem(1, 1), 1e4), "overflows"),
        (lambda: fg.discretize(lag(), 1, hold={"v": 2}), "hold names 'v'"),
        (lambda: fg.dc_gain(architectures.direct_form(1, [1, -1])), "pole at 1"),
        (lambda: fg.poles(fg.Realization(1, 1, 1, 1, stages=2)), "time-invariant"),
        (lambda: fg.step_response(MASSES, 5), "dt="),
        (
            lambda: fg.least_energy_input(fg.discretize(MASSES, 1), np.ones(6), 2),
            "no input reaches",
        ),
        (lambda: fg.initial_state(fg.discretize(MASSES, 1), [[1, 2, 3]]), "cannot determine"),
        (lambda: fg.linearize(pendulum(), at={}), "each of 'torque'"),
        (
            lambda: fg.linearize(wrap(fg.node(lambda x: np.sqrt(x))), at={"x": 0}),
            "no finite derivative",
        ),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        make()


@pytest.mark.slow
def test_an_input_that_cannot_cancel_an_unstable_drift_says_so():
    system, x = fg.Realization(2, 1, 1, 0), 0.3
    for (u,) in fg.least_energy_input(system, 1, 10, x0=x):
        x = 2 * x + u
    assert x == pytest.approx(1, abs=1e-11)
    with pytest.warns(fg.AccuracyWarning, match="misses the target"):
        fg.least_energy_input(system, 1, 60, x0=0.3)


def test_complex_frequencies_are_refused():
    with pytest.raises(fg.DataError, match=r"not 1j \* w"):
        fg.frequency_response(lag(), 1j * np.arange(3))
    assert_close(fg.frequency_response(lag(), [3 + 0j]), fg.frequency_response(lag(), [3]))
