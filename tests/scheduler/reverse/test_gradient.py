"""Gradients of whole runs."""

import tracemalloc
import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
import scipy.signal
from random_graphs import Alternator, Repeater, random_graph
from slopes import check_gradient
from support import assert_close, normal

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.scheduler.native.lowering import jit
from flowgraph.scheduler.reverse import passes, stretches


def resonator():
    g = fg.Graph("resonator")
    r, x = g.parameter("r", 0.9), g.state(0.0, name="x")
    x.next = np.tanh(g.parameter("gain", 0.5) * g.input("u") + 1.8 * r * x - r**2 * x.delay())
    g.output("loss", (x.next**2).named("power"))
    return g


def test_against_differences_in_fifty_digits(rng):
    u = normal(rng, 100)

    def total(r, gain):
        x = before = loss = 0
        for sample in u:
            x, before = mpmath.tanh(gain * sample + mpmath.mpf(1.8) * r * x - r**2 * before), x
            loss += x**2
        return loss

    with mpmath.workdps(50):
        expected = [float(mpmath.diff(total, (0.9, 0.5), x)) for x in [(0, 0), (1, 0), (0, 1)]]
    value, slopes = fg.gradient(resonator(), {"u": u})
    np.testing.assert_allclose([value, slopes["r"], slopes["gain"]], expected, rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 8))
def test_random_graphs(seed):
    inner, signals = random_graph(seed)
    g = fg.Graph()
    u = g.parameter("a", 0.7) * g.input("u")
    v = np.sin(g.input("v") + g.parameter("b", 0.2 + 0.1j if seed % 4 == 3 else 0.2))
    placed = g.add(inner, u, v)
    g.output("loss", abs(placed[inner.outputs[-1]] + 0.1) ** 2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "input is left over")
        check_gradient(g, {name: x[:37] for name, x in signals.items()})


@pytest.mark.slow
def test_matrices_vectors_and_nested_graphs(rng):
    cell = fg.Graph("cell")
    h = cell.state(np.zeros(12))
    W, b = cell.parameter("W", normal(rng, (12, 12)) / 4), cell.parameter("b", normal(rng, 12))
    h.next = np.tanh((W - W.T) @ h + W @ cell.input("x") + b)
    cell.output("h", h.next)
    g = fg.Graph()
    last = cell(cell(g.input("u"), name="first"), name="second")
    g.output("loss", last @ g.parameter("out", normal(rng, (12, 12), True)).real)
    slopes = check_gradient(g, {"u": normal(rng, (10, 12))})
    assert set(slopes) == {"out", "first/W", "first/b", "second/W", "second/b"}


def test_a_long_delay_in_a_loop_keeps_one_number_a_sample(rng):
    g, u = fg.Graph(), normal(rng, 20_000)
    line = g.state(length=3000)
    line.next = g.input("u") + g.parameter("c", 0.7) * line
    g.output("loss", line.next**2)
    a = np.r_[1, np.zeros(2999), -0.7]
    y = scipy.signal.lfilter([1], a, u)
    expected = 2 * y[3000:] @ scipy.signal.lfilter([1], a, y)[:-3000]
    assert fg.gradient(g, {"u": u})[1]["c"] == pytest.approx(expected, rel=1e-12)
    tracemalloc.start()
    fg.gradient(g, {"u": u})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * u.nbytes


@pytest.mark.parametrize("most_kept", [2**26, 1000])
def test_the_taps_of_a_long_filter(most_kept, monkeypatch, rng):
    monkeypatch.setattr(passes, "MOST_KEPT", most_kept)
    g, u, taps = fg.Graph(), normal(rng, 500), normal(rng, 40)
    past = g.state(np.zeros(39))
    window = np.hstack([g.input("u"), past])
    past.next = window[:-1]
    g.output("loss", (g.parameter("taps", taps) @ window) ** 2)
    y = np.convolve(u, taps)[:500]
    expected = [2 * y[k:] @ u[: 500 - k] for k in range(40)]
    assert_close(fg.gradient(g, {"u": u})[1]["taps"], expected)


@pytest.mark.slow
@pytest.mark.parametrize("most_kept", [2**26, 1000])
@pytest.mark.parametrize("is_one_vector", [True, False])
def test_the_taps_of_a_transposed_form(is_one_vector, most_kept, monkeypatch, rng):
    monkeypatch.setattr(passes, "MOST_KEPT", most_kept)
    g, u, taps = fg.Graph(), normal(rng, 300), normal(rng, 34)
    x, b = g.input("u"), g.parameter("taps", taps)
    if is_one_vector:
        partial = g.state(np.zeros(33))
        sums = b * x + np.append(partial, 0)
        y, partial.next = sums[0], sums[1:]
    else:
        y = b[33] * x
        for k in reversed(range(33)):
            y = y.delay() + b[k] * x
    g.output("loss", y**2)
    y = np.convolve(u, taps)[:300]
    expected = [2 * y[k:] @ u[: 300 - k] for k in range(34)]
    assert_close(fg.gradient(g, {"u": u})[1]["taps"], expected)


