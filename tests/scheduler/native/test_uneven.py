"""Compiled streams of several rates, in blocks that end within a period."""

import copy
import pickle

import numpy as np
import pytest
from random_graphs import random_graph
from support import assert_close, normal, smoother

import flowgraph as fg
from flowgraph import nodes
from flowgraph.scheduler.runner import Runner


def graph_of(build):
    g = fg.Graph()
    g.output("y", build(g.parameter("r", 1.0) * smoother()(g.input("u"))))
    return g


@fg.node
def level(symbol):
    return np.array([1.0, 10.0])[symbol.astype(int)]


GRAPHS = {
    "decimator": lambda u: nodes.Downsample(5, phase=2)(u),
    "resampler": lambda u: nodes.Downsample(3)(nodes.Upsample(2)(u).delay()),
    "frames": lambda u: np.fft.rfft(nodes.Buffer(8, overlap=2)(u + nodes.Noise(seed=1))),
}


def assert_same(found, expected):
    for name in expected:
        assert len(found[name]) == len(expected[name])
        assert_close(list(found[name]), list(expected[name]))
    waiting = pickle.loads(pickle.dumps(found.waiting))
    assert list(waiting) == list(expected.waiting)
    for edge in waiting:
        assert_close(waiting[edge], expected.waiting[edge])


@pytest.mark.parametrize("name", GRAPHS)
def test_every_block_takes_the_short_way(name, rng, monkeypatch):
    g = graph_of(GRAPHS[name])
    live, tokens = fg.Stream(g, engine="native"), fg.Stream(g, engine="tokens")
    blocks = [{"u": normal(rng, n)} for n in (1, 1, 7, 30, 2, 19, 64, 1, 3)]
    expected = list(map(tokens.feed, blocks))
    monkeypatch.delattr(Runner, "feed")
    for found, result in zip(list(map(live.feed, blocks)), expected, strict=True):
        assert_same(found, result)


@pytest.mark.slow
@pytest.mark.parametrize("name", GRAPHS)
def test_the_two_ways_take_turns(name, rng):
    g, engines = graph_of(GRAPHS[name]), []
    auto, tokens = fg.Stream(g), fg.Stream(g, engine="tokens")
    for k in range(260):
        u, r = {"u": normal(rng, rng.integers(0, 5))}, {"r": k} if k % 7 == 0 else None
        found = auto.feed(u, parameters=r)
        assert_same(found, tokens.feed(u, parameters=r))
        engines.append(found.engine)
        auto = copy.copy(auto) if k % 23 == 0 else auto
    assert engines[0] == "tokens"
    assert "native" in engines[-10:]


@pytest.mark.parametrize("good", [0, 1, 3, 8])
def test_an_error_leaves_the_begun_period_as_it_was(good):
    g = fg.Graph()
    g.output("y", nodes.Buffer(4)(level(g.input("u"))))
    stream = fg.Stream(g, engine="native")
    stream.feed({"u": [1]})
    with pytest.raises(fg.FlowgraphError, match=f"firing {good + 1}"):
        stream.feed({"u": [0] * good + [5]})
    assert_close(stream.feed({"u": [0, 0, 1, 0]})["y"], [[10, 1, 1, 10]])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_random_graphs_in_random_blocks(seed, rng):
    inner, g = random_graph(seed)[0], fg.Graph()
    placed = g.add(inner, *(nodes.Downsample(2)(g.input(name)) for name in inner.inputs))
    for name in inner.outputs:
        g.output(name, placed[name])
    live, tokens = fg.Stream(g, engine="native"), fg.Stream(g, engine="tokens")
    for count in rng.integers(1, 20, 12):
        signals = {name: normal(rng, count) for name in g.inputs}
        assert_same(live.feed(signals), tokens.feed(signals))
