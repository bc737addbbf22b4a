"""All the runs of a graph share one plan."""

import gc
import weakref

import numpy as np
import pytest
import scipy.signal
from support import assert_close

import flowgraph as fg
from flowgraph.scheduler.native import driver, plan
from flowgraph.scheduler.native.lowering import jit

GAIN = [1.0]


@fg.node
def scaled(x):
    return GAIN[0] * x


def one_pole():
    g = fg.Graph("one pole")
    x = g.state()
    x.next = scaled(g.input("u")) + g.parameter("pole", 0.5) * x
    g.output("y", x.next)
    return g


def filtered(pole, u):
    return scipy.signal.lfilter([1], [1, -pole], u)


def test_new_numbers_need_no_machine_recording_or_compiling(monkeypatch, rng):
    g, u = one_pole(), rng.standard_normal(50)
    for _ in range(2):
        fg.run(g, {"u": u}, engine="native", parameters={"pole": 0.1})
    for owner, name in (plan.Plan, "machine"), (driver, "record"), (jit, "Kernel"):
        monkeypatch.delattr(owner, name)
    for pole, signal in (0.2, u), (-1, u[::3]), (np.float32(0.5), [1, 2, 3]):
        result = fg.run(g, {"u": signal}, parameters={"pole": pole})
        assert result.engine == "native"
        assert_close(result["y"], filtered(pole, signal))


@pytest.mark.parametrize("count", [7_000, 20_000])
def test_a_run_finds_nothing_of_the_one_before(count, rng):
    """The memory of a long line is used again without being cleared, and no result shares it."""
    g = fg.Graph("comb")
    late = g.state(0.0, length=3_000)
    late.next = g.input("u") + 0.5 * late
    g.output("y", late.next)
    signals = [rng.standard_normal(count), np.full(count, np.nan)] * 3
    results = [fg.run(g, {"u": u}, engine="native")["y"] for u in signals]
    expected = signals[0].copy()
    for start in range(3_000, count):
        expected[start] += 0.5 * expected[start - 3_000]
    assert_close(results[::2], [expected] * 3)


@pytest.mark.slow
def test_short_runs_add_up_until_compiling_pays():
    g, model = one_pole(), fg.GaussianModel(A=np.eye(5), C=np.ones(5), Q=1, R=1, P0=1)
    for run in lambda: fg.run(g, {"u": [1.0] * 10}), lambda: fg.kalman_filter(model, [1.0] * 4):
        assert run().engine == "tokens"
        assert any(run().engine == "native" for _ in range(500))


def test_a_plan_follows_constants_types_and_growth(rng):
    g, u = one_pole(), rng.standard_normal(9)
    for GAIN[0] in (1.0, 1.0, 1.0, 3.0, 3.0, 1.0):
        assert_close(fg.run(g, {"u": u}, engine="native")["y"], GAIN[0] * filtered(0.5, u))
    for pole in (0.5j, 0.25j, 0.25j, 0.25):
        assert_close(fg.run(g, {"u": u}, parameters={"pole": pole})["y"], filtered(pole, u))
    g.output("twice", 2 * g.input("v"))
    assert_close(fg.run(g, {"u": u, "v": u})["twice"], 2 * u)


@pytest.mark.slow
def test_a_plan_goes_with_its_graph():
    g = one_pole()
    fg.run(g, {"u": [1]}, engine="native")
    kept = weakref.ref(plan.plan_of(g))
    del g
    gc.collect()
    assert kept() is None


@pytest.mark.parametrize("runs", [3, 5, 19])
@pytest.mark.parametrize("layout", ["shared", "broadcast", "transposed", "strides"])
def test_a_batch_over_parameters_runs_together(runs, layout, rng):
    poles, u = np.linspace(-0.9, 0.9, runs), rng.standard_normal((40, runs))
    signals = {
        "shared": [u[:, 0]] * runs,
        "broadcast": np.broadcast_to(u[:, 0], (runs, 40)),
        "transposed": u.T[:, ::-1],
        "strides": [u[:, 0].copy(), *u.T[1:]],
    }[layout]
    result = fg.run(
        one_pole(), {"u": signals}, parameters={"pole": poles}, batch=True, engine="native"
    )
    assert result.reason == f"{runs} runs of 40 periods ran as compiled code"
    assert_close(result["y"], list(map(filtered, poles, signals)))


def test_threads_share_out_a_large_batch(rng):
    poles, u = rng.uniform(-1, 1, 43), rng.standard_normal((43, 20_000))
    result = fg.run(one_pole(), {"u": u}, parameters={"pole": poles}, batch=True)
    assert_close(result["y"], list(map(filtered, poles, u)))