def test_taps_that_are_drawn_one_by_one(rng):
    g, u, taps = fg.Graph(), normal(rng, 200), normal(rng, 34)
    late, y = g.input("u"), 0
    for k, tap in enumerate(taps):
        late, y = late.delay(), y + g.parameter(f"h{k}", tap) * late
    g.output("loss", y**2)
    y = np.convolve(u, taps)[:200]
    expected = [2 * y[k:] @ u[: 200 - k] for k in range(34)]
    assert_close(list(fg.gradient(g, {"u": u})[1].values()), expected)


def test_delays_of_one_signal_that_start_alike_or_not(rng):
    g = fg.Graph()
    x = np.sin(g.parameter("p", 0.8) * g.input("u"))
    delays = [x.delay(), x.delay(3), x.delay(3, initial=1.0), x.delay(7), x.delay(initial=2.0)]
    g.output("loss", np.cos(g.parameter("taps", normal(rng, 5)) @ np.stack(delays)))
    check_gradient(g, {"u": normal(rng, 20)})


@pytest.mark.parametrize("slides", [True, False])
def test_taps_in_a_loop_whose_newest_entry_is_the_last(slides, rng):
    g = fg.Graph()
    past = g.state(normal(rng, 33))
    y = np.tanh(g.parameter("taps", normal(rng, 33) / 9) @ past + g.input("u"))
    past.next = np.hstack([past[1:] if slides else past[:0:-1], y])
    g.output("loss", y**2)
    check_gradient(g, {"u": normal(rng, 20)})


def test_the_entries_of_a_table(rng):
    g, places = fg.Graph(), rng.integers(-100, 100, 300)
    g.output("loss", g.parameter("table", np.arange(100.0))[g.input("place")] ** 2)
    expected = 2 * np.arange(100) * np.bincount(places % 100, minlength=100)
    assert_close(fg.gradient(g, {"place": places})[1]["table"], expected)


def test_prefixes_stages_rates_and_a_state_that_turns_complex(rng):
    g = fg.Graph()
    p, z = g.parameter("p", 0.8), g.state(0.5)
    z.next = np.exp(1j * p) * z * 0.9 + fg.Stages(normal(rng, 60)) * Alternator()(p * g.input("u"))
    g.output("loss", p * abs(nodes.Downsample(3)(z)))
    check_gradient(g, {"u": normal(rng, 60)})


class WarmUp(fg.Node):
    state = 0

    @fg.function(writes="out")
    def step(self, state, x):
        return (state + 1, x / 2) if state < 3 else (state, x)


@fg.node(state=(0, 0.0))
def running_mean(state, x):
    count, mean = state[0] + 1, state[1]
    mean = mean + (x - mean) / count
    return (count, mean), mean


def test_whole_numbers_that_count_and_that_come_to_rest(rng):
    g = fg.Graph()
    g.output("loss", running_mean(WarmUp()(np.sin(g.parameter("p", 0.8) * g.input("u")))) ** 2)
    check_gradient(g, {"u": normal(rng, 100)})


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_long_edge_and_a_chain_of_delays(is_complex, rng):
    g = fg.Graph()
    total = g.add(nodes.Sum(), g.input("u"))
    late = total.out
    for _ in range(20):
        late = late.delay()
    g.connect(g.parameter("p", 0.5) * late, total.in1, initial=normal(rng, 30))
    g.output("loss", abs(total.out))
    check_gradient(g, {"u": normal(rng, 120, is_complex)})


def test_samples_whose_shape_changes(rng):
    g = fg.Graph()
    g.output("loss", np.sin(g.parameter("p", 0.8) * g.input("u")))
    check_gradient(g, {"u": [normal(rng, size) for size in [2] * 10 + [0, 3, 1]]})


def test_a_graph_without_inputs():
    g = fg.Graph()
    x = g.state(1.0)
    x.next = g.parameter("a", 0.5) * x
    g.output("loss", x)
    assert fg.gradient(g, steps=200) == (2.0, {"a": pytest.approx(4.0)})
    assert fg.gradient(g, steps=0) == (0.0, {"a": 0.0})


@pytest.mark.slow
def test_through_a_kalman_filter(rng):
    model = fg.GaussianModel(A=[[1, 1], [0, 0.9]], C=[1, 0], Q=0.1, R=1, P0=1)
    g = fg.Graph()
    y = g.parameter("scale", 1.5) * g.input("y")
    g.output("loss", architectures.kalman(model)(y).loglikelihood)
    check_gradient(g, {"y": np.where(np.arange(12) == 4, np.nan, normal(rng, 12))})


