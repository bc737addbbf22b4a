"""Small programs that ask for huge things are refused, and long chains do not recurse."""

import subprocess
import sys

import numpy as np
import pytest

import flowgraph as fg
from flowgraph.scheduler.tokens import machine

CAPPED = """
import os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
import flowgraph as fg
from flowgraph import nodes

def chain(*parts):
    graph = fg.Graph()
    wire = graph.input("u")
    for part in parts:
        wire = graph.add(part, wire).out
    graph.output("y", wire)
    return graph

def nested(levels, copies):
    graph = chain(nodes.Gain(1))
    for _ in range(levels):
        graph = chain(*[graph] * copies)
    return graph

for make in (
    lambda: nested(40, 2),
    lambda: nested(300, 1),
    lambda: chain(nodes.Upsample(10**9)),
    lambda: chain(*[nodes.Upsample(1000)] * 4),
    lambda: chain(nodes.Reverse(10**9)),
):
    for use in (lambda g: fg.run(g, {"u": [1]}), fg.Simulation, fg.simulate_timed):
        try:
            print(use(make()))
        except fg.FlowgraphError as error:
            print(error)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="caps memory as Linux does")
def test_huge_graphs_are_refused_under_a_cap_on_memory_and_time():
    done = subprocess.run(
        [sys.executable, "-c", CAPPED], capture_output=True, text=True, check=True
    )
    expected = ["1,000,000 nodes"] * 3 + ["200 levels"] * 3 + ["20,000,000 tokens"] * 9
    for line, words in zip(done.stdout.splitlines(), expected, strict=True):
        assert words in line


class Keep(fg.Node):
    """Take one sample, and halt."""

    @fg.function(writes="out")
    def take(self, state, x):
        return "done", x

    @fg.function
    def never(self, state, x):
        return state

    def choose(self, state):
        return None if state else "take"


def test_tokens_that_pile_up_are_refused_and_the_stream_stays(monkeypatch):
    monkeypatch.setattr(machine, "MOST_QUEUED", 100)
    graph = fg.Graph()
    graph.output("y", graph.add(Keep(), 2 * graph.input("u")).out)
    stream = fg.Stream(graph)
    stream.feed({"u": np.ones(90)})
    with pytest.raises(fg.GraphError, match=r"over 100 tokens wait on gain\.out -> keep\.x"):
        stream.feed({"u": np.ones(90)})
    assert len(stream.feed({"u": [1]}).waiting["gain.out -> keep.x"]) == 90


@pytest.mark.slow
def test_a_chain_far_longer_than_the_recursion_limit(tmp_path):
    graph, length = fg.Graph(), 3 * sys.getrecursionlimit()
    wire = graph.input("u")
    for _ in range(length):
        wire = -1 * wire
    graph.output("y", wire)
    loaded = fg.load(fg.save(graph, tmp_path / "chain.json"))
    assert fg.run(loaded, {"u": [3]})["y"] == [3]
    assert fg.analyze(loaded).critical_path_time == length
