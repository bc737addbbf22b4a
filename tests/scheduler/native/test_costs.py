"""``engine="auto"`` compiles when that takes less than the token engine would."""

import contextlib
import gc
import weakref

import numpy as np
import pytest

import flowgraph as fg
from flowgraph import nodes
from flowgraph.model.collecting import uncollected


def engine_for(draw, samples):
    graph = fg.Graph()
    graph.output("y", draw(graph.input("u")))
    return fg.run(graph, {"u": np.ones(samples)}).engine


def test_a_long_state_is_costly_on_the_token_engine():
    def with_state(length):
        return fg.node(lambda state, x: (state + x, state[0]), state=np.zeros(length))

    assert engine_for(with_state(20), 200) == "tokens"
    assert engine_for(with_state(100_000), 200) == "native"
    assert engine_for(with_state(100_000), 3) == "tokens"


def test_a_long_delay_is_not():
    assert engine_for(lambda u: u.delay(100_000), 200) == "tokens"
    assert engine_for(lambda u: u.delay(100_000), 5000) == "native"


@pytest.mark.slow
def test_a_graph_that_fires_in_bulk_waits_for_more_samples():
    def chain(u):
        for _ in range(600):
            u = -u
        return u

    assert engine_for(chain, 40) == "tokens"
    assert engine_for(lambda u: chain(u.delay()), 40) == "native"


def test_the_tokens_of_a_frame_count():
    def framed(u):
        return nodes.Unbuffer(256)(nodes.Buffer(256)(u))

    assert engine_for(framed, 256 * 10) == "tokens"
    assert engine_for(framed, 256 * 200) == "native"


@pytest.mark.slow
@pytest.mark.parametrize("function", [np.sort, np.tanh])
def test_large_arrays_stay_with_numpy_where_it_is_quicker(function):
    graph = fg.Graph()
    graph.output("y", function(graph.input("u"))[0])
    found = fg.run(graph, {"u": np.broadcast_to(np.arange(5000.0), (800, 5000))})
    assert (found.engine, found.reason.split()[0]) == ("tokens", "numpy")


@fg.node
def laborious(x):
    for k in range(100):
        x = x * 0.5 + k
    return x


@pytest.mark.slow
def test_nodes_that_do_much_wait_for_more_samples():
    graph = fg.Graph()
    wire = graph.input("u")
    for _ in range(15):
        wire = laborious(wire)
    graph.output("y", wire)
    stream = fg.Stream(graph)
    assert [stream.feed({"u": np.ones(n)}).engine for n in (140, 100)] == ["tokens", "native"]


def test_the_collector_is_left_as_it_was_found():
    with contextlib.suppress(KeyError), uncollected():
        with uncollected():
            pass
        assert not gc.isenabled()
        raise KeyError
    assert gc.isenabled()


def test_pauses_do_not_keep_the_collector_from_older_garbage():
    class Knot:
        def __init__(self):
            self.own = [[self] for _ in range(2000)]

    gc.collect()
    knot = Knot()
    first = weakref.ref(knot)
    gc.collect(0)
    for _ in range(60):
        with uncollected():
            knot = Knot()
    assert first() is None
