"""Whatever takes a system takes those of scipy.signal and python-control."""

import control
import numpy as np
import pytest
from scipy import signal
from support import assert_close

import flowgraph as fg

# 2 / (s + 1), and 2 / (z - 0.6)
LAGS = [signal.lti([2], [1, 1]), signal.lti([], [-1], 2), control.ss(-1, 1, 2, 0)]
SAMPLED = [signal.dlti([2], [1, -0.6], dt=0.5), control.tf([2], [1, -0.6], 0.5)]


@pytest.mark.parametrize("lag", LAGS)
def test_a_continuous_system(lag):
    sampled = fg.discretize(lag, np.log(2))
    assert sampled.dt == np.log(2)
    assert_close(fg.step_response(sampled, 3).ravel(), [0, 1, 1.5])
    assert_close(fg.step_response(lag, 3, dt=np.log(2)).ravel(), [0, 1, 1.5])
    assert_close(fg.frequency_response(lag, [1]).item(), 1 - 1j)
    assert_close(fg.poles(lag), [-1])
    assert_close(fg.hankel_singular_values(lag), [1])
    assert fg.is_stable(lag)
    assert fg.is_reachable(lag)
    with pytest.raises(fg.DataError, match=r"fg\.discretize"):
        fg.normal_form(lag)


@pytest.mark.parametrize("lag", SAMPLED)
def test_a_discrete_system(lag):
    assert_close(fg.frequency_response(lag, [0, 2 * np.pi]).ravel(), [5, -1.25])
    assert_close(abs(fg.normal_form(lag).C), [[0.8]])
    assert_close(fg.polynomial_fraction(lag)[1] @ [1, 0, 0], [1, -0.6, 0])
    (X, Y), (numerator, denominator) = fg.bezout(lag), fg.polynomial_fraction(lag)
    assert_close((X @ numerator + Y @ denominator) @ [1, 2, 3], [1, 2, 3])
    assert_close(abs(fg.frequency_response(fg.external_factors(lag)[0], [1])).item(), 1)
    with pytest.raises(fg.DataError, match="discrete time already"):
        fg.discretize(lag, 0.1)


def test_a_gain_belongs_to_either_time():
    assert_close(fg.discretize(control.tf(3, 1), 0.1).D, [[3]])
    assert_close(fg.dc_gain(control.tf(3, 1)), [[3]])
