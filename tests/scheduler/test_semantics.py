"""What a run means: sample counts, leftovers, deadlock, rates and data-dependent control."""

from fractions import Fraction

import numpy as np
import pytest
from support import apply, assert_close, here, smoother, wrap

import flowgraph as fg
from flowgraph import nodes
from flowgraph.scheduler.tokens import intake


def chain(*parts):
    graph = fg.Graph()
    wire = graph.input("u")
    for part in parts:
        wire = graph.add(part, wire).out
    graph.output("y", wire)
    return graph


class Positive(fg.Node):
    """Pass the positive tokens only."""

    @fg.function
    def look(self, state, x):
        return x if x > 0 else None

    @fg.function(writes="out")
    def give(self, state):
        return None, state

    def choose(self, state):
        return "look" if state is None else "give"


class Late(fg.Node):
    """A delay, written with a prefix."""

    trace = "start | copy"

    @fg.function(writes="out")
    def start(self):
        return 9

    @fg.function(writes="out")
    def copy(self, x):
        return x


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([], [1, 2, 3, 4]),
        ([nodes.Delay(9)], [9, 1, 2, 3]),
        ([Late()], [9, 1, 2, 3]),
        ([nodes.Delay(9), nodes.Delay(8)], [8, 9, 1, 2]),
        ([nodes.Delay(9), nodes.Downsample(2)], [9, 2]),
        ([nodes.Delay(9), nodes.Downsample(3)], [9, 3]),
        ([nodes.Upsample(2), nodes.Delay(9)], [9, 1, 0, 2, 0, 3, 0, 4]),
        ([nodes.Downsample(3), nodes.Upsample(2)], [1, 0, 4, 0]),
    ],
)
def test_a_delay_keeps_what_belongs_to_the_next_sample(parts, expected, engine):
    assert_close(fg.run(chain(*parts), {"u": [1, 2, 3, 4]}, engine=engine)["y"], expected)


def test_sources_keep_pace_with_the_input(engine):
    graph = fg.Graph()
    graph.output("sum", graph.input("u") + 1)
    graph.output("apart", graph.add(nodes.Constant(7)).out)
    result = fg.run(graph, {"u": [1, 2, 3]}, engine=engine)
    assert_close(result["sum"], [2, 3, 4])
    assert_close(result["apart"], [7, 7, 7])


def test_empty_blocks(engine):
    stream = fg.Stream(smoother(0.5, 1.0), engine=engine)
    for block, expected in [([1, 0], [1, 0.5]), ([], []), ([0, 0], [0.25, 0.125])]:
        assert_close(stream.feed({"u": block})["y"], expected)


def test_an_empty_block_keeps_the_shape_of_the_samples(engine):
    stream = fg.Stream(chain(nodes.Gain(np.ones((3, 2)))), engine=engine)
    stream.feed({"u": np.ones((1, 2))})
    assert stream.feed({"u": []})["y"].shape == (0, 3)


def test_no_token_is_lost(engine):
    stream = fg.Stream(wrap(nodes.Sum()), engine=engine)
    result = stream.feed({"in0": [1, 2, 3], "in1": [10, 20]})
    assert_close(result["out"], [11, 22])
    assert result.waiting == {"in0 -> it.in0": [3]}
    assert "waiting on in0 -> it.in0  3" in repr(result)
    result = stream.feed({"in1": [30]})
    assert_close(result["out"], [33])
    assert not result.waiting


def test_a_run_warns_of_leftovers_at_the_users_line():
    with pytest.warns(UserWarning, match="1 token on in0 -> it.in0") as caught:
        fg.run(wrap(nodes.Sum()), {"in0": [1, 2, 3], "in1": [10, 20]})
    assert caught[0].filename == __file__


