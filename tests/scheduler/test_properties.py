"""Properties that hold for every graph, on seeded random ones."""

import numpy as np
import pytest
from random_graphs import random_graph
from support import assert_close

import flowgraph as fg
from flowgraph.model.node import Function, Use
from flowgraph.scheduler.tokens.rates import Rhythm


def whole(graph, signals, engine="tokens"):
    return fg.Stream(graph, engine=engine).feed(signals)


def short(signals, count):
    return {name: signal[: count + k] for k, (name, signal) in enumerate(signals.items())}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_firing_order_does_not_change_results(seed):
    graph, signals = random_graph(seed, data_dependent=seed % 3 == 0)
    signals = short(signals, 25)
    expected, markings, traces = whole(graph, signals), [], []
    assert any(len(signal) for signal in expected.values())
    for order_seed in range(2):
        simulation = fg.Simulation(graph, signals, order="random", seed=order_seed)
        simulation.run()
        for name, signal in simulation.outputs.items():
            np.testing.assert_array_equal(signal, expected[name])
        markings.append(simulation.marking)
        traces.append([firing.node for firing in simulation.trace])
    assert markings[0] == markings[1]
    assert traces[0] != traces[1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_native_agrees_with_tokens(seed):
    graph, signals = random_graph(seed)
    expected, found = whole(graph, signals), whole(graph, signals, "native")
    assert (expected.engine, found.engine) == ("tokens", "native")
    for name in expected:
        assert_close(found[name], expected[name])
        assert found[name].dtype == expected[name].dtype
    assert found.waiting.keys() == expected.waiting.keys()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(30))
def test_feeding_in_pieces_equals_feeding_whole(seed, engine):
    graph, signals = random_graph(seed, data_dependent=engine == "tokens" and seed % 2 == 0)
    rng, stream = np.random.default_rng(seed), fg.Stream(graph, engine=engine)
    pieces = {name: np.split(x, np.sort(rng.integers(0, 150, 5))) for name, x in signals.items()}
    results = [stream.feed({name: pieces[name][k] for name in pieces}) for k in range(6)]
    for name, expected in whole(graph, signals).items():
        found = np.concatenate([result[name] for result in results])
        assert_close(found, expected, 0 if engine == "tokens" else 1e-12)


def snapshot(simulation):
    outputs = {name: signal.tolist() for name, signal in simulation.outputs.items()}
    return simulation.marking, simulation.states, simulation.enabled, outputs, len(simulation.trace)


@pytest.mark.slow
@pytest.mark.parametrize("order", ["fifo", "random"])
@pytest.mark.parametrize("seed", range(15))
def test_stepping_back_restores_the_state_exactly(seed, order):
    graph, signals = random_graph(seed, data_dependent=seed % 2 == 0)
    simulation = fg.Simulation(graph, short(signals, 6), order=order, seed=seed)
    snapshots = [snapshot(simulation)]
    while simulation.step():
        snapshots.append(snapshot(simulation))
    trace = simulation.trace[:]
    for expected in reversed(snapshots[:-1]):
        simulation.back()
        assert snapshot(simulation) == expected
    simulation.run()
    assert simulation.trace == trace


@pytest.mark.parametrize("seed", range(30))
def test_any_mix_of_feeding_stepping_and_going_back_ends_alike(seed):
    graph, signals = random_graph(seed, data_dependent=seed % 2 == 0)
    signals, rng = short(signals, 12), np.random.default_rng(seed)
    simulation = fg.Simulation(graph, order=("fifo", "random")[seed % 3 == 0], seed=seed)
    for k in range(13):
        simulation.feed({name: signal[k : k + 1] for name, signal in signals.items()})
        for move, most in ((simulation.back, 20), (simulation.step, 80), (simulation.back, 5)):
            for _ in range(rng.integers(most)):
                move()
    simulation.run()
    for name, expected in whole(graph, signals).items():
        np.testing.assert_array_equal(simulation.outputs[name], expected)


def test_firing_limits_match_counting_by_hand(rng):
    for _ in range(200):
        prefix, cycle = (rng.integers(0, 3, rng.integers(least, 4)).tolist() for least in (0, 1))
        cycle[rng.integers(len(cycle))] += 1
        rhythm = Rhythm(*([Function(print, (Use("p", n),)) for n in x] for x in (prefix, cycle)))
        counts = prefix + cycle * 12
        for k in range(10):
            assert rhythm.moved("p", k) == sum(counts[:k])
            blocked = next(i for i, n in enumerate(counts) if n and sum(counts[:i]) >= k)
            assert rhythm.firings_within("p", k) == blocked
