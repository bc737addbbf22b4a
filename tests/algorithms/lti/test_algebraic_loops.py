"""`solve_loops` against the algebra of feedback."""

import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose
from scipy import signal
from support import normal

import flowgraph as fg
from flowgraph import nodes


def closed(feedback):
    """``y = feedback(y, u)``, with no delay."""
    g = fg.Graph("closed")
    y = g.add(nodes.Sum(1))
    g.connect(feedback(y.out, g.input("u")), y.inp)
    g.output("y", y.out)
    return g


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
@pytest.mark.parametrize("gain", [-1e30, 0, 3, 2j])
def test_a_scalar_loop_keeps_its_digits(scale, gain):
    found = fg.run(fg.solve_loops(closed(lambda y, u: u + gain * y)), {"u": [scale]})["y"]
    assert_allclose(found, scale / (1 - gain), rtol=1e-15)


@pytest.mark.parametrize(("shape", "is_complex"), [((3,), False), ((2, 2), True), ((0,), False)])
def test_a_loop_of_arrays_runs_and_is_saved(shape, is_complex, engine, rng, tmp_path):
    A, u = normal(rng, shape[:1] * 2, is_complex), normal(rng, (4, *shape))
    fg.save(
        fg.solve_loops(closed(lambda y, u: A @ y + u), shapes={"u": shape}), tmp_path / "g.json"
    )
    found = fg.run(fg.load(tmp_path / "g.json"), {"u": u}, engine=engine)["y"]
    assert_allclose(found, [np.linalg.solve(np.eye(len(A)) - A, x) for x in u], rtol=1e-12)


@pytest.mark.parametrize(
    ("feedback", "solution"),
    [
        (lambda y, u: 1 + u * y, lambda u: 1 / (1 - u)),
        (lambda y, u: (np.sin(u) - y) / u, lambda u: np.sin(u) / (u + 1)),
        (lambda y, u: np.where(u > 2.5, 1e30, y / 2) + u, lambda u: np.where(u > 2.5, 1e30, 2 * u)),
        (lambda y, u: np.sum(np.hstack([3 * y, u, [1.5]])), lambda u: -(u + 1.5) / 2),
        (lambda y, u: np.block([[2 * y, u], [0, 1.0]]).sum(), lambda u: -u - 1),
        (lambda y, u: 1 + np.diag([2, 3]) @ y, lambda u: [[-1, -0.5]] * 2),
        (lambda y, u: u + nodes.Gain(fg.Stages([2, 3]))(y), lambda u: [-2, -1.5]),
        (lambda y, u: u + np.array([[0.5]]) @ y, lambda u: 2 * u[:, None]),
        (lambda y, u: u + y / 2 + y.delay(), lambda u: [4, 14]),
    ],
)
def test_whatever_is_linear_in_the_loop_is_solved(feedback, solution, engine):
    u = np.array([2.0, 3.0])
    found = fg.run(fg.solve_loops(closed(feedback)), {"u": u}, engine=engine)["y"]
    assert_allclose(found, solution(u), rtol=1e-14)


def test_loops_in_turn_keep_their_parameters_and_names():
    inner = closed(lambda y, u: y.graph.parameter("k", 1.0) * (u - y).named("error"))
    g = fg.Graph()
    slow = nodes.Downsample(2)(inner(g.input("u"), name="first"))
    g.output("y", inner(slow, name="second"))
    found = fg.run(
        fg.solve_loops(g), {"u": [8, 4]}, parameters={"first/k": 3}, probe=["first/error"]
    )
    assert_allclose(found["y"], [3])
    assert_allclose(found["first/error"], [2, 1])
    k = sympy.Symbol("k")
    assert sympy.simplify(fg.transfer_function(fg.solve_loops(inner)) - k / (1 + k)) == 0


def test_systems_with_feed_through_close_a_loop():
    plant, control = signal.lti([1, 2], [1, 1]), signal.lti([3, 1], [1, 0])
    g = closed(lambda y, u: y.graph.add(plant, y.graph.add(control, u - y).y).y)
    with pytest.raises(fg.DeadlockError, match="solve_loops"):
        fg.discretize(g, 0.1, method="rk4")
    with pytest.raises(fg.DeadlockError, match="solve_loops"):
        fg.poles(g)
    solved, t = fg.solve_loops(g), np.linspace(0, 3, 31)
    exact = signal.lti([3, 7, 2], [4, 8, 2])
    assert_allclose(np.sort(fg.poles(solved)), np.sort(exact.poles))
    assert_allclose(fg.integrate(solved, t, {"u": 1})["y"], exact.step(T=t)[1], atol=1e-8)


def test_a_network_of_many_loops(rng):
    A, g = rng.standard_normal((5, 5)), fg.Graph()
    sums, u = [g.add(nodes.Sum(1)) for _ in A], g.input("u")
    for row, total in zip(A, sums, strict=True):
        g.connect(sum(a * x.out for a, x in zip(row, sums, strict=True)) + u, total.inp)
    g.output("y", [x.out for x in sums])
    found = fg.run(fg.solve_loops(g), {"u": [1]})["y"][0]
    assert_allclose(found, np.linalg.solve(np.eye(5) - A, np.ones(5)))


@pytest.mark.parametrize(
    "feedback",
    [
        lambda y, u: u + y,
        lambda y, u: u + 0.1 * y + 0.2 * y + 0.7 * y,
        lambda y, u: u * np.ones(2) + np.full((2, 2), 0.5) @ y,
        lambda y, u: u * np.ones(2) + np.array([[0.7, 0.3], [0.1, 0.9]]) @ y,
    ],
)
def test_a_loop_gain_of_one_is_an_error(feedback, engine):
    with pytest.raises(fg.DataError, match=r"test_algebraic_loops.py.*gain of 1"):
        fg.run(fg.solve_loops(closed(feedback)), {"u": [1, 2]}, engine=engine)


@pytest.mark.parametrize(
    "feedback", [lambda y, u: np.cos(y), lambda y, u: y * y, lambda y, u: u / y]
)
def test_a_nonlinear_loop_is_refused(feedback):
    with pytest.raises(fg.GraphError, match="not known to be linear"):
        fg.solve_loops(closed(feedback))


def test_a_missing_shape_is_asked_for():
    with pytest.raises(fg.DataError, match="shapes="):
        fg.solve_loops(closed(lambda y, u: u + np.eye(2) @ y))


def test_a_graph_without_such_a_loop_stays():
    g = closed(lambda y, u: u + np.sin(y).delay())
    assert fg.solve_loops(g) is g
