"""Time-invariant systems that defeat plain dense algebra, against closed forms and mpmath."""

import math

import control
import mpmath
import numpy as np
import pytest
import scipy.linalg
from scipy import signal
from support import assert_close, assert_same_roots, normal

import flowgraph as fg
from flowgraph.architectures import direct_form, sos_cascade


def exact_response(system, point):
    with mpmath.workdps(80):
        A, B, C, D = (mpmath.matrix(x.tolist()) for x in (system.A, system.B, system.C, system.D))
        return complex((C * mpmath.lu_solve(point * mpmath.eye(A.rows) - A, B) + D)[0])


def rotated(system, rng):
    """The same system in a dense basis, and in wild units."""
    n = len(system.A)
    Q, units = np.linalg.qr(normal(rng, (n, n)))[0], 10 ** rng.uniform(-12, 12, (n, 1))
    A, B, C = Q @ system.A @ Q.T, Q @ system.B, system.C @ Q.T
    return type(system)(units * A / units.T, units * B, C / units.T, system.D)


def side_by_side(*systems):
    return type(systems[0])(
        scipy.linalg.block_diag(*(x.A for x in systems)),
        np.vstack([x.B for x in systems]),
        np.hstack([x.C for x in systems]),
        sum(x.D for x in systems),
    )


def analog(*parts):
    return fg.ContinuousSystem.from_scipy(signal.lti(*parts))


def digital(*parts):
    return fg.Realization.from_scipy(signal.dlti(*parts))


def test_a_narrow_cascade():
    graph = sos_cascade(signal.butter(8, 0.002, output="sos"))
    assert_close(abs(fg.frequency_response(graph, [0, 0.002 * np.pi])).ravel(), [1, 0.5**0.5], 1e-9)
    assert abs(fg.poles(graph)).max() == pytest.approx(0.998775, abs=1e-6)
    assert fg.is_stable(graph)
    assert_close(fg.dc_gain(graph), [[1]], 1e-9)


def test_the_modes_of_a_narrow_cascade():
    graph = sos_cascade(signal.butter(8, 0.002, output="sos"))
    gains = fg.frequency_response(fg.modal_form(graph), [0, 0.002 * np.pi])
    assert_close(abs(gains).ravel(), [1, 0.5**0.5], 1e-9)


@pytest.mark.parametrize("make", [signal.butter, signal.bessel])
def test_a_slope_keeps_its_digits_far_down(make):
    z, p, k = make(12, 1e3, analog=True, output="zpk")
    for system in (analog(z, p, k), analog(*signal.zpk2tf(z, p, k))):
        assert fg.frequency_response(system, 1e6).item() / (k / np.prod(1e6j - p)) == pytest.approx(
            1
        )


@pytest.mark.slow
def test_products_and_stacks_of_narrow_filters():
    designs = signal.butter(8, 0.002, output="zpk"), signal.cheby1(7, 1, 0.004, output="zpk")
    first, second = (digital(*design) for design in designs)
    poles = np.r_[designs[0][1], designs[1][1]]
    pair = fg.Realization(
        *(scipy.linalg.block_diag(getattr(first, x), getattr(second, x)) for x in "ABCD")
    )
    for system, gain in ((first @ second, [[1]]), (first + second, [[2]]), (pair, np.eye(2))):
        assert_same_roots(fg.poles(system), poles, 1e-13)
        assert_close(fg.dc_gain(system), gain, 1e-10)
        assert_close(fg.dc_gain(system.balanced()), gain, 1e-8)
    for system in (first @ second, pair):
        assert_same_roots(fg.zeros(system), -np.ones(15), 1e-6)


@pytest.mark.slow
def test_a_complex_narrow_filter():
    z, p, k = signal.butter(8, 0.002, output="zpk")
    system = digital(z * np.exp(1j), p * np.exp(1j), k)
    assert_same_roots(fg.zeros(system), z * np.exp(1j), 1e-10)
    for each in (system, system.balanced(), 0.5 * (system + system).minimal()):
        assert len(each.A) == 8
        assert_close(
            abs(fg.frequency_response(each, [1, 1 + 0.002 * np.pi])).ravel(), [1, 0.5**0.5], 1e-9
        )


