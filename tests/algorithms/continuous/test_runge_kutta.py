"""Integrators on wires, and diagrams that are sampled with a fixed step."""

import inspect
import math
import re

import numpy as np
import pytest
import sympy
from known_diagrams import GRAVITY, ball, energy, impacts, pendulum, single
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.integrate import solve_ivp

import flowgraph as fg
from flowgraph import nodes


def rk4(graph, dt, **options):
    return fg.discretize(graph, dt, method="rk4", **options)


def test_an_integrator_that_is_never_closed_names_its_line():
    g = fg.Graph()
    x, line = g.integrator(name="x"), inspect.currentframe().f_lineno
    g.output("y", x)
    with pytest.raises(fg.GraphError, match=rf"'x' was never closed.*kutta.py:{line}.*derivative"):
        rk4(g, 0.1)
    with pytest.raises(fg.GraphError, match="no derivative yet"):
        _ = x.derivative
    with pytest.raises(fg.GraphError, match=r"g\.integrator a \.derivative"):
        x.next = x
    x.derivative = slope = -x
    assert x.derivative == slope
    with pytest.raises(fg.GraphError, match="derivative twice"):
        x.derivative = x


def test_a_pendulum_keeps_its_energy():
    found = fg.run(rk4(pendulum(), 0.01, substeps=2), {"torque": np.zeros(10_001)}, probe=["speed"])
    assert found.engine == "native"
    assert np.ptp(energy(found)) < 1e-6


@pytest.mark.parametrize(("method", "order"), [("rk4", 4), ("euler", 1)])
def test_substeps_gain_the_order_of_the_method(method, order):
    g, times = single(lambda x, u: u * x * (1 - x), 0.1), 0.25 * np.arange(12)
    errors = [
        fg.run(fg.discretize(g, 0.25, method=method, substeps=n), {"u": np.ones(12)})["y"]
        - 1 / (1 + 9 * np.exp(-times))
        for n in (2, 4)
    ]
    assert math.log2(abs(errors[0]).max() / abs(errors[1]).max()) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("start", [1e100, 1e-100, 1j, np.ones((2, 3)), np.zeros(0)], ids=str)
def test_states_of_any_kind_follow_uneven_intervals(start, engine):
    dt = np.array([0.01, 0.03, 0.0, 0.02])
    g = rk4(single(lambda x, u: u * x, start), dt)
    found = fg.run(g, {"u": np.full(4, -1 + 1j)}, engine=engine)["y"]
    exact = np.multiply.outer(np.exp((-1 + 1j) * (np.cumsum(dt) - dt)), start)
    assert_allclose(found, exact, rtol=1e-8)


@pytest.mark.slow
def test_a_nested_plant_keeps_its_names_in_a_sampled_loop(engine, tmp_path):
    plant = fg.Graph("driven")
    motor = fg.ContinuousSystem(-5, 5, 1)
    plant.output("y", pendulum()(motor(plant.input("u"), name="motor"), name="arm"))
    g = fg.Graph("loop")
    placed = g.add(rk4(plant, 0.02, substeps=2), name="plant")
    g.connect(-placed.y, placed.u)
    g.output("y", placed.y)
    fg.save(g, tmp_path / "loop.json")
    options = {"parameters": {"friction": 0.5}, "probe": ["speed", "arm/pull", "motor/y"]}
    found = fg.run(fg.load(tmp_path / "loop.json"), steps=40, engine=engine, **options)

    def slope(t, x, u):
        return [x[1], -GRAVITY * np.sin(x[0]) - 0.5 * x[1] + x[2], 5 * (u - x[2])]

    states = [[1.0, 0, 0]]
    for _ in range(39):
        x = states[-1]
        states.append(
            solve_ivp(slope, (0, 0.02), x, args=(-x[0],), rtol=1e-11, atol=1e-13).y[:, -1]
        )
    for name, exact in zip(["y", "speed", "motor/y"], np.transpose(states), strict=True):
        assert_allclose(found[name], exact, atol=1e-6)
    assert_allclose(found["arm/pull"], -GRAVITY * np.sin(found["y"]))


