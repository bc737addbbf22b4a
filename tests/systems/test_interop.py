"""pandas, scipy.signal, python-control and networkx, against the real libraries."""

import subprocess
import sys
from decimal import Decimal

import control
import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal, assert_index_equal, assert_series_equal
from scipy import signal

import flowgraph as fg
from flowgraph import architectures, nodes

DAYS = pd.date_range("2024-03-28", periods=6, tz="Europe/Berlin", name="day")
LEVEL = fg.GaussianModel(A=1, C=1, Q=1, R=1, x0=0, P0=1)
DRIVEN = fg.GaussianModel(A=0.9, B=1, C=1, Q=1, R=1, x0=0, P0=1)


def series(index=DAYS, name=None):
    return pd.Series(np.arange(1.0, len(index) + 1), index, name=name)


def difference():
    g = fg.Graph("difference")
    g.output("y", g.input("a") - g.input("b"))
    return g


def test_outputs_keep_the_index(engine):
    g, u = architectures.direct_form([1, 2], [1, -0.5]), series()
    expected = pd.Series(signal.lfilter([1, 2], [1, -0.5], u), DAYS, name="y")
    fg.run(g, {"u": u.to_numpy()}, engine=engine)
    for inputs in ({"u": u}, u.to_frame("u")):
        assert_series_equal(fg.run(g, inputs, engine=engine)["y"], expected)
    stream = fg.Stream(g, engine=engine)
    blocks = [stream.feed({"u": part})["y"] for part in (u[:2], u[2:2], u[2:])]
    assert_series_equal(pd.concat(blocks), expected, check_freq=False)
    assert type(stream.feed({"u": [1.0]})["y"]) is np.ndarray


def test_vectors_are_frames_and_other_outputs_arrays(engine):
    g = fg.Graph()
    u = g.input("u")
    g.output("vector", np.array([[1.0, 1.0], [0.0, 2.0]]) @ u)
    g.output("matrix", u[None])
    g.output("slow", g.add(nodes.Downsample(2), u).out)
    frame = pd.DataFrame({"p": series(), "q": True})
    result = fg.run(g, {"u": frame}, engine=engine)
    assert_frame_equal(
        result["vector"], pd.DataFrame({0: series() + 1, 1: 2.0}), check_column_type=False
    )
    assert type(result["matrix"]) is type(result["slow"]) is np.ndarray
    assert "vector: 6 samples of shape (2,)" in repr(result)


def test_indexes_that_differ_are_refused_and_nothing_is_lost():
    a, stream = series(), fg.Stream(difference())
    swapped = a.iloc[[0, 1, 2, 4, 3, 5]]
    for b, fault in ((swapped, "sample 3 is at 2024-03-31"), (a[1:], "they have 6 and 5 labels")):
        for call in (stream.feed, lambda x: fg.Simulation(difference(), x)):
            with pytest.raises(fg.DataError, match=f"'a' and 'b' differ: {fault}"):
                call({"a": a, "b": b})
    assert_series_equal(stream.feed({"a": a, "b": np.ones(6)})["y"], (a - 1).rename("y"))
    with pytest.raises(fg.DataError, match=r"'a'\[0\] and 'b'\[0\] differ"):
        fg.run(difference(), {"a": [a], "b": [swapped]}, batch=True)


def test_inputs_of_different_rates_have_their_own_indexes():
    g = fg.Graph()
    fast, slow = g.input("fast"), g.input("slow")
    g.output("up", fast + g.add(nodes.Upsample(2), slow).out)
    g.output("down", slow + g.add(nodes.Downsample(2), fast).out)
    result = fg.run(g, {"fast": series(), "slow": series(DAYS[::2])})
    assert_index_equal(result["up"].index, DAYS)
    assert_index_equal(result["down"].index, DAYS[::2])


def test_outputs_of_earlier_samples_get_no_later_labels():
    stream, a = fg.Stream(difference()), series()
    stream.feed({"a": a[:4], "b": np.zeros(2)})
    late = stream.feed({"a": a[4:], "b": np.zeros(2)})["y"]
    assert type(late) is np.ndarray
    assert_array_equal(late, [3, 4])