def test_a_graph_keeps_no_state_and_the_callers_arrays_stay_apart(engine):
    start, u = np.ones(2), np.arange(6.0).reshape(3, 2)
    graph = chain(nodes.Delay(start))
    start[:] = 5
    first = fg.run(graph, {"u": u}, engine=engine)["y"]
    first_copy = first.copy()
    first[:] = -1
    assert_close(first_copy, [[1, 1], [0, 1], [2, 3]])
    assert_close(fg.run(graph, {"u": u}, engine=engine)["y"], first_copy)
    assert u.flags.writeable
    assert_close(u, np.arange(6.0).reshape(3, 2))


def test_a_stream_does_not_see_a_buffer_change_after_the_feed(engine):
    stream, buffer = fg.Stream(wrap(nodes.Sum()), engine=engine), np.ones((2, 2))
    stream.feed({"in0": buffer})
    buffer[:] = 100
    assert_close(stream.feed({"in1": np.ones((2, 2))})["out"], np.full((2, 2), 2))


def test_a_token_is_never_changed_in_place(engine):
    @fg.node
    def bump(x):
        x += 1
        return x

    with pytest.raises(fg.NodeError, match="never changed in place"):
        apply(bump, engine, x=np.ones((2, 2)))


@pytest.mark.parametrize(
    "signal", [[1, 2], np.array([1, 2], np.uint8), (Fraction(1), 2), range(1, 3)]
)
def test_integers_become_floats(signal, engine):
    y = fg.run(chain(nodes.Gain(200)), {"u": signal}, engine=engine)["y"]
    assert (y.dtype, y.tolist()) == (np.float64, [200, 400])


def test_shapes_may_change_and_vanish(engine):
    signal = [np.ones(2), np.ones(2), np.ones(0), 3.0, np.ones((2, 0)), 1j * np.ones((1, 2))]
    y = fg.run(chain(nodes.Delay(), nodes.Gain(2)), {"u": [*signal, 0]}, engine=engine)["y"]
    assert isinstance(y, list)
    for found, given in zip(y, [0.0, *signal], strict=True):
        assert_close(found, 2 * given)


@pytest.mark.parametrize(
    ("inputs", "options", "message"),
    [
        ({"v": [1]}, {}, "no input 'v'"),
        ({}, {}, "no signal for 'u'"),
        ([1, 2], {}, "Pass {'u': ...}"),
        ({"u": 1.0}, {}, "time along axis 0"),
        ({"u": ["1"]}, {}, r"input 'u'\[0\] is '1'"),
        ({"u": [1, None]}, {}, r"input 'u'\[1\] is None"),
        ({"u": np.ma.array([1, 2], mask=[0, 1])}, {}, "masked"),
        ({"u": [1]}, {"engine": "fast"}, "Choose one of 'auto'"),
        ({"u": [1]}, {"steps": -1}, "0 or more"),
    ],
)
def test_bad_input_is_explained(inputs, options, message):
    with pytest.raises(fg.DataError, match=message):
        fg.run(smoother(), inputs, **options)


def test_nothing_is_broadcast(engine):
    graph = fg.Graph()
    total, line = graph.input("a") + graph.input("b"), here()
    graph.output("y", total)
    with pytest.raises(fg.DataError, match=rf"sum \({line}\).*\(2,\).*\(2, 1\)"):
        fg.run(graph, {"a": [[1, 2]], "b": [[[10], [20]]]}, engine=engine)


def test_a_loop_without_delay_names_its_nodes_and_no_other(engine):
    graph = fg.Graph()
    total, line = graph.add(nodes.Sum(), graph.input("u"), name="total"), here()
    graph.connect(graph.add(nodes.Gain(0.5), total.out, name="half").out, total.in1)
    graph.output("y", graph.add(nodes.Gain(3), total.out, name="bystander").out)
    for signal in ([1, 2], []):
        with pytest.raises(fg.DeadlockError, match="Put a Delay in the loop") as caught:
            fg.run(graph, {"u": signal}, engine=engine)
        assert f"total ({line})" in str(caught.value)
        assert "half.out -> total.in1" in str(caught.value)
        assert "bystander" not in str(caught.value)


