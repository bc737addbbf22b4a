"""Functions that gather their tokens with ``np.array`` have the derivatives that they should."""

import numpy as np
import pytest
from support import assert_close, wrap

import flowgraph as fg

AT = 0.3
SLOPES = [
    (lambda x: np.exp(1j * np.array([x, 2 * x])).imag, [np.cos(AT), 2 * np.cos(2 * AT)]),
    (lambda x: x * np.array([x, 1j]).imag, [0, 1]),
    (lambda x: x * np.real(np.array([x, 2 + 1j])), [2 * AT, 2]),
    (lambda x: (np.array([x, 1j]).imag + x) ** 2, [2 * AT, 2 + 2 * AT]),
    (lambda x: np.array([x, 2 * x]) * 1j, [1j, 2j]),
    (lambda x: np.array([x, x * x]) @ np.array([1, 1j]), [1 + 2j * AT]),
    (lambda x: np.sin(np.array([x, 1.0])), [np.cos(AT), 0]),
    (lambda x: np.array([x, 3 * x], dtype=float).mean(), [2]),
    (lambda x: np.linalg.solve(np.array([[x, 0], [0, 1]]), [1, 1]), [-1 / AT**2, 0]),
]


@pytest.mark.parametrize(("function", "slopes"), SLOPES)
def test_linearize(function, slopes):
    assert_close(np.ravel(fg.linearize(wrap(fg.node(function)), at={"x": AT}).D), slopes)


def test_a_linear_graph_with_a_complex_gain():
    graph = wrap(fg.node(lambda x: np.array([x, 2 * x]) * (1 + 1j)))
    assert_close(np.ravel(fg.Realization.from_graph(graph).D), [1 + 1j, 2 + 2j])


def test_the_extended_filter(engine):
    def estimate(h):
        y, plant = np.full((4, 2), 0.5), (lambda x: x, h)
        return fg.extended_kalman_filter(plant, y, Q=1, R=1, P0=1, x0=[0.1, 0.2], engine=engine)

    found = estimate(lambda x: np.exp(1j * np.array([x[0], x[1]])).imag)
    assert_close(found.filtered, estimate(np.sin).filtered)


def test_a_function_that_counts_its_calls_is_not_tried_again():
    calls = []

    def counting(x):
        calls.append(1)
        return len(calls) * np.exp(1j * np.array([x, 2 * x])).imag

    with pytest.raises(fg.GraphError, match=r"use np\.stack"):
        fg.linearize(wrap(fg.node(counting)), at={"x": 0.0})
    assert len(calls) == 1
