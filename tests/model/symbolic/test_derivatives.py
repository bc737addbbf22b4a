"""The derivative of everything in the table of numpy functions, against central differences."""

import re

import numpy as np
import pytest
from numpy_cases import REAL_CASES
from support import apply, assert_close, normal, wrap

import flowgraph as fg
from flowgraph.model.symbolic.derivatives import Derivatives
from flowgraph.model.symbolic.numpy_functions import UFUNCS, Refusal

STEP = 1e-6
KERNELS = "index|sort|linalg|interp|fft|conv|cum|arg|astype"


def check(function, x):
    tracer = Derivatives([x])
    (value,), jacobian = tracer.split([function(tracer.variables[0])])
    assert_close(value * 1.0, function(x) * 1.0, 1e-11)
    steps = STEP * np.eye(x.size).reshape(-1, *x.shape)
    slopes = [np.ravel(function(x + h) * 1.0 - function(x - h)) / (2 * STEP) for h in steps]
    np.testing.assert_allclose(
        jacobian, np.transpose(slopes), atol=1e-7 * (1 + abs(jacobian).max())
    )


@pytest.mark.parametrize("source", REAL_CASES)
def test_each_function(source, rng):
    check(REAL_CASES[source], normal(rng, (3, 4)))


@pytest.mark.parametrize("ufunc", sorted(UFUNCS, key=str), ids=lambda ufunc: ufunc.__name__)
def test_each_ufunc_of_real_and_of_complex_signals(ufunc, rng):
    x = rng.uniform(0.2, 0.8, (2, 3, 3))
    check(lambda x: ufunc(*(x[0] + (ufunc is np.arccosh), x[1] / 3)[: ufunc.nin]), x)
    if any(kinds[0] == "D" for kinds in ufunc.types):
        check(lambda x: ufunc(*(x[0] * (-2 + 1j), x[1] + 1j * x[0])[: ufunc.nin]), x)


@pytest.mark.parametrize("source", [x for x in REAL_CASES if re.search(KERNELS, x)])
def test_derivatives_compile(source, rng):
    """As in the extended filter, where the values that are differentiated are stand-ins too."""

    def jacobian(x):
        tracer = Derivatives([x])
        return tracer.split([REAL_CASES[source](tracer.variables[0])])[1]

    signal = normal(rng, (2, 3, 4))
    found = apply(fg.node(jacobian), "native", x=signal)["out"]
    assert_close(found + 1, [jacobian(x) + 1 for x in signal], 1e-11)


def test_large_and_singular_determinants(rng):
    check(np.linalg.det, normal(rng, (8, 8)))
    check(np.linalg.det, np.array([[1.0, 2.0], [2.0, 4.0]]))


def test_a_table_has_the_slope_of_its_next_segment_at_a_knot():
    node = fg.node(lambda x: np.interp(x, [-1, 0, 1], [0, 0, 3]))
    assert fg.linearize(wrap(node), at={"x": 0.0}).D == 3


def test_a_modulus_has_no_derivative_by_a_complex_variable():
    with pytest.raises(Refusal, match="no complex derivative"):
        abs(Derivatives([np.array([1j])]).variables[0])


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.fft.irfft(np.fft.rfft(x) * [1, 2j, 3]),
        lambda x: np.linalg.solve(np.tri(4), np.cumsum(x)),
        lambda x: np.convolve(np.diff(x), [1, 2]),
        lambda x: np.interp([0.5, 2.25], range(4), x),
    ],
)
def test_linear_functions_count_as_linear(function):
    tracer = Derivatives([np.zeros(4)], linear=True)
    _, matrix = tracer.split([function(tracer.variables[0])])
    assert_close(matrix, np.transpose([function(x) for x in np.eye(4)]))


@pytest.mark.parametrize(
    "function",
    [
        np.sort,
        np.median,
        np.argmax,
        np.cumprod,
        lambda x: x.astype(int),
        lambda x: np.convolve(x, x),
    ],
)
def test_the_others_do_not(function):
    with pytest.raises(Refusal, match="not linear"):
        function(Derivatives([np.zeros(4)], linear=True).variables[0])