def test_a_loop_of_bare_wires_is_refused():
    through, graph = fg.Graph("through"), fg.Graph()
    through.output("y", through.input("u"))
    placed = graph.add(through)
    graph.connect(placed.y, placed.u)
    graph.output("y", placed.y)
    with pytest.raises(fg.DeadlockError, match="no node in it"):
        fg.run(graph)


def two_into_three(capacity):
    graph = fg.Graph()
    writer = graph.add(nodes.Upsample(2, hold=True), graph.input("u"), name="writer")
    reader = graph.add(nodes.FromColumns(3), name="reader")
    graph.connect(writer.out, reader.inp, capacity=capacity)
    graph.output("y", reader.out)
    return graph


def test_a_fifo_that_is_too_small_deadlocks(engine):
    y = fg.run(two_into_three(4), {"u": [1, 2, 3]}, engine=engine)["y"]
    assert_close(y, [[1, 1, 2], [2, 3, 3]])
    with pytest.raises(
        fg.DeadlockError, match=r"capacity of writer\.out -> reader\.inp to at least 4"
    ):
        fg.run(two_into_three(3), {"u": [1, 2, 3]}, engine=engine)


def test_capacities_hold_at_every_firing_even_at_an_input():
    graph = fg.Graph()
    gain = graph.add(nodes.Gain(2))
    graph.connect(graph.input("u"), gain.inp, capacity=2)
    graph.output("y", gain.out)
    simulation = fg.Simulation(graph, {"u": range(30)}, order="random", seed=1)
    fills = set()
    while simulation.step():
        fills.add(len(simulation.marking["u.out -> gain.inp"]))
    assert fills == {0, 1, 2}
    assert_close(simulation.outputs["y"], 2 * np.arange(30))


def test_rates_that_cannot_balance():
    graph = fg.Graph()
    u = graph.input("u")
    graph.output("y", u + graph.add(nodes.Downsample(2), u).out)
    with pytest.raises(
        fg.GraphError, match=r"cannot balance.*downsample.out -> sum.in1 \(test_sem"
    ):
        fg.run(graph, {"u": np.ones(4)})


def counter():
    graph = fg.Graph()
    z = graph.add(nodes.Delay(), name="z")
    graph.connect(z.out + 1, z.inp)
    graph.output("y", z.out)
    return graph


def test_a_source_needs_steps(engine):
    with pytest.raises(
        fg.GraphError, match=r"constant \(test_semantics.py:\d+\) would run for ever"
    ):
        fg.run(counter(), engine=engine)
    assert_close(fg.run(counter(), steps=4, engine=engine)["y"], [0, 1, 2, 3])
    stream = fg.Stream(counter(), engine=engine)
    assert [stream.feed(steps=n)["y"].tolist() for n in (2, 0, 1)] == [[0, 1], [], [2]]


def test_an_endless_graph_can_be_stepped_by_hand():
    simulation = fg.Simulation(counter())
    with pytest.raises(fg.GraphError, match="for ever"):
        simulation.run()
    simulation.run(until=lambda s: len(s.outputs["y"]) == 3)
    assert_close(simulation.outputs["y"], [0, 1, 2])


def test_steps_hold_input_back(engine):
    stream = fg.Stream(chain(nodes.Delay()), engine=engine)
    result = stream.feed({"u": [1, 2, 3, 4]}, steps=2)
    assert (result["y"].tolist(), result.waiting) == ([0, 1], {"u": [3, 4]})
    assert stream.feed(steps=1)["y"].tolist() == [2]
    assert stream.feed()["y"].tolist() == [3]


def test_a_source_of_stages_ends_by_itself(engine):
    graph = fg.Graph()
    source = graph.add(nodes.Constant(fg.Stages([1, 2, 3, 4, 5])))
    graph.output("y", graph.add(nodes.Downsample(2), source.out + 10).out)
    assert_close(fg.run(graph, engine=engine)["y"], [11, 13, 15])


