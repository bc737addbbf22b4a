"""Zeros that rounding scatters or invents, and modes that a narrow filter nearly hides."""

import numpy as np
import pytest
import scipy.linalg
from scipy import signal
from support import assert_same_roots, normal

import flowgraph as fg
from flowgraph.architectures import direct_form, sos_cascade


def analog(*parts):
    return fg.ContinuousSystem.from_scipy(signal.lti(*parts))


def stacked(*systems):
    return fg.Realization(
        *(scipy.linalg.block_diag(*(getattr(x, m) for x in systems)) for m in "ABCD")
    )


@pytest.mark.parametrize("order", [2, 3, 5, 8])
@pytest.mark.parametrize(("band", "places"), [("low", [-1]), ("high", [1]), ("bandpass", [-1, 1])])
def test_the_multiple_zeros_of_a_direct_form(order, band, places):
    g = direct_form(*signal.butter(order, [0.3, 0.6] if len(places) == 2 else 0.3, band))
    assert_same_roots(fg.zeros(g), places * order, 1e-10)


@pytest.mark.parametrize(
    "roots", [[0.5, 0.50001, -1], [0.5, 0.501, 0.502], [0.5j] * 4 + [0.3], [2, 2, 2, -0.1, -0.1]]
)
def test_near_zeros_stay_apart_and_equal_ones_together(roots):
    assert_same_roots(fg.zeros(direct_form(np.poly(roots))), roots, 1e-9)


def test_the_multiple_zeros_of_two_channels():
    parts = [
        fg.Realization.from_graph(direct_form(*signal.butter(4, 0.3, x))) for x in ("low", "high")
    ]
    both, mixing = (
        stacked(*parts),
        fg.Realization(np.zeros((0, 0)), np.zeros((0, 2)), np.zeros((2, 0)), [[1, 2], [3, 4]]),
    )
    assert_same_roots(fg.zeros(mixing @ both), [-1, 1] * 4, 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("cutoff", [1e-3, 1e9])
@pytest.mark.parametrize("order", [10, 13, 16])
@pytest.mark.parametrize("design", [signal.butter, signal.bessel])
def test_balancing_adds_no_far_zeros(design, order, cutoff):
    assert not len(fg.zeros(analog(*design(order, cutoff, analog=True, output="zpk")).balanced()))


def test_a_far_zero_that_is_meant_stays():
    plant = analog([1e-10, 1], np.poly([-1, -2, -3]))
    np.testing.assert_allclose(fg.zeros(plant), [-1e10])


@pytest.mark.slow
def test_zeros_that_the_coefficients_leave_open_say_so():
    band = analog(*signal.butter(16, [1, 1.5], "bandpass", analog=True, output="zpk"))
    with pytest.warns(fg.AccuracyWarning, match="last digits"):
        fg.zeros(band.balanced())
    assert_same_roots(fg.zeros(band), np.zeros(16), 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("width", [1.02, 1.001])
def test_the_zeros_of_a_narrow_notch(width):
    zeros, poles, gain = signal.butter(16, [0.03, 0.03 * width], "bandstop", output="zpk")
    assert_same_roots(fg.zeros(sos_cascade(signal.zpk2sos(zeros, poles, gain))), zeros, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("edges", [[0.002, 0.003], [0.03, 0.0306], [0.4, 0.6]])
@pytest.mark.parametrize("design", [signal.butter, signal.bessel])
def test_a_narrow_cascade_hides_no_state(design, edges):
    g = sos_cascade(design(16, edges, "bandpass", output="sos"))
    assert fg.is_reachable(g)
    assert fg.is_observable(g)
    T = fg.Realization.from_graph(g)
    pole = fg.poles(T)[-1]
    notch = fg.Realization.from_graph(direct_form(np.poly([pole, pole.conjugate()]), [1, 0, -0.25]))
    assert not fg.is_observable(notch @ T)
    assert not fg.is_reachable(T @ notch)


def test_a_wide_companion_form_hides_no_state():
    _, a = signal.bessel(12, [1, 30], "bandpass", analog=True)
    system = fg.ContinuousSystem(scipy.linalg.companion(a), np.eye(24, 1), np.eye(1, 24, 11))
    assert fg.is_observable(system)


@pytest.mark.parametrize("n", [10, 40, 80])
def test_one_hidden_state_of_a_large_dense_system(n, rng):
    A, C, Q = (
        normal(rng, (n, n)) / n**0.5,
        normal(rng, (1, n)),
        np.linalg.qr(normal(rng, (n, n)))[0],
    )
    assert fg.is_observable(fg.ContinuousSystem(A, np.ones(n), C))
    A[:, 0], C[0, 0] = 2 * np.eye(n)[0], 0
    assert not fg.is_observable(fg.ContinuousSystem(Q @ A @ Q.T, np.ones(n), C @ Q.T))
