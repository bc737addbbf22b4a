"""A run that is saved and loaded goes on as the run itself does."""

from typing import NamedTuple

import numpy as np
import pytest
from random_graphs import Alternator, Repeater, random_graph, squash
from support import assert_close, smoother, wrap

import flowgraph as fg
from flowgraph import architectures, nodes

TYPES = [Alternator, Repeater, squash]


@pytest.fixture
def resumed(tmp_path):
    return lambda run, nodes=TYPES: fg.load(fg.save(run, tmp_path / "c.json"), nodes=nodes)


def with_choices(seed):
    """A random graph, and behind it data-dependent nodes with a source that runs on demand."""
    inner, signals = random_graph(seed)
    graph = fg.Graph()
    placed = graph.add(inner, graph.input("u"), graph.input("v"))
    repeated = graph.add(Repeater(), placed.y0).out
    join = graph.add(nodes.Join(route="control"), graph.add(nodes.Noise()).out)
    graph.connect(graph.add(nodes.Constant(2)).out, join.in1)
    graph.connect(graph.add(is_positive, repeated).out, join.control)
    graph.output("y", graph.add(nodes.Delay(), join.out).out)
    return graph, signals


@fg.node
def is_positive(x):
    return x.real > 0


@pytest.mark.parametrize("order", ["fifo", "random"])
@pytest.mark.parametrize("seed", range(6))
def test_a_simulation_fires_on_in_the_same_order(resumed, seed, order):
    graph, signals = with_choices(seed) if seed % 2 else random_graph(seed)
    first = fg.Simulation(graph, {k: x[:12] for k, x in signals.items()}, order=order, steps=2)
    for _ in range(3 + 5 * seed):
        first.step()
    first.back()
    second, done = resumed(first, [*TYPES, is_positive]), len(first.trace)
    assert (second.enabled, second.marking) == (first.enabled, first.marking)
    for simulation in (first, second):
        simulation.run()
        simulation.feed({k: x[12:24] for k, x in signals.items()})
        simulation.run()
    old, new = (
        [(f.node, f.function, f.consumed, f.produced) for f in trace]
        for trace in (first.trace[done:], second.trace)
    )
    assert len(old) > 20
    assert new == old
    np.testing.assert_equal(second.outputs, first.outputs)


@pytest.mark.parametrize("seed", range(4))
def test_a_stream_with_uneven_blocks(resumed, seed):
    graph, signals = with_choices(seed) if seed % 2 else random_graph(seed)
    u, v = signals.values()
    first, second = fg.Stream(graph, engine="tokens"), fg.Stream(graph, engine="tokens")
    for block in [{"u": u[:7], "v": v[:4]}, {}, {"v": v[4:20]}, {"u": u[7:30], "v": v[20:30]}]:
        second = resumed(second, [*TYPES, is_positive])
        np.testing.assert_equal(dict(second.feed(block)), dict(first.feed(block)))


def test_a_kalman_filter_on_each_engine(resumed, engine, rng):
    model = fg.GaussianModel(A=0.9, C=1, Q=fg.Stages(rng.uniform(1, 2, 60)), R=1, P0=1)
    graph, y = architectures.kalman(model), rng.standard_normal(60)
    stream = fg.Stream(graph, engine=engine)
    stream.feed({"y": y[:25]})
    stream = resumed(stream)
    empty, rest = stream.feed(), stream.feed({"y": y[25:]})
    assert rest.engine == engine
    for name, signal in fg.run(graph, {"y": y}, engine=engine).items():
        assert_close(rest[name], signal[25:])
        assert empty[name].shape == signal[:0].shape


def test_noise_goes_on_where_it_stopped(resumed):
    graph = wrap(nodes.Noise())
    stream = fg.Stream(graph)
    stream.feed(steps=5)
    assert resumed(stream).feed(steps=3)["out"].tolist() == list(fg.run(graph, steps=8)["out"][5:])


class Count(NamedTuple):
    seen: int
    last: float


class Counter(fg.Node):
    state = Count(0, 0.0)

    @fg.function(writes="out")
    def count(self, state, x):
        return Count(state.seen + 1, x), state.last


def test_a_named_tuple_as_state(resumed):
    simulation = fg.Simulation(wrap(Counter()), {"x": [5, 6]})
    simulation.step()
    state = resumed(simulation, [Counter]).states["it"]
    assert (type(state), type(state.seen), state) == (Count, int, (1, 5))


def test_the_history_starts_again(resumed):
    simulation = fg.Simulation(smoother(), {"u": [1, 2]})
    simulation.step()
    loaded = resumed(simulation)
    marking = loaded.marking
    assert loaded.step() is loaded.back()
    assert (loaded.back(), loaded.marking) == (None, marking)


def test_a_graph_that_grew_during_the_run(resumed):
    stream = fg.Stream(graph := smoother())
    graph.output("z", graph.nodes["z"].out)
    with pytest.raises(fg.DataError, match="has changed since"):
        resumed(stream)