@pytest.mark.parametrize("dtype", ["Float64", "Int64", "boolean", "object", "category"])
@pytest.mark.parametrize("missing", [pd.NA, None])
def test_missing_values_of_every_dtype(dtype, missing):
    y, plain = pd.Series([1, missing, 0], dtype=dtype), np.array([1, np.nan, 0])
    assert_array_equal(fg.run(difference(), {"a": y, "b": [0, 0, 0]})["y"], plain)
    assert fg.loglikelihood(LEVEL, y) == fg.loglikelihood(LEVEL, plain)
    model = fg.GaussianModel(A=1, C=[[1], [2]], Q=1, R=np.eye(2), x0=0, P0=1)
    found = fg.kalman_filter(model, pd.DataFrame({"p": y, "q": [1.0, 2.0, 3.0]}))
    assert_array_equal(found.filtered, fg.kalman_filter(model, np.c_[plain, 1:4]).filtered)


def test_columns_of_python_objects():
    a = pd.Series([Decimal("1.5"), pd.NA, 2j])
    assert_array_equal(fg.run(difference(), {"a": a, "b": [0, 0, 0]})["y"], [1.5, np.nan, 2j])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fg.kalman_filter(LEVEL, series().reset_index()), "column 'day' of y.*set_index"),
        (lambda: fg.kalman_filter(LEVEL, pd.DataFrame({"t": ["1", "x"]})), "column 't' of y"),
        (lambda: fg.kalman_filter(LEVEL, DAYS.to_series()), "y holds times"),
        (lambda: fg.kalman_filter(LEVEL, pd.DataFrame(np.eye(2)), batch=True), r"to_numpy\(\).T"),
        (lambda: fg.run(difference(), pd.DataFrame({"a": [1], "b": [1]}), batch=True), "axis 0"),
        (lambda: fg.run(difference(), series()), "the inputs are a Series"),
        (lambda: fg.run(difference(), pd.DataFrame({"a": [1]})), "no signal for 'b'"),
        (lambda: fg.run(difference(), pd.DataFrame([[1, 2, 3]], columns=[*"aba"])), "two columns"),
        (lambda: fg.loglikelihood(DRIVEN, series(), u=series()[::-1]), "y and u differ"),
        (lambda: fg.forecast(DRIVEN, series()[1:5], 2, u=series()), "start of u differ"),
    ],
)
def test_tables_that_are_refused(call, message):
    with pytest.raises(fg.DataError, match=message):
        call()


def test_a_batch_of_series_gives_arrays(engine):
    a = [series(), series(DAYS[:3])]
    found = fg.run(difference(), {"a": a, "b": [x * 3 for x in a]}, batch=True, engine=engine)["y"]
    assert [type(x) for x in found] == [np.ndarray] * 2
    assert_array_equal(found[1], [-2, -4, -6])


@pytest.mark.parametrize(
    "estimator",
    [
        lambda y, u: fg.kalman_filter(DRIVEN, y, u=u),
        lambda y, u: fg.kalman_smoother(DRIVEN, y, u=u),
        lambda y, u: fg.extended_kalman_filter(
            (lambda x, u: np.sin(x) + u, lambda x, u: x), y, u=u, Q=1, R=1, P0=1, x0=0
        ),
    ],
)
def test_estimates_keep_the_index(estimator):
    y, u = series(name="flow"), series() / 10
    found, plain = estimator(y, u), estimator(y.to_numpy(), u.to_numpy())
    for name in ("predicted", "filtered", "smoothed", "expected", "innovations"):
        if (values := getattr(plain, name)) is not None:
            columns = ["flow"] if name in ("expected", "innovations") else None
            assert type(values) is np.ndarray
            assert_frame_equal(getattr(found, name), pd.DataFrame(values, DAYS, columns))
    assert type(found.filtered_cov) is np.ndarray
    assert found.loglikelihood == plain.loglikelihood
    with pytest.raises(fg.DataError, match="differ: sample 0"):
        estimator(y, u.shift(1, freq="D"))


def test_a_frame_holds_the_inputs_of_a_plant():
    g = fg.Graph()
    x = g.add(nodes.Delay(0.0))
    g.connect(0.5 * x.out + g.input("a") - g.input("b"), x.inp)
    g.output("y", x.out)
    u = pd.DataFrame({"b": series(), "a": 1.0})
    found = fg.extended_kalman_filter(g, series(), u=u, Q=1, R=1, P0=1)
    linear = fg.GaussianModel(A=0.5, B=1, C=1, Q=1, R=1, x0=0, P0=1)
    assert_frame_equal(found.filtered, fg.kalman_filter(linear, series(), u=u.a - u.b).filtered)