def test_too_few_stages_are_refused(engine):
    with pytest.raises(fg.DataError, match=r"gain \(test_semantics.*its gain has 2 stages"):
        fg.run(chain(nodes.Gain(fg.Stages([1, 2]))), {"u": [1, 1, 1]}, engine=engine)


def test_a_prefix_can_load_the_state_from_a_port(engine):
    class Halving(fg.Node):
        trace = "load | halve"

        @fg.function
        def load(self, state, start):
            return start

        @fg.function(writes="out")
        def halve(self, state):
            return state / 2, state

    assert_close(apply(Halving(), engine, start=[8], steps=5)["out"], [8, 4, 2, 1, 0.5])


def test_a_trace_without_a_cycle_halts():
    first_two = type("FirstTwo", (Late,), {"trace": "copy - copy |"})()
    result = fg.Stream(chain(first_two)).feed({"u": [1, 2, 3]})
    assert (result["y"].tolist(), list(result.waiting.values())) == ([1, 2], [(3,)])


def test_delays_and_sources_follow_a_data_dependent_node():
    graph = fg.Graph()
    kept = graph.add(Positive(), graph.add(nodes.Delay(5), graph.input("u")).out).out
    graph.output("y", graph.add(nodes.Delay(), kept).out + 100)
    result = fg.run(graph, {"u": [1, -1, 2, -2, 3]})
    assert_close(result["y"], [100, 105, 101])
    assert result.engine == "tokens"
    assert "positive (test_semantics.py" in result.reason
    with pytest.raises(fg.EngineError, match=r"positive \(test_semantics.*from the data"):
        fg.run(graph, {"u": [1]}, engine="native")


def test_sources_and_feedback_serve_a_data_dependent_node_on_demand():
    graph = fg.Graph()
    join, z = graph.add(nodes.Join(3, route="control")), graph.add(nodes.Delay(-1))
    graph.connect(graph.add(counter()).y, join.in0)
    graph.connect(graph.add(nodes.Constant(50)).out, join.in1)
    graph.connect(z.out, join.in2)
    graph.connect(graph.input("way"), join.control)
    graph.connect(join.out, z.inp)
    graph.output("y", join.out)
    result = fg.Stream(graph).feed({"way": [2, 0, 0, 1, 0, 2, 2]})
    assert_close(result["y"], [-1, 0, 1, 50, 2, -1, 0])


class Collatz(fg.Node):
    def __init__(self, start, stop):
        self.state, self.stop = start, stop

    @fg.function(writes="out")
    def odd(self, state):
        return 3 * state + 1, state

    @fg.function
    def even(self, state):
        return state // 2

    def choose(self, state):
        return None if state == self.stop else "odd" if state % 2 else "even"


def test_a_data_dependent_source_halts_or_is_caught(monkeypatch):
    monkeypatch.setattr(intake, "FIRINGS_WITHOUT_INPUT", 500)
    assert_close(fg.run(wrap(Collatz(7, stop=1)))["out"], [7, 11, 17, 13, 5])
    for go in (fg.run, lambda graph: fg.Simulation(graph).run()):
        with pytest.raises(fg.GraphError, match=r"it \(support.py:\d+\).*run for ever"):
            go(wrap(Collatz(7, stop=0)))


@pytest.mark.parametrize(
    ("node", "message"),
    [
        (fg.node(lambda x: None), "what it wrote to 'out' is None"),
        (fg.node(lambda x: x, writes=("a", "b")), r"Return the tuple \(a, b\)"),
        (fg.node(lambda state, x: x), r"Return the tuple \(state, out\)"),
        (fg.node(lambda x: [x], writes={"out": 2}), "1 token. Return 2"),
        (fg.node(lambda x: x, writes=()), "writes no port"),
        (type("Lost", (Positive,), {"choose": lambda self, state: "lok"})(), "returned 'lok'"),
    ],
)
def test_a_wrong_result_is_explained(node, message):
    with pytest.raises(fg.DataError, match=message):
        fg.run(wrap(node), {"x": [1]})
