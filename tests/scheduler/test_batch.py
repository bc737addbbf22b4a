"""Batches, plans and progress."""

import signal
import threading

import numpy as np
import pytest
import scipy.signal
from conditioning import random_case
from random_graphs import random_graph
from support import assert_close, low_rank, normal, smoother, wrap

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.scheduler.native.lowering import jit


@pytest.mark.parametrize("runs", [1, 3, 4, 10])
def test_a_batch_of_signals(runs, engine, rng):
    sos, u = scipy.signal.butter(4, 0.2, output="sos"), normal(rng, (runs, 30))
    result = fg.run(architectures.sos_cascade(sos), {"u": u}, batch=True, engine=engine)
    assert_close(result["y"], scipy.signal.sosfilt(sos, u))
    assert (result.engine, "run by run" in result.reason) == (engine, engine == "tokens")


def test_a_batch_of_parameter_sets(engine):
    poles = np.linspace(0, 0.9, 6)
    result = fg.run(
        [smoother(pole, 1.0) for pole in poles], {"u": [[1, 0, 0]] * 6}, batch=True, engine=engine
    )
    assert_close(result["y"], np.vander(poles, 3, increasing=True))
    sources = [wrap(nodes.Noise(seed=seed)) for seed in range(5)]
    expected = [fg.run(graph, steps=5000)["out"] for graph in sources]
    assert_close(fg.run(sources, steps=5000, batch=True, engine=engine)["out"], expected)


def test_a_batch_may_be_ragged_and_mixed(engine):
    result = fg.run(
        [smoother(0, 2), smoother(0, 1j)], {"u": [[1, 2], [3]]}, batch=True, engine=engine
    )
    assert [y.tolist() for y in result["y"]] == [[2, 4], [3j]]


@pytest.mark.parametrize("seed", range(10))
def test_lanes_agree_with_tokens_on_random_graphs(seed, rng):
    graph, _ = random_graph(seed)
    signals = {name: normal(rng, (5, 72), seed % 4 == 3) for name in "uv"}
    found, expected = (
        fg.run(graph, signals, batch=True, engine=e, steps=1000) for e in ("native", "tokens")
    )
    for name in expected:
        assert_close(found[name], expected[name])


@pytest.mark.parametrize("size", [3, 13])
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("runs", [1, 5])
def test_each_lane_makes_its_own_rank_decisions(size, is_complex, runs, rng):
    scales = [1, 1e200, 1e-200, 1, 1]
    matrices = np.array(
        [[low_rank(rng, size + 1, size, size - k % 4, is_complex) * scales[k]] for k in range(runs)]
    )
    floors = np.abs(matrices).sum(2) * 1e-11
    graph = wrap(nodes.QR(q=True, along=True, echelon=True))
    signals = {"inp": matrices, "along": normal(rng, matrices.shape), "floor": floors}
    found, expected = (fg.run(graph, signals, batch=True, engine=e) for e in ("native", "tokens"))
    assert "run by run" not in found.reason
    for name in expected:
        for ours, theirs in zip(found[name], expected[name], strict=True):
            if name == "rest":  # its basis follows the rounding in the dependent columns
                ours, theirs = (x.conj().mT @ x for x in (ours, theirs))
            assert_close(ours, theirs, 1e-9)


def test_an_error_names_its_run(engine):
    matrices = np.ones((6, 3, 1, 1))
    matrices[4, 2] = 0
    with pytest.raises(fg.DataError, match=r"in run 4 of the batch: it .*firing 2.*singular"):
        fg.run(
            wrap(nodes.TriangularSolve()),
            {"matrix": matrices, "inp": matrices},
            batch=True,
            engine=engine,
        )
    with pytest.raises(fg.DataError, match="'in0' has 2, 'in1' has 3"):
        fg.run(wrap(nodes.Sum()), {"in0": np.ones((2, 1)), "in1": np.ones((3, 1))}, batch=True)