@pytest.mark.slow
@pytest.mark.parametrize(("order", "cutoff"), [(8, 0.02), (4, 0.002), (12, 0.08), (16, 0.2)])
@pytest.mark.parametrize("band", ["lowpass", "highpass"])
def test_a_direct_form_is_right_for_its_coefficients(order, cutoff, band):
    b, a = signal.butter(order, cutoff, band)
    system = digital(b, a) if cutoff < 0.01 else fg.Realization.from_graph(direct_form(b, a))
    with mpmath.workdps(60):
        poles = [complex(x) for x in mpmath.polyroots(a.tolist(), maxsteps=500, extraprec=300)]
    assert_same_roots(fg.poles(system), poles, 1e-10)
    omega = np.pi * cutoff * np.array([0, 0.9, 2])
    wanted = [exact_response(system, mpmath.mpc(z)) for z in np.exp(1j * omega)]
    for each in (system, system.minimal(), system.balanced(), 0.5 * (system + system).minimal()):
        assert len(each.A) == order
        assert fg.is_stable(each)
        assert_close(fg.frequency_response(each, omega).ravel(), wanted, 1e-9)
    assert fg.step_response(system, 20_000)[-1].item() == pytest.approx(wanted[0].real, abs=1e-9)


def test_the_minimal_form_of_a_narrow_direct_form():
    reduced = fg.Realization(*signal.tf2ss(*signal.butter(8, 0.02))).minimal()
    assert (len(reduced.A), fg.is_stable(reduced)) == (8, True)
    assert_close(fg.dc_gain(reduced), [[1]], 1e-4)  # as near as the coefficients come


@pytest.mark.slow
@pytest.mark.parametrize("pole", [2, -30, 1, -1, 1.0001])
def test_the_minimal_form_of_a_delay_line_beside_a_pole_that_does_not_decay(pole):
    whole = fg.Realization(pole, 1, 1, 0) + fg.Realization.from_graph(direct_form(np.ones(41)))
    for reduced in (whole.minimal(), 0.5 * (whole + whole).minimal()):
        assert len(reduced.A) == 41
        assert_close(
            fg.frequency_response(reduced, [0.1, 2]), fg.frequency_response(whole, [0.1, 2]), 1e-10
        )
        if pole != 1:
            assert_close(fg.dc_gain(reduced), [[41 + 1 / (1 - pole)]], 1e-10)


