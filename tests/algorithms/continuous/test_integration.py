"""`integrate` against closed forms and against scipy on hand-written equations."""

import math

import numpy as np
import pandas as pd
import pytest
import scipy.integrate
from known_diagrams import ball, energy, impacts, pendulum, single
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal
from scipy.integrate import solve_ivp

import flowgraph as fg
from flowgraph import nodes

METHODS = ["LSODA", "Radau", "BDF", "RK45", "RK23", "DOP853"]
TIMES = np.linspace(0, 2, 21)


def lag(initial=0.0, **options):
    return single(lambda x, u: u - x, initial, **options)


def van_der_pol():
    g = fg.Graph()
    x, v = g.integrator(2.0), g.integrator(0.0)
    x.derivative, v.derivative = v, g.parameter("mu", 1.0) * (1 - x**2) * v - x
    g.output("x", x)
    return g


@pytest.mark.slow
def test_a_pendulum_keeps_its_energy():
    found = fg.integrate(pendulum(), np.linspace(0, 100, 501), {"torque": 0}, probe=["speed"])
    assert found.engine == "native"
    assert np.ptp(energy(found)) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize(("method", "rtol"), [("LSODA", 1e-10), ("Radau", 1e-6)])
def test_van_der_pol_agrees_with_lsoda(method, rtol):
    times = np.linspace(0, 2000, 41)
    found = fg.integrate(van_der_pol(), times, method=method, rtol=rtol, parameters={"mu": 1000})
    exact = solve_ivp(
        lambda t, x: [x[1], 1000 * (1 - x[0] ** 2) * x[1] - x[0]],
        (0, 2000), [2, 0], "LSODA", times, rtol=1e-11, atol=1e-13,
    )  # fmt: skip
    assert_allclose(found["x"], exact.y[0], atol=1000 * rtol)


@pytest.mark.slow
def test_the_solver_gets_the_exact_jacobian(monkeypatch):
    seen = []

    class Watched(scipy.integrate.Radau):
        def __init__(self, *arguments, jac, **options):
            seen.extend(jac(0.0, np.array([2.0, k])) for k in range(100))
            super().__init__(*arguments, jac=jac, **options)

    monkeypatch.setattr(scipy.integrate, "Radau", Watched)
    fg.integrate(van_der_pol(), [0, 1e-3], method="Radau", parameters={"mu": 5})
    assert_array_equal(seen, [[[0, 1], [-20 * k - 1, -15]] for k in range(100)])


@pytest.mark.slow
def test_a_node_without_a_derivative_still_runs():
    g = single(lambda x, u: fg.node(lambda x: math.exp(-x))(x) + u)
    found = fg.integrate(g, TIMES, {"u": 0}, method="BDF", rtol=1e-6)
    assert_allclose(found["y"], np.log1p(TIMES), atol=1e-5)
    assert found.engine == "tokens"
    assert "from differences" in found.reason


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_samples_are_held_as_in_a_sampled_system(method, rng):
    times, u = 1e9 + np.cumsum(rng.uniform(0.1, 1, 6)), rng.standard_normal(6)
    exact = fg.run(fg.discretize(lag(1.0), np.diff(times, append=2e9)), {"u": u})["y"]
    found = fg.integrate(lag(1.0), times, {"u": u}, method=method, rtol=1e-7)
    assert_allclose(found["y"], exact, atol=1e-5)


def test_inputs_of_every_kind_and_probes(engine):
    g = fg.Graph()
    x = g.integrator(np.zeros(2))
    x.derivative = (g.input("x") * g.input("wave")).named("rate")
    g.output("y", x + g.input("samples"))
    samples = pd.DataFrame(np.outer(TIMES >= 1, [1, 1]), index=TIMES + 5)
    inputs = {"x": [1, 2], "wave": np.cos, "samples": samples}
    found = fg.integrate(g, TIMES, inputs, probe=["rate", "x"], engine=engine, rtol=1e-8)
    assert_allclose(found["y"], np.outer(np.sin(TIMES), [1, 2]) + samples, atol=1e-6)
    assert_allclose(found["rate"], np.outer(np.cos(TIMES), [1, 2]))
    assert found["y"].index.equals(samples.index)
    assert found.engine == engine


@pytest.mark.slow
@pytest.mark.parametrize("method", ["LSODA", "RK45"])
def test_a_late_and_short_pulse_is_not_missed(method):
    g, times = single(lambda x, u: u), np.linspace(0, 1000, 401)
    found = fg.integrate(g, times, {"u": lambda t: 1e6 * (900 <= t < 903)}, method=method)
    assert found["y"][-1] == pytest.approx(3e6, rel=1e-8)