@pytest.mark.slow
@pytest.mark.parametrize("states", [2, 12])
@pytest.mark.parametrize("P0", [1.0, "diffuse"])
def test_many_series_with_their_own_gaps_and_models(states, P0, rng):
    A, C, y = (
        normal(rng, (states, states)) / states**0.5,
        normal(rng, (2, states)),
        normal(rng, (6, 15, 2)),
    )
    y[rng.random(y.shape) < 0.2] = np.nan
    models = [
        fg.GaussianModel(A=A, C=C * (1 + k), Q=k + 1, R=2 + k, x0=A[0] * k, P0=P0) for k in range(6)
    ]
    for given in (models, models[1]):
        found = fg.kalman_smoother(given, y, batch=True, engine="native")
        for k in (0, 3, 5):
            expected = fg.kalman_smoother(
                models[k if given is models else 1], y[k], engine="tokens"
            )
            for name in (
                "filtered",
                "filtered_cov",
                "smoothed",
                "smoothed_cov",
                "innovations",
                "loglikelihood",
            ):
                assert_close(getattr(found, name)[k], getattr(expected, name), 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2, 3, 4])
def test_a_batch_takes_every_condition(seed):
    arguments, y, u, _ = random_case(seed)
    model = fg.GaussianModel(**arguments)
    found, expected = (
        fg.kalman_smoother(model, [y] * 4, u=[u] * 4, batch=True, engine="native"),
        fg.kalman_smoother(model, y, u=u),
    )
    assert_close(np.concatenate(found.smoothed[3]), np.concatenate(expected.smoothed), 1e-9)


def test_a_search_over_variances_neither_compiles_nor_builds_again(monkeypatch):
    def likelihood(Q, engine="native"):
        return fg.loglikelihood(
            fg.GaussianModel(A=1, C=1, Q=Q, R=2 * Q, P0=Q, x0=Q), [1, 2, 3], engine=engine
        )

    expected = likelihood(5, "tokens")
    likelihood(1)
    misses = jit.compile_program.cache_info().misses
    monkeypatch.delattr(fg.Graph, "add")
    assert likelihood(5) == pytest.approx(expected)
    assert jit.compile_program.cache_info().misses == misses


@pytest.mark.slow
def test_a_batch_answers_an_interrupt():
    graph = fg.Graph()
    z = graph.add(nodes.Delay())
    graph.connect(z.out + 1, z.inp)
    threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        fg.run([graph] * 8, steps=10**15, batch=True)


@pytest.mark.parametrize("batch", [False, True])
def test_a_progress_bar_reaches_the_end(batch, engine, capsys):
    fg.run(
        smoother(),
        {"u": np.ones((2, 3000) if batch else 3000)},
        engine=engine,
        batch=batch,
        progress=True,
    )
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("runs", [4, 9])
def test_lanes_write_samples_of_every_size(runs, rng):
    graph, u = fg.Graph(), normal(rng, (runs, 3, 15))
    wire, sizes = graph.input("u"), (2, 3, 7, 15)
    for size in sizes:
        graph.output(f"real {size}", np.hstack([wire[: size - 1], 5.0]))
        graph.output(f"complex {size}", np.hstack([1j * wire[: size - 1], 5.0]))
    result = fg.run(graph, {"u": u}, batch=True, engine="native")
    for size in sizes:
        for name, factor in ("real", 1), ("complex", 1j):
            expected = np.dstack([factor * u[:, :, : size - 1], np.full((runs, 3), 5)])
            assert_close(result[f"{name} {size}"], expected, 0)


def test_the_models_of_a_batch_may_differ_in_kind(rng):
    kinds = {"P0": 1, "R": 1}, {"P0": "diffuse", "R": 1}, {"P0": 1, "R": 0}
    models, y = [fg.GaussianModel(A=1, C=1, Q=0.5, **kind) for kind in kinds], normal(rng, (3, 9))
    expected = [fg.kalman_filter(*each).filtered for each in zip(models, y, strict=True)]
    assert_close(fg.kalman_filter(models, y, batch=True).filtered, expected)


def test_complex_runs_through_one_real_delay_go_together(rng):
    u = normal(rng, (4, 30), True)
    smoother = architectures.direct_form([0.1], [1, -0.9])
    found = fg.run(smoother, {"u": u}, batch=True, engine="native")
    assert found.reason == "4 runs of 30 periods ran as compiled code"
    assert_close(found["y"], scipy.signal.lfilter([0.1], [1, -0.9], u))