@pytest.mark.parametrize(
    "index",
    [
        DAYS,
        pd.DatetimeIndex(list(pd.date_range("2024-01-31", periods=6, freq="ME"))),
        pd.period_range("2020Q3", periods=12, freq="Q")[::2],
        pd.timedelta_range(0, periods=6, freq="250ms"),
        pd.RangeIndex(20, 8, -2),
        pd.Index([1871, 1872, 1873, 1874, 1875, 1876], name="year"),
        pd.Index(np.arange(6) * 0.1),
    ],
)
def test_a_forecast_continues_a_regular_index(index):
    y = series(index[:4], "flow")
    found, plain = fg.forecast(LEVEL, y, 2), fg.forecast(LEVEL, y.to_numpy(), 2)
    assert_series_equal(
        found.states[0],
        pd.Series(plain.states[:, 0], index[4:], name=0),
        check_freq=False,
        check_exact=False,
    )
    assert_array_equal(found.outputs["flow"], plain.outputs[:, 0])


@pytest.mark.parametrize("index", [DAYS[[0, 1, 3, 4]], pd.Index([*"abcd"]), pd.Index([1, 2, 4, 5])])
def test_a_forecast_after_an_irregular_index(index):
    found = fg.forecast(LEVEL, series(index), 2)
    assert_index_equal(found.states.index, pd.RangeIndex(1, 3, name="steps ahead"))
    found = fg.forecast(DRIVEN, series(index[:3]), 1, u=series(index))
    assert_index_equal(found.outputs.index, index[3:])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("index", "times"),
    [
        (DAYS, DAYS.tz_convert(None).to_numpy()),
        (pd.period_range("2020", periods=2, freq="Y"), np.array(["2020", "2021"], "M8[Y]")),
        (pd.to_timedelta([1, 2], unit="min"), [60, 120]),
        (pd.Index([1871, 1872], name="$^$"), [1871, 1872]),
        (pd.Index(["a", "b"]), [0, 1]),
        (pd.MultiIndex.from_tuples([(1, 2), (1, 3)]), [0, 1]),
    ],
)
def test_plots_run_along_the_index(index, times):
    y = series(index).astype("Float64")
    result, estimate = fg.run(difference(), {"a": y, "b": y}), fg.kalman_smoother(LEVEL, y)
    axes = fg.plot_signals(result), fg.plot_estimate(estimate, y=y), fg.plot_signals(y.to_frame())
    for ax in axes:
        for line in ax.lines:
            assert_array_equal(line.get_xdata(), times)
    axes[1].figure.canvas.draw()
    plt.close("all")


@pytest.mark.slow
def test_a_notebook_shows_results_with_an_index():
    for shown in (
        fg.run(difference(), {"a": series(), "b": series()}),
        fg.kalman_filter(LEVEL, series()),
    ):
        assert "image/png" in shown._repr_mimebundle_()