@pytest.mark.parametrize(
    ("method", "substeps", "linear"), [("rk4", 3, "zoh"), ("euler", 1, "euler")]
)
def test_the_sampled_graph_has_the_sampled_linearization(method, substeps, linear):
    point = {"at": {"torque": 0.0}, "states": {"angle": np.pi}, "parameters": {"friction": 0.5}}
    upright = fg.linearize(pendulum(), **point)
    assert_allclose(upright.A, [[0, 1], [GRAVITY, -0.5]])
    exact, g = fg.discretize(upright, 0.01, method=linear), fg.Graph()
    sampled = fg.discretize(pendulum(), 0.01, method=method, substeps=substeps)
    g.output("y", sampled(g.input("torque")))
    found = fg.linearize(g, **point)
    for name in "ABCD":
        assert_allclose(getattr(found, name), getattr(exact, name), atol=1e-10)


@pytest.mark.parametrize("method", ["rk4", "euler"])
def test_a_linear_diagram_and_its_matrices_are_sampled_alike(method):
    system = fg.ContinuousSystem([[0, 1], [-4, -1]], [0, 1], [1, 0], 0.5)
    matrices = fg.discretize(system, 0.2, method=method, substeps=3)
    graph = fg.discretize(system.to_graph(), 0.2, method=method, substeps=3)
    omega = np.linspace(0, 3, 5)
    expected = fg.frequency_response(matrices, omega / 0.2)
    assert_allclose(fg.frequency_response(graph, omega), expected, rtol=1e-12)


def test_eulers_method_keeps_the_names_too():
    g = fg.discretize(pendulum(), 0.1, method="euler")
    found = fg.run(g, {"torque": [0, 0]}, probe=["pull", "speed"])
    assert_allclose(found["speed"], [0, 0.1 * found["pull"][0]])


def test_a_step_is_the_series_of_the_exponential():
    g = single(lambda x, u: x.graph.parameter("a", -1.0) * x + u)
    a, z = sympy.symbols("a z")
    pole = sum(a**k / math.factorial(k) for k in range(5))
    difference = fg.transfer_function(rk4(g, 1.0)) - (pole - 1) / a / (z - pole)
    assert abs(difference.subs({a: 0.5, z: 3})) < 1e-14


def test_limits_leave_no_windup(engine):
    g = rk4(single(lambda x, u: u, np.zeros(2), limits=(None, [1, 10])), 0.5, substeps=2)
    found = fg.run(g, {"u": np.outer([1, 1, 1, 1, -1, 0], [1, 1])}, engine=engine)["y"]
    assert_allclose(found.T, [[0, 0.5, 1, 1, 1, 0.5], [0, 0.5, 1, 1.5, 2, 1.5]])


def test_no_stage_sees_a_state_beyond_its_limit():
    g = rk4(single(lambda x, u: u - np.sqrt(x), 1.0, limits=(0, None)), 0.1)
    exact = np.maximum(1 - 0.05 * np.arange(30), 0) ** 2
    assert_allclose(fg.run(g, {"u": np.zeros(30)})["y"], exact, atol=1e-3)


def test_an_integrator_at_its_limit_does_not_move():
    g = single(lambda x, u: u - x, limits=(0, 1))
    assert fg.linearize(g, at={"u": 2.0}, states={"x": 1.0}).B == 0
    assert fg.linearize(g, at={"u": 0.5}, states={"x": 1.0}).B == 1


@pytest.mark.parametrize(
    "limits", [1, (1, 2), (1, -1), (0, 1, 2), (0, 1j), (np.nan, 1), (0, [1, 2])]
)
def test_bad_limits_are_refused(limits):
    with pytest.raises(fg.DataError, match="limits"):
        fg.Graph().integrator(0.0, limits=limits)