PLANTS = {
    "integrators": analog([1, 2], [1, 0, 0, 0]),
    "pendulum": analog([1], [1, 0, -9.8]),
    "undamped": analog([1, 1], np.poly([1j, -1j, 3j, -3j])),
    "everything": analog([1, 3], np.poly([0, 0, 2j, -2j, 1, -1, -0.5 + 1j, -0.5 - 1j])),
    "stiff": fg.ContinuousSystem(np.diag([-1e-9, -1e5]), [1, 1], [1, 1]),
}


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("dt", [None, 0.1, 1e-3])
def test_the_minimal_form_of_any_plant(name, dt, rng):
    plant = PLANTS[name] if dt is None else fg.discretize(PLANTS[name], dt)
    twice, omega = side_by_side(plant, plant), np.array([0.3, 1.7, 5])
    wanted = fg.frequency_response(plant, omega)
    assert np.array_equal(plant.minimal().A, plant.A)
    assert not fg.is_reachable(twice)
    for system in [twice] if name == "stiff" else [twice, rotated(twice, rng)]:
        reduced = system.minimal()
        assert len(reduced.A) == len(plant.A)
        assert fg.is_stable(reduced) == (name == "stiff")
        assert_close(fg.frequency_response(reduced, omega * (dt or 1)), 2 * wanted, 1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_hidden_states_go_in_any_basis_and_units(seed):
    rng, is_complex = np.random.default_rng(seed), seed % 3 == 0
    # Three states are not seen, the next four count, and the last two are not reached.
    A, B, C = (normal(rng, shape, is_complex) for shape in ((9, 9), (9, 2), (3, 9)))
    A[3:, :3] = A[7:, :7] = B[7:] = C[:, :3] = 0
    kind = fg.Realization if seed % 2 else fg.ContinuousSystem
    inputs, outputs = np.array([1e-9, 1e9]), np.array([[1], [1e20], [1e-5]])
    reduced = rotated(kind(A / 2, B * inputs, C * outputs, np.zeros((3, 2))), rng).minimal()
    core = kind(A[3:7, 3:7] / 2, B[3:7], C[:, 3:7], np.zeros((3, 2)))
    assert (len(reduced.A), np.iscomplexobj(reduced.A)) == (4, is_complex)
    found = fg.frequency_response(reduced, [0.1, 2]) / inputs / outputs
    assert_close(found, fg.frequency_response(core, [0.1, 2]), 1e-9)


def test_a_difference_of_equal_systems_has_no_state(rng):
    for scale in (0.2, 2):
        T = fg.Realization(scale * normal(rng, (4, 4)), normal(rng, 4), normal(rng, 4), 0)
        assert not len((T - rotated(T, rng)).minimal().A)


@pytest.mark.slow
def test_sections_are_balanced_in_a_good_order_and_else_say_so():
    sos = signal.butter(12, [0.002, 0.6], "bandpass", output="sos")
    gain, sos[:, :3] = sos[0, 0], [1, 0, -1]  # the slow sections now peak at their own poles
    peaking = gain * fg.Realization.from_graph(sos_cascade(sos))
    assert_close(abs(fg.frequency_response(peaking.balanced(), 0.3)), [[[1]]], 1e-8)
    with pytest.warns(fg.AccuracyWarning, match="strays from the system's response"):
        (peaking + fg.Realization(0.5, 1, 1, 0)).balanced()


@pytest.mark.parametrize("order", [2, 3, 8])
@pytest.mark.parametrize("pole", [-1, -0.3, 0])
def test_a_multiple_pole(order, pole, rng):
    system, t = analog([1], np.poly([pole] * order)), 0.5 * np.arange(30)
    wanted = t ** (order - 1) * np.exp(pole * t) / math.factorial(order - 1)
    forms = [(system, 1), (rotated(system, rng), 1), (side_by_side(system, system).minimal(), 2)]
    for each, gain in [*forms, (system.balanced(), 1)] if pole else forms:
        assert len(each.A) == order
        assert_close(fg.impulse_response(each, 30, dt=0.5).ravel(), gain * wanted, 1e-9)
        assert_close(fg.frequency_response(each, 0.4).item(), gain / (0.4j - pole) ** order, 1e-9)


@pytest.mark.parametrize("form", ["ba", "zpk"])
def test_a_fast_analog_filter(form):
    system = analog(*signal.butter(8, 1e6, analog=True, output=form))
    assert fg.step_response(system, 21, dt=4e-7)[20].item() == pytest.approx(1.14425, abs=5e-6)
    assert not len(fg.zeros(system))


def test_python_control_s_polynomials():
    z, p, k = signal.ellip(7, 1, 50, 1e7, analog=True, output="zpk")
    system = fg.ContinuousSystem.from_control(control.zpk(z, p, k))
    assert_same_roots(fg.zeros(system), z, 1e-3)
    assert_same_roots(fg.poles(system.balanced()), p, 1e-2)


def test_a_pair_of_zeros_beside_an_odd_real_pole():
    system = analog([2j, -2j], [-0.5, -1 + 1j, -1 - 1j], 1)
    assert_same_roots(fg.zeros(system), [2j, -2j], 1e-13)
    assert_close(fg.dc_gain(system), [[4]])


@pytest.mark.slow
@pytest.mark.parametrize("make", [analog, digital])
def test_any_mixture_of_real_roots_and_pairs(make, rng):
    def roots(count):
        pairs = normal(rng, rng.integers(count // 2 + 1), True)
        return rng.permutation(np.r_[pairs, pairs.conj(), normal(rng, count - 2 * len(pairs))])

    for count in rng.integers(0, 8, 60):
        z, p = roots(rng.integers(count + 1)), roots(count)
        system, point = make(z, p, 3), 0.7j if make is analog else np.exp(0.7j)
        assert (system.A.shape, system.A.dtype) == ((count, count), float)
        wanted = 3 * np.prod(point - z) / np.prod(point - p)
        assert_close(fg.frequency_response(system, 0.7).item(), wanted, 1e-11)
        assert_same_roots(fg.zeros(system), z, 1e-9)


@pytest.mark.parametrize(
    ("system", "verdict"),
    [
        (direct_form([1], np.poly([1, 15 / 16, 31 / 32])), False),
        (direct_form([1], np.poly([1, 0.9, 0.95, 0.99])), False),
        (direct_form([1], np.poly([-1, -0.9, -0.97])), False),
        (direct_form([1], [1, -2 * np.cos(0.3), 1]), False),
        (direct_form([1], np.poly([0.99] * 4)), True),
        (fg.Realization(np.exp(0.7j), 1, 1, 0), False),
        (fg.Realization(1 - 1e-14, 1, 1, 0), True),
        (fg.ContinuousSystem(np.diag([-1e-9, -1e5]), [1, 1]), True),
        (analog([1], np.poly([-1e-9, -1e5, -1e9])), True),
        (analog([1], np.poly([0.3j, -0.3j, -0.7])), False),
        (fg.ContinuousSystem([[-0.1, 0.1], [0.3, -0.3]], [1, 0]), False),
    ],
)
def test_the_margin_of_stability_is_the_rounding(system, verdict):
    assert fg.is_stable(system) is verdict


def test_stability_that_hangs_on_the_last_bit_says_so():
    with pytest.warns(fg.AccuracyWarning, match="last bit"):
        assert fg.is_stable(direct_form([1], np.poly([1 - 2**-6] * 8)))


@pytest.mark.parametrize("method", ["tustin", "zoh", "euler"])
@pytest.mark.parametrize("dt", [1e-6, 0.01, 0.3])
def test_a_sampled_integrator_has_no_dc_gain(method, dt):
    system = fg.discretize(
        fg.ContinuousSystem([[-1, 1], [2, -2]], [1, 0], [1, 0]), dt, method=method
    )
    assert not fg.is_stable(system)
    for call in (fg.dc_gain, lambda x: fg.frequency_response(x, [1, 0])):
        with pytest.raises(fg.DataError, match="pole at 1"):
            call(system)


def test_a_pole_that_cancels_leaves_a_gain(rng):
    system = analog([1, 0], [1, 2, 0])
    for each in (
        system,
        rotated(system, rng),
        fg.discretize(system, 0.01),
        analog([0], [0, -2], 1),
    ):
        assert_close(fg.dc_gain(each), [[0.5]], 1e-10)
    comb = direct_form(np.r_[1, np.zeros(7), -1], [1, -1])
    assert_close(fg.frequency_response(comb, [0, np.pi / 4]).ravel(), [8, 0])
    twice = analog([1, 0], [1, 2, 0, 0])
    for each in (twice, rotated(twice, rng), rotated(twice, rng).minimal()):
        with pytest.raises(fg.DataError, match="pole at 0"):
            fg.dc_gain(each)


@pytest.mark.parametrize("n", [4, 12])
def test_sampling_keeps_the_small_entries(n):
    intervals, order = np.array([1e-3, 1e-7, 1e4]), np.arange(n)[::-1]
    factorials = np.array([math.factorial(k) for k in order], float)
    noise = fg.discretize_noise(np.eye(n, k=1), np.diag(np.eye(n)[-1]), intervals)
    held = fg.discretize(fg.ContinuousSystem(np.eye(n, k=1), np.eye(n)[-1]), intervals).B
    for h, Q, B in zip(intervals, noise, held, strict=True):
        powers = order[:, None] + order + 1
        np.testing.assert_allclose(Q, h**powers / powers / np.outer(factorials, factorials), 1e-13)
        np.testing.assert_allclose(B[:, 0], h ** (order + 1) / factorials / (order + 1), 1e-13)


def test_sampling_a_slow_mode_beside_a_fast_one():
    A, intervals = np.array([[-1e-3, 1], [0, -1e9]]), np.array([1e-8, 1e3])
    found = fg.discretize(fg.ContinuousSystem(A, [0, 1]), intervals).A
    for h, step in zip(intervals, found, strict=True):
        slow, fast = np.exp(A.diagonal() * h)
        np.testing.assert_allclose(step, [[slow, (slow - fast) / (1e9 - 1e-3)], [0, fast]], 1e-13)
    noise = fg.discretize_noise(np.diag(A.diagonal()), 1, 1e3)
    np.testing.assert_allclose(noise.diagonal(), [-np.expm1(-2) / 2e-3, 0.5e-9], 1e-13)


def test_the_zeros_of_sampled_integrators_are_those_of_euler_s_polynomial():
    chain = fg.ContinuousSystem(np.eye(5, k=1), np.eye(5)[-1], np.eye(5)[0])
    assert_same_roots(fg.zeros(fg.discretize(chain, 1e-5)), np.roots([1, 26, 66, 26, 1]), 1e-9)


def ackermann(plant):
    with mpmath.workdps(100):
        A, B, n = mpmath.matrix(plant.A.tolist()), mpmath.matrix(plant.B.tolist()), len(plant.A)
        reach = mpmath.matrix([list(A**k * B) for k in range(n)]).T
        return np.array((reach**-1 * A**n).tolist()[-1], float)


@pytest.mark.parametrize(("n", "dt"), [(6, 0.01), (8, 1e-4), (5, 1e3)])
def test_dead_beat_control_of_sampled_integrators(n, dt):
    plant = fg.discretize(fg.ContinuousSystem(np.eye(n, k=1), np.eye(n)[-1]), dt)
    wanted = ackermann(plant)
    assert wanted[0] == pytest.approx(dt**-n)
    np.testing.assert_allclose(fg.dead_beat(plant.A, plant.B)[0], wanted, 1e-9)
    np.testing.assert_allclose(fg.dead_beat([plant.A] * 12, plant.B)[0][0], wanted, 1e-9)


@pytest.mark.parametrize("dt", [0.3, 0.01, 1e-5])
def test_dead_beat_control_of_a_dense_plant(dt, rng):
    plant = rotated(fg.ContinuousSystem(normal(rng, (6, 6)), normal(rng, 6)), rng)
    sampled = fg.discretize(plant, dt)
    np.testing.assert_allclose(fg.dead_beat(sampled.A, sampled.B)[0], ackermann(sampled), 1e-9)
    twice = fg.discretize(side_by_side(plant, plant), dt)
    with pytest.raises(fg.DataError, match="B cannot steer"):
        fg.dead_beat(twice.A, twice.B)


def test_dead_beat_control_with_two_inputs(rng):
    plant = fg.discretize(fg.ContinuousSystem(normal(rng, (5, 5)), normal(rng, (5, 2))), 0.05)
    closed = plant.A - plant.B @ fg.dead_beat(plant.A, plant.B)
    assert abs(np.linalg.matrix_power(closed, 3)).max() < 1e-7 * abs(closed @ closed).max()


@pytest.mark.parametrize("order", [10, 16])
def test_a_dense_basis_adds_no_zeros(order, rng):
    system = analog(*signal.butter(order, 1e6, analog=True, output="zpk"))
    assert not len(fg.zeros(rotated(system, rng)))


def test_the_inverse_of_a_cascade_is_a_cascade():
    sos = signal.zpk2sos([0.9] * 16, signal.butter(16, 0.002, output="zpk")[1], 1e-10)
    inverse = fg.Realization.from_graph(sos_cascade(sos)).inverse()
    assert_same_roots(fg.poles(inverse), [0.9] * 16, 1e-6)


@pytest.mark.slow
def test_two_rods_conduct_heat_like_one():
    A = np.eye(40, k=1) + np.eye(40, k=-1) - 2 * np.eye(40)
    rod = fg.ContinuousSystem(A, np.eye(40)[0], np.eye(40)[-1])
    reduced = side_by_side(rod, rod).minimal()
    assert len(reduced.A) <= 40
    assert_close(fg.dc_gain(reduced), [[2 / 41]], 1e-10)