@pytest.mark.parametrize("scale", [1e-100, 1e100])
@pytest.mark.parametrize("pace", [1e-20, 1e20])
def test_units_do_not_matter(scale, pace):
    g = single(lambda x, u: pace * (u - x))
    found = fg.integrate(g, TIMES / pace, {"u": scale})["y"]
    assert_allclose(found, scale * -np.expm1(-TIMES), rtol=1e-8)


@pytest.mark.slow
def test_states_that_are_mere_rounding_give_a_warning():
    g = single(lambda x, u: np.sin(np.pi + x) + u)
    with pytest.warns(fg.AccuracyWarning, match="atol="):
        assert abs(fg.integrate(g, 5 * TIMES, {"u": 0})["y"]).max() < 1e-14
    assert abs(fg.integrate(g, 5 * TIMES, {"u": 0}, atol={"x": 1e-12})["y"]).max() < 1e-14


def test_a_state_turns_complex_by_its_derivative():
    g = single(lambda x, u: 1j * u * abs(x) ** 2 * x, 2.0)
    found = fg.integrate(g, TIMES, {"u": 0.5}, method="Radau", rtol=1e-7)["y"]
    assert_allclose(found, 2 * np.exp(2j * TIMES), atol=1e-6)


def test_systems_and_diagrams_with_nothing_to_solve():
    system = signal.lti([1, 3], [1, 1, 4])
    assert_allclose(fg.integrate(system, TIMES, {"u": 1})["y"], system.step(T=TIMES)[1], atol=1e-8)
    assert_array_equal(fg.integrate(lag(3.0), [7], {"u": 1})["y"], [3])
    assert fg.integrate(lag(np.zeros(0)), TIMES, {"u": np.zeros(0)})["y"].shape == (21, 0)
    g = fg.Graph()
    g.output("y", 2 * g.input("u"))
    assert_allclose(fg.integrate(g, TIMES, {"u": np.sin})["y"], 2 * np.sin(TIMES))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["LSODA", "Radau", "DOP853"])
def test_impacts_agree_with_their_closed_form(method):
    found = fg.integrate(ball(), [0, 3.5], method=method)
    assert_allclose(found.events["speed"], impacts(9), atol=1e-8)