def test_balls_bounce_within_a_step_of_their_impacts(tmp_path):
    fg.save(ball(drop=[1.0, 2.0]), tmp_path / "balls.json")
    g = rk4(fg.load(tmp_path / "balls.json"), 1e-4)
    speed = fg.run(g, steps=25_000, probe=["speed"])["speed"]
    for column, drop in zip(speed.T, [1, 2], strict=True):
        times = 1e-4 * (1 + np.flatnonzero(np.diff(column) > 0))
        assert_allclose(times[:2], impacts(2, drop=drop), atol=5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounce", "floor", "method"), [(0.8, 0, "rk4"), (0.01, 1000, "rk4"), (0.3, 0, "euler")]
)
def test_a_ball_that_stays_below_its_floor_stops_the_run(bounce, floor, method, engine, tmp_path):
    g = ball(bounce, floor, drop=[1.0, 50.0])
    unchecked = fg.discretize(g, 0.01, method=method, check_finite=False)
    height = fg.run(unchecked, steps=600)["y"][:, 0] - floor
    fg.save(fg.discretize(g, 0.01, method=method), tmp_path / "ball.json")
    with pytest.raises(fg.DataError, match="a reset of 'speed' has lost an event") as caught:
        fg.run(fg.load(tmp_path / "ball.json"), steps=600, engine=engine)
    time = float(re.search(r"time ([\d.]+):", str(caught.value))[1])
    assert height[-1] < -1
    assert time == pytest.approx(0.01 * np.flatnonzero(height > 0)[-1], abs=0.05)


def test_a_wrap_that_falls_short_stops_the_run():
    g = fg.Graph()
    x = g.integrator(0.0)
    x.derivative = 25
    x.reset(when=~((x < 1) & (x > -1)), to=x - 1)
    g.output("y", x)
    with pytest.raises(fg.DataError, match=r"time 0: .*lost an event.*Raise substeps"):
        fg.run(rk4(g, 0.1), steps=3)
    assert_allclose(fg.run(rk4(g, 0.1, substeps=4), steps=3)["y"] % 1, [0, 0.5, 0], atol=1e-12)


def test_a_condition_that_rightly_goes_on_holding_has_lost_nothing():
    g = fg.Graph()
    time, count, push = g.integrator(0.0), g.integrator(0.0), g.integrator(0.0)
    time.derivative, count.derivative, push.derivative = 1, 0, -1
    count.reset(when=time + 2 * np.sin(time) > 1, to=count + 1)  # it dips, and stays above
    push.reset(when=g.input("u") > push, to=push + 1)  # the input sets it off, far inside
    g.output("y", count + push)
    found = fg.run(rk4(g, 0.1), {"u": np.where(np.arange(100), 9, -9)})["y"]
    assert found[-1] == pytest.approx(2 - 9.9)


@pytest.mark.slow
def test_sigma_points_do_not_set_off_a_reset_whose_condition_holds_already():
    g = fg.Graph()
    x = g.integrator(5.0)
    x.derivative = 0
    x.reset(when=x > 0, to=-5)
    g.output("y", x)
    found = fg.unscented_kalman_filter(rk4(g, 1.0), [5] * 4, Q=1e-4, R=1, P0=1e-4, engine="tokens")
    assert_allclose(found.predicted[:, 0], 5)


def test_a_sampled_ball_comes_to_lie_on_its_limit():
    g = fg.Graph()
    height, speed = g.integrator(1.0, limits=(0, None)), g.integrator(0.0)
    height.derivative, speed.derivative = speed, -GRAVITY
    speed.reset(when=(height <= 0) & (speed < 0), to=-0.5 * speed)
    g.output("y", height)
    found = fg.run(rk4(g, 1e-3), steps=3000)["y"]
    assert found[500:].max() == pytest.approx(0.25, abs=5e-3)
    assert_allclose(found[1500:], 0, atol=1e-5)