def test_a_square_root_array_in_a_loop(rng):
    g = fg.Graph()
    R = g.state(np.zeros((3, 3)))
    rows = np.vstack(
        [g.parameter("forget", 0.9) * R, g.input("u") + g.parameter("bias", np.ones(3))]
    )
    R.next = nodes.QR()(rows)[:3]
    g.output("loss", nodes.TriangularSolve()(R.next + np.eye(3), np.ones(3)))
    check_gradient(g, {"u": normal(rng, (12, 3))})


def test_a_branch_that_is_not_chosen_does_not_spoil_the_slopes():
    g = fg.Graph()
    x, y = g.parameter("p", 2.0) * g.input("u"), g.input("y")
    g.output("loss", np.where(x > 0, np.sqrt(x), 0.0) + np.where(np.isnan(y), 0.0, (y - x) ** 2))
    inputs = {"u": [2.0, -1.0, 0.0] * 4, "y": [np.nan, 1.0, 1.0] * 4}
    assert fg.gradient(g, inputs) == (48.0, {"p": 26.0})


def test_a_slope_that_does_not_exist_gives_a_warning():
    g = fg.Graph()
    g.output("loss", np.sqrt(g.parameter("p", 0.0) + g.input("u")))
    with pytest.warns(fg.AccuracyWarning, match="slope by 'p' is not finite"):
        assert fg.gradient(g, {"u": [0.0, 1.0]})[0] == 1


def test_a_nearly_singular_matrix_is_left_to_numpy():
    g = fg.Graph()
    matrix = np.stack([np.stack([1.0, g.input("u")]), np.ones(2)])
    g.output("loss", np.linalg.solve(matrix, g.parameter("b", [1.0, 0.0]))[0])
    u = np.r_[np.zeros(10), 1 - 2.0**-50, np.zeros(10)]
    assert_close(fg.gradient(g, {"u": u})[1]["b"], [np.sum(1 / (1 - u)), -np.sum(u / (1 - u))])


def test_new_values_build_and_compile_nothing(monkeypatch, rng):
    g = resonator()
    fg.gradient(g, {"u": normal(rng, 50)})
    u = pd.Series(normal(rng, 50))
    with monkeypatch.context() as patch:
        patch.delattr(stretches.Recorder, "course")
        patch.delattr(jit, "compile_program")
        value, _ = fg.gradient(g, {"u": u}, parameters={"r": 0.0})
    assert value == pytest.approx(np.sum(np.tanh(u / 2) ** 2))


def test_an_inner_signal_and_a_graph_that_has_grown():
    g, inputs = resonator(), {"u": [1.0, 2.0]}
    assert fg.gradient(g, inputs, of="power") == fg.gradient(g, inputs)
    g.output("other", g.parameter("unused", [1.0, 2.0]))
    assert fg.gradient(g, inputs)[1]["unused"].tolist() == [0, 0]


def test_a_number_that_a_users_function_reads_may_change():
    scale, g = [2.0], fg.Graph()
    g.output("loss", fg.node(lambda x: scale[0] * x)(g.parameter("p", 1.0) * g.input("u")))
    assert fg.gradient(g, {"u": [1.0]})[1] == {"p": 2}
    scale[0] = 3.0
    assert fg.gradient(g, {"u": [1.0]})[1] == {"p": 3}


@pytest.mark.parametrize(
    ("change", "options", "error", "message"),
    [
        (lambda x: x, {"of": "los"}, fg.DataError, "of names 'los'.*outputs are 'loss'"),
        (lambda x: x, {"inputs": {"v": [1]}}, fg.DataError, "a signal for each of 'u'"),
        (lambda x: x, {"inputs": [1]}, fg.DataError, "the inputs are a list"),
        (lambda x: x, {"parameters": {"q": 1}}, fg.DataError, "no parameter"),
        (lambda x: 1j * x, {}, fg.DataError, "only a real sum has a gradient"),
        (lambda x: x @ np.ones(3), {}, fg.FlowgraphError, "shape"),
        (Repeater(), {}, fg.GraphError, "chooses its functions from the data"),
        (fg.node(lambda x: x if x > 0 else -x), {}, fg.GraphError, "branches on the data"),
        (lambda x: np.stack([x, x])[x], {}, fg.DataError, "the index is 2"),
    ],
)
def test_errors(change, options, error, message):
    g = fg.Graph()
    g.output("loss", change(g.parameter("p", 1.0) * g.input("u")))
    with pytest.raises(error, match=message):
        fg.gradient(g, **{"inputs": {"u": [1.0] * 20 + [2.0]}} | options)


def test_inputs_of_unlike_lengths():
    g = fg.Graph()
    g.output("loss", g.parameter("p", 1.0) * g.input("u") * g.input("v"))
    with pytest.warns(UserWarning, match="left over"):
        assert fg.gradient(g, {"u": [1, 2, 3], "v": [1, 1]}) == (3, {"p": 3})
    with pytest.raises(fg.DataError, match="'u' has 998 samples left"):
        fg.gradient(g, {"u": np.ones(1000), "v": [1, 1]})