@pytest.mark.slow
def test_the_optional_libraries_are_not_imported():
    program = """
import sys, flowgraph as fg
model = fg.GaussianModel(A=1, C=1, Q=1, R=1, x0=0, P0=1)
fg.forecast(model, [1, 2], 1), fg.Realization(1, 1, 1, 1)
assert not {"pandas", "control", "scipy.signal"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def transfer(system, point):
    A, B, C, D = system.A, system.B, system.C, system.D
    return C @ np.linalg.solve(point * np.eye(len(A)) - A, B) + D


@pytest.mark.parametrize("peer", ["scipy", "control"])
@pytest.mark.parametrize("states", [0, 3])
@pytest.mark.parametrize("dt", [0, None, 1, 0.25])
def test_state_space_goes_there_and_back(rng, peer, states, dt):
    shapes = (states, states), (states, 2), (4, states), (4, 2)
    matrices = [rng.standard_normal(shape) for shape in shapes]
    ours = fg.ContinuousSystem(*matrices) if dt == 0 else fg.Realization(*matrices, dt=dt)
    theirs = getattr(ours, f"to_{peer}")()
    assert theirs.dt is True if dt is None else (theirs.dt or 0) == dt
    back = getattr(type(ours), f"from_{peer}")(theirs)
    assert getattr(back, "dt", 0) == dt
    for name, matrix in zip("ABCD", matrices, strict=True):
        assert_array_equal(getattr(theirs, name), matrix)
        assert_array_equal(getattr(back, name), matrix)


def test_the_peers_simulate_and_sample_alike(rng):
    plant, u = control.tf([1, 3], [1, 2, 5]), rng.standard_normal(20)
    ours = fg.discretize(fg.ContinuousSystem.from_control(plant), 0.1)
    assert_allclose(ours @ u, control.forced_response(plant.sample(0.1), U=u).outputs, atol=1e-12)
    assert_allclose(ours @ u, signal.dlsim(ours.to_scipy(), u)[1][:, 0], atol=1e-12)


@pytest.mark.parametrize(
    ("zeros", "poles", "gain"),
    [
        ([], [], 2.0),
        ([], [0.5], 2.0),
        ([], [0, 0, 0], 1.0),
        ([0.1], [0.5, 0.2 + 0.3j, 0.2 - 0.3j], -3.0),
        ([1j, -1j], [0.5, 0.4, 0.3], 1.0),
        ([1j, -1j, 2], [0.5, 0.4, 0.3], 1.0),
        ([0.3j], [0.5j, 0.1], 1 + 1j),
        signal.butter(20, 0.02, output="zpk"),
    ],
)
def test_zeros_poles_and_gain(zeros, poles, gain):
    z = np.exp(0.05j)
    expected = gain * np.prod(z - np.array(zeros)) / np.prod(z - np.array(poles))
    for found in (
        fg.Realization.from_scipy(signal.ZerosPolesGain(zeros, poles, gain, dt=0.5)),
        fg.ContinuousSystem.from_scipy(signal.ZerosPolesGain(zeros, poles, gain)),
    ):
        assert len(found.A) == len(poles)
        assert np.iscomplexobj(found.C) == np.iscomplexobj(gain)
        assert_allclose(transfer(found.to_scipy(), z), [[expected]], rtol=1e-10)


def test_transfer_functions():
    z = 0.3 + 1j
    found = fg.Realization.from_scipy(signal.dlti([[1, 2], [0, 3]], [2, 1, 0.5], dt=2))
    assert (found.dt, len(found.A)) == (2, 2)
    assert_allclose(transfer(found, z)[:, 0], np.array([z + 2, 3]) / (2 * z * z + z + 0.5))
    matrix = control.tf([[[1], [2, 1]], [[0], [1e-20]]], [[[1, 1], [1, 3]], [[1], [1, 2, 3]]])
    assert_allclose(transfer(fg.ContinuousSystem.from_control(matrix), z), matrix(z))
    for kind in (fg.Realization, fg.ContinuousSystem):  # a constant belongs to either time
        assert kind.from_control(control.tf(3, 2)).D == 1.5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fg.Realization.from_scipy(signal.lti(1, [1, 1])), "ContinuousSystem.from_scipy"),
        (lambda: fg.Realization.from_control(control.tf(1, [1, 1])), "fg.discretize"),
        (lambda: fg.ContinuousSystem.from_scipy(signal.dlti(1, [1, 1])), "Realization.from_scipy"),
        (lambda: fg.ContinuousSystem.from_control(control.tf(1, [1, 1], 1)), "discrete time"),
        (lambda: fg.Realization.from_scipy(([1], [1, 1])), r"dlti\(\*parts"),
        (lambda: fg.Realization.from_control(signal.dlti(1, [1, 1])), "use from_scipy"),
        (lambda: fg.Realization.from_control(control.frd([1, 2], [1, 2])), "control.ss"),
        (lambda: fg.Realization.from_scipy(signal.dlti([1, 2], 1)), "more zeros than poles"),
        (lambda: fg.Realization.from_scipy(signal.dlti([1], [], 1)), "more zeros than poles"),
        (lambda: fg.Realization.from_dense(np.eye(2)).to_scipy(), "time-invariant"),
        (lambda: fg.Realization(1, 1, 1, 1, causal=False).to_control(), "causal"),
        (lambda: fg.Realization(1j, 1, 1, 1).to_control(), "complex"),
    ],
)
def test_systems_that_are_refused(call, message):
    with pytest.raises(fg.DataError, match=message):
        call()


def digraph(*edges):
    return nx.MultiDiGraph(
        [(a, b, dict(zip(("gain", "delay"), rest, strict=False))) for a, b, *rest in edges]
    )


def test_masons_rule(engine):
    a, b, c, d, e, f, g = 2.0, 3.0, 5.0, 7.0, -0.5, 0.25, 1.5
    flow = digraph(
        ("u", 1, a), (1, 2, b), (2, 3, c), (3, "y", d), (2, 1, e), (3, 3, f), ("u", 3, g)
    )
    determinant = 1 - b * e - f + b * e * f
    gain = (a * b * c * d + g * d * (1 - b * e)) / determinant
    graph = fg.from_networkx(flow, inputs=["u"], outputs=["y"])
    assert_allclose(fg.run(graph, {"u": [1.0, 2.0]}, engine=engine)["y"], [gain, 2 * gain])


@pytest.mark.parametrize("seed", range(12))
def test_random_signal_flow_graphs_against_dense_algebra(seed, engine):
    rng, n, count = np.random.default_rng(seed), 6, 9
    ends = [(0, 2), (2, 5), *rng.integers(n, size=(10, 2)).tolist()]
    unit = 1j if seed % 4 == 0 else 1
    edges = [(a, b, rng.uniform(-0.6, 0.6) * unit, rng.choice([0, 0, 1, 3])) for a, b in ends]
    flow = digraph(*edges)
    flow.add_nodes_from(range(n))
    G, u = np.zeros((n, count, n, count), complex), np.zeros((n, count))
    for a, b, gain, delay in edges:
        G[b, :, a] += gain * np.eye(count, k=-delay)
    u[:2] = rng.standard_normal((2, count))
    x = np.linalg.solve(np.eye(n * count) - G.reshape(n * count, -1), u.ravel()).reshape(n, count)
    graph = fg.from_networkx(flow, inputs=[0, 1], outputs={"first": 0, "last": 5})
    result = fg.run(graph, {"0": u[0], "1": u[1]}, engine=engine)
    assert_allclose([result["first"], result["last"]], x[[0, 5]], atol=1e-12)


def test_vertices_of_any_kind_and_loops_in_any_units():
    flow = digraph(((0, 0), 1, 1), (1, "1", 1e12), ("1", 1, 0.5e-12), ("1", "gain", 1e-12))
    flow.add_edge("gain", "", delay=1)
    graph = fg.from_networkx(flow, inputs=(0, 0), outputs={"y": ""})
    assert_allclose(fg.run(graph, {"(0, 0)": [1, 2, 3]})["y"], [0, 2, 4])


@pytest.mark.parametrize(
    ("flow", "options", "message"),
    [
        (nx.Graph([("u", "y")]), {}, "have a direction"),
        (nx.DiGraph([("u", "y", {"weight": 2})]), {}, "'u' -> 'y' has no gain.*'weight'"),
        (digraph(("u", "y", "G1")), {}, "gain of the edge 'u' -> 'y' is 'G1'"),
        (digraph(("u", "y", np.eye(2))), {}, "one finite number"),
        (digraph(("u", "y", 1, 0.5)), {}, "delay of the edge 'u' -> 'y' is 0.5"),
        (digraph(("u", "y", 1, 10**9)), {}, "at most 100,000"),
        (digraph(("y", "u", 1)), {}, "no path leads from an input to 'y'"),
        (digraph(("u", "y", 49), ("y", "u", 1 / 49)), {}, "determinant is zero"),
        (digraph(("u", "y", 1), ("y", "y", 1)), {}, "loop through 'y'"),
        (digraph(("u", "y", 1)), {"inputs": ["uu"]}, "Did you mean 'u'"),
        (digraph(("u", "y", 1)), {"inputs": []}, "at least one"),
        (digraph(("u", "y", 1)), {"outputs": ["u"]}, "Name them apart"),
    ],
)
def test_signal_flow_graphs_that_are_refused(flow, options, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        fg.from_networkx(flow, **{"inputs": "u", "outputs": "y"} | options)