def test_an_input_resets_once_each_time_that_it_rises(engine):
    g = fg.Graph()
    x = g.integrator(5.0)
    x.derivative = 1
    x.reset(when=g.input("clear") > 0, to=0)
    g.output("y", x)
    found = fg.run(rk4(g, 1.0), {"clear": [1, 0, 1, 1, 0, 1, 0]}, engine=engine)["y"]
    assert_allclose(found, [5, 6, 7, 1, 2, 3, 1])
    with pytest.raises(fg.GraphError, match="Give a comparison"):
        x.reset(when=x, to=0)


def delayed_decay(time):
    return single(lambda x, u: u - nodes.TransportDelay(time, initial=1.0)(x), 1.0)


@pytest.mark.parametrize(("time", "error"), [(1.0, 1e-13), (0.3, 1e-6), (0.987, 1e-3)])
def test_a_delay_equation_follows_its_polynomials(time, error, engine):
    t = 0.1 * np.arange(35)
    exact = sum(
        (-1) ** k * np.maximum(t - (k - 1) * time, 0) ** k / math.factorial(k) for k in range(20)
    )
    g = rk4(delayed_decay(time), 0.1, substeps=2)
    assert_allclose(fg.run(g, {"u": 0 * t}, engine=engine)["y"], exact, atol=error)


@pytest.mark.parametrize("late", [0, 3])
def test_a_dead_time_before_a_plant_shifts_its_response(late, tmp_path):
    g = fg.Graph()
    delayed = nodes.TransportDelay(0.1 * late)(g.input("u"))
    g.output("y", g.add(signal.lti([1], [1, 1]), delayed).y)
    fg.save(g, tmp_path / "late.json")
    found = fg.step_response(rk4(fg.load(tmp_path / "late.json"), 0.1, substeps=3), 20)
    assert_allclose(np.ravel(found), 1 - np.exp(-0.1 * (np.arange(20) - late).clip(0)), atol=1e-8)


def test_a_state_that_turns_infinite_is_named_with_its_sample(engine):
    g, u = single(lambda x, u: x * x + u, 1.0), {"u": np.zeros(200)}
    unchecked = fg.run(rk4(g, 0.01, check_finite=False), u)["y"]
    last = np.isfinite(unchecked).sum() - 1
    with pytest.raises(
        fg.DataError, match=rf"diagrams.py.*firing {last}, time {last / 100}: the integrator 'x'"
    ):
        fg.run(rk4(g, 0.01), u, engine=engine)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fg.discretize(pendulum(), 0.1), "method='rk4'"),
        (lambda: fg.discretize(ball(), 0.1), "method='rk4'"),
        (lambda: fg.discretize(delayed_decay(1), 0.1), "transport delay.*method='rk4'"),
        (lambda: fg.poles(delayed_decay(1)), "transport delay"),
        (lambda: fg.discretize(pendulum(), 0.1, substeps=2), "neither substeps"),
        (lambda: rk4(pendulum(), 0.1, substeps=0), "substeps is 0"),
        (lambda: rk4(delayed_decay(0.04), 0.1), "3 times as many substeps"),
        (lambda: rk4(delayed_decay(1), [0.1, 0.2]), "even intervals"),
        (lambda: rk4(delayed_decay(1e100), 0.1), "too many"),
        (lambda: nodes.TransportDelay(-1), "0 or more"),
        (lambda: rk4(single(lambda x, u: u.delay()), 0.1), "discrete time"),
        (lambda: fg.run(rk4(single(lambda x, u: u), 1), {"u": [[1, 2]]}), "derivative of 'x'"),
    ],
)
def test_mistakes_name_their_mend(call, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        call()


def test_a_diagram_without_memory_is_kept():
    g = fg.Graph()
    g.output("y", 2 * g.input("u"))
    assert_array_equal(fg.run(rk4(g, 0.1), {"u": [1, 2]})["y"], [2, 4])