def test_each_entry_bounces_by_itself():
    found = fg.integrate(ball(drop=[1.0, 2.0]), TIMES, parameters={"bounce": 0.7})
    exact = np.sort([*impacts(9, 0.7), *impacts(9, 0.7, drop=2)])
    assert_allclose(found.events["speed"], exact[exact < 2], atol=1e-8)
    assert found["y"].min() >= 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bounce", "floor", "method"),
    [(0.7, 0, "LSODA"), (0.5, 0, "RK45"), (0.5, 1000, "RK45"), (0.02, 1, "LSODA")],
)
def test_a_ball_ends_where_its_bounces_pile_up(bounce, floor, method):
    times = np.linspace(0, 10, 101)
    with pytest.raises(fg.IntegrationError, match=r"reset of 'speed' \(known.*Zeno") as caught:
        fg.integrate(ball(bounce, floor), times, method=method)
    rest, found = impacts(999, bounce)[-1], caught.value.result
    assert caught.value.time == pytest.approx(rest, abs=2e-3 if floor else 1e-4)
    assert_array_equal(found.times, times[times < rest])
    assert found["y"].min() >= floor
    assert found.events["speed"][0] == pytest.approx(impacts(1)[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["LSODA", "RK45"])
def test_balls_with_a_state_of_rest_come_to_lie(method):
    g = fg.Graph()
    height, speed, flying = (g.integrator(x) for x in ([1.0, 3.0], [0, 0], [1, 1]))
    height.derivative, speed.derivative, flying.derivative = speed, -9.81 * flying, 0
    lands, is_fast = height <= 0, speed < -1e-3
    speed.reset(when=lands, to=np.where(is_fast, -0.5 * speed, 0))
    flying.reset(when=lands, to=is_fast)
    g.output("y", height)
    assert_allclose(fg.integrate(g, [0, 10], method=method)["y"][-1], 0, atol=1e-12)


def test_a_relay_without_hysteresis_is_zeno_too():
    g = fg.Graph()
    x, push = g.integrator(1.0), g.integrator(-1.0)
    x.derivative, push.derivative = push, 0
    push.reset(when=x * push > 0, to=-push)
    with pytest.raises(fg.IntegrationError, match="Zeno") as caught:
        fg.integrate(g, TIMES)
    assert caught.value.time == pytest.approx(1)


@pytest.mark.slow
def test_a_thermostat_switches_at_both_levels_and_sets_off_a_counter():
    g = fg.Graph()
    heat, on, count = g.integrator(0.25), g.integrator(1.0, name="on"), g.integrator(0.0)
    heat.derivative, on.derivative, count.derivative = on - heat, 0, 0
    on.reset(when=heat > 0.75, to=0)
    on.reset(when=heat < 0.25, to=1)
    count.reset(when=on < 0.5, to=count + 1, name="off")
    g.output("count", count)
    found = fg.integrate(g, [0, 6])
    assert_allclose(found.events["on"], np.log(3) * np.arange(1, 6), atol=1e-8)
    assert_array_equal(found.events["off"], found.events["on"][::2])
    assert found["count"][-1] == 3
    assert fg.run(fg.discretize(g, 0.01, method="rk4"), steps=600)["count"][-1] == 3


@pytest.mark.slow
@pytest.mark.parametrize("method", ["LSODA", "RK45"])
def test_a_limit_is_reached_and_left_on_time(method):
    t = np.linspace(0, 6, 61)
    g = single(lambda x, u: u, np.zeros(2), limits=([-1, -9], 0.5))
    found = fg.integrate(g, t, {"u": lambda t: [np.cos(t)] * 2}, method=method, rtol=1e-8)["y"]
    free = np.where(t < np.pi / 2, np.minimum(np.sin(t), 0.5), np.sin(t) - 0.5)
    assert_allclose(found[:, 1], free, atol=1e-6)
    assert_allclose(found[:, 0], np.where(t < 1.5 * np.pi, free.clip(-1), np.sin(t)), atol=1e-6)


@pytest.mark.slow
def test_a_tank_runs_dry_and_fills_again():
    g, t = single(lambda x, u: u - np.sqrt(x), 1.0, limits=(0, None)), np.array([0, 1, 2, 3, 99])
    found = fg.integrate(g, t, {"u": [0, 0, 0, 2, 2]})["y"]
    assert_allclose(found, [1, 0.25, 0, 0, 4], atol=1e-8)


@pytest.mark.parametrize("method", ["LSODA", "Radau"])
@pytest.mark.parametrize(
    ("derivative", "u", "time", "message"),
    [
        (lambda x, u: x * x + u, 0, 1, r"x \(known_diagrams.py"),
        (lambda x, u: u + 0 * np.log(x), -1, 1, r"node log \(test_integration.py.*derivative of x"),
        (lambda x, u: u, np.where(TIMES < 0.49, 0, np.nan), 0.5, "input 'u' is infinite or NaN"),
    ],
)
def test_what_is_not_finite_is_reported_with_time_and_place(derivative, u, time, message, method):
    with pytest.raises(fg.IntegrationError, match=message) as caught:
        fg.integrate(single(derivative, 1.0), TIMES, {"u": u}, method=method, rtol=1e-5)
    assert caught.value.time == pytest.approx(time, abs=1e-4)
    assert np.isfinite(caught.value.result["y"]).all()


def test_a_trial_step_may_leave_the_domain():
    g, t = single(lambda x, u: u - np.sqrt(x) ** 2, 1.0), np.linspace(0, 60, 7)
    found = fg.integrate(g, t, {"u": 0}, rtol=1e-4, max_step=60)["y"]
    assert_allclose(found, np.exp(-t), atol=1e-5)


@pytest.mark.slow
def test_a_derivative_that_chatters_ends_the_run():
    with pytest.raises(fg.IntegrationError, match=r"np\.sign") as caught:
        fg.integrate(single(lambda x, u: u - np.sign(x), 1.0), TIMES, {"u": 0.1})
    assert caught.value.time == pytest.approx(1 / 0.9, abs=1e-4)


def test_an_error_in_an_input_passes_through_the_solver():
    with pytest.raises(ZeroDivisionError) as caught:
        fg.integrate(lag(), TIMES, {"u": lambda t: 1 / (t < 1)})
    assert "at time 1" in caught.value.__notes__[0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": 5}, "1-D"),
        ({"times": [0, 1, 1]}, "do not rise"),
        ({"times": []}, "empty"),
        ({"inputs": None}, "each of 'u'"),
        ({"inputs": [1, 2]}, "Give a dict"),
        ({"inputs": {"u": np.ones(20)}}, "needs 21 values"),
        ({"inputs": {"u": lambda t: [1] * (1 + (t > 1))}}, "one shape"),
        ({"inputs": {"u": lambda t: 1j if t else 0}}, "complex initial value"),
        ({"method": "euler"}, "LSODA"),
        ({"rtol": 1e-16}, "rounding"),
        ({"atol": -1}, "above zero"),
        ({"atol": {"xx": 1}}, "Did you mean 'x'"),
        ({"max_step": np.nan}, "above zero"),
        ({"parameters": {"k": 1}}, "no parameter"),
        ({"probe": ["k"]}, "no signal"),
        ({"graph": np.sin}, "Give a Graph"),
        ({"graph": fg.Realization(1, 1, 1, 0)}, "discrete time"),
        ({"graph": single(lambda x, u: nodes.TransportDelay(1)(u))}, "method='rk4'"),
    ],
)
def test_mistakes_name_their_mend(arguments, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        fg.integrate(**{"graph": lag(), "times": TIMES, "inputs": {"u": 1}} | arguments)
