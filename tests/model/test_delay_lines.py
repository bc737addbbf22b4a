"""A long delay is timed and exported as the chain of single delays that it stands for."""

from xml.etree import ElementTree

import numpy as np
import pytest

import flowgraph as fg
from flowgraph import nodes

TIMES = {"latency": {nodes.Gain: 10, nodes.Sum: 2}, "interval": 1}


def echo(length, *, chained=False):
    graph, values = fg.Graph(), np.arange(length) + 1.0
    late = graph.state(values[-1]) if chained else graph.state(fg.Stages(values), length=length)
    first = late
    for value in values[-2::-1] if chained else ():
        late = late.delay(initial=value)
    first.next = y = np.tanh(graph.input("u") + graph.parameter("r", 0.5) * late)
    graph.output("y", y)
    return graph


@pytest.mark.parametrize("length", [1, 2, 5, 50])
def test_a_loop_has_as_many_samples_under_way_as_its_delay_is_long(length, tmp_path):
    graph, u, period = echo(length), {"u": np.linspace(-1, 1, 120)}, max(1, 13 / length)
    report = fg.analyze(graph, **TIMES)
    assert report.period == period == fg.analyze(echo(length, chained=True), **TIMES).period
    assert fg.analyze(graph, capacity=report.buffers, **TIMES).period == period
    assert fg.analyze(graph, capacity=report.least_buffers, **TIMES).live
    assert max(report.least_buffers.values()) == 1
    timed = fg.simulate_timed(graph, u, capacity=report.buffers, parameters={"r": 0.9}, **TIMES)
    assert timed.period == period
    assert all(timed.peaks[edge] <= size for edge, size in report.buffers.items())
    expected = fg.run(graph, u, parameters={"r": 0.9}, engine="tokens")["y"]
    np.testing.assert_array_equal(timed["y"], expected)
    saved = fg.save(graph, tmp_path / "g.xml", latency=TIMES["latency"], interval=0)
    assert fg.analyze(fg.load(saved)).period == 13 / length


def test_a_petri_net_holds_the_tokens_of_a_long_delay(tmp_path):
    net = ElementTree.parse(fg.save(echo(7), tmp_path / "g.pnml"))
    assert sum(int(x.text) for x in net.iterfind(".//{*}initialMarking/{*}text")) == 7


@pytest.mark.parametrize("samples", [2, 9])
def test_a_line_between_input_and_output_gives_a_sample_for_each(samples, tmp_path):
    graph = fg.Graph()
    graph.output("y", graph.input("u").delay(4, initial=[1, 2]))
    u = {"u": np.arange(2 * samples).reshape(-1, 2)}
    timed = fg.simulate_timed(graph, u, pace=3)
    np.testing.assert_array_equal(timed["y"], fg.run(graph, u)["y"])
    assert max(timed.peaks.values()) <= 1
    assert "<html" in fg.replay(timed).html
    assert "$enddefinitions" in fg.save(timed, tmp_path / "run.vcd").read_text()


def test_a_key_names_every_copy_of_a_node_that_works_on_parameters():
    graph = fg.Graph()
    square = graph.add(nodes.Gain(2), graph.parameter("r", 0.5), name="twice").out
    graph.output("y", square * nodes.Downsample(2)(square * graph.input("u")))
    timed = fg.simulate_timed(graph, {"u": [1, 2]}, latency={"twice": 7})
    spans = {x.firing.node: x.end - x.start for x in timed.trace if "twice" in x.firing.node}
    assert spans == {"twice": 7, "twice'": 7}
