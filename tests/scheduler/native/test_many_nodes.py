"""What is done once for each kind of node must not mix up the nodes of a kind."""

import numpy as np
import pytest
from support import assert_close

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.scheduler.native.recording.record import Feed, record
from flowgraph.scheduler.tokens.machine import machine_of


class Doubling(nodes.Gain):
    def __init__(self, gain, extra):
        super().__init__(gain)
        self.extra = extra

    @fg.function(writes="out")
    def multiply(self, inp, gain):
        return self.extra * gain * inp


def test_like_nodes_keep_what_is_their_own(engine):
    graph, offset = fg.Graph(), nodes.Sum("+-")
    offset.coefficients = {"in1": 10.0}
    u = graph.input("u")
    parts = [Doubling(1, 2)(u), Doubling(1, 3)(u), nodes.Gain(4)(u), nodes.Gain(5)(u)]
    graph.output("y", [*parts, offset(u), nodes.Sum("+-")(u, u), nodes.Sum("-+")(u, 0)])
    assert fg.run(graph, {"u": [1]}, engine=engine)["y"].tolist() == [[2, 3, 4, 5, -9, 0, -1]]


@pytest.mark.parametrize("order", [np.arange(40), np.arange(40)[::-1], np.arange(40) * 7 % 40])
def test_a_node_of_many_inputs_waits_for_all_in_any_order(order):
    graph = fg.Graph()
    graph.output("y", nodes.Sum(40)(*(graph.input(f"u{k}") for k in range(40))))
    stream = fg.Stream(graph, engine="tokens")
    for _ in range(2):
        found = [stream.feed({f"u{k}": [k]})["y"].tolist() for k in order]
        assert found == [[]] * 39 + [[780]]


def test_a_recording_leaves_the_machine_as_it_was():
    graph = fg.Graph()
    scaled = nodes.Gain(fg.Stages([1, 2]))(graph.parameter("r", 3) * graph.input("u").delay())
    graph.output("y", fg.node(lambda x: x + 1)(scaled))
    machine = machine_of(graph)
    machine.set_parameters({"r": np.float64(5)})
    feeds = [Feed(None, "u", 1)] + [
        Feed(a, "gain", 1) for a, c in machine.cells.items() if c.cursors
    ]
    record(machine, feeds, [np.ones(1), np.ones(1)])
    machine.feed({"u": [np.float64(7), np.float64(0)]})
    machine.run()
    assert list(machine.outputs["y"]) == [1, 71]


@pytest.mark.slow
def test_a_late_closure_that_only_agrees_at_zero_is_not_compiled():
    def scaling(gain, gain_of_stand_ins):
        return fg.node(lambda x: x * (gain if type(x) is np.float64 else gain_of_stand_ins))

    graph = fg.Graph()
    wire = graph.input("u")
    for _ in range(20):
        wire = scaling(1.0, 1.0)(wire)
    graph.output("y", scaling(2.0, 3.0)(wire))
    with pytest.raises(fg.EngineError, match="two calls on the same tokens differ"):
        fg.run(graph, {"u": [0, 1]}, engine="native")


@pytest.mark.slow
def test_butterflies_compile_after_a_few_frames(rng):
    x = rng.standard_normal((24, 64))
    found = fg.run(architectures.fft(64), {"x": x})
    assert found.engine == "native"
    assert_close(found["y"], np.fft.fft(x))
