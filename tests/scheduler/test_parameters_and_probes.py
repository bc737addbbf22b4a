"""What a run can set and return without a change to its graph."""

import numpy as np
import pytest
import scipy.signal
from random_graphs import random_graph
from support import assert_close, normal

import flowgraph as fg
from flowgraph import nodes
from flowgraph.scheduler.native.lowering import jit


def resonator():
    g = fg.Graph("resonator")
    r, x = g.parameter("r", 0.95), g.state(name="x")
    x.next = (g.input("u") + 1.8 * r * x - r**2 * x.delay()).named("w")
    g.output("y", np.tanh(x.next))
    return g


def ringing(u, r):
    return scipy.signal.lfilter([1], [1, -1.8 * r, r**2], u)


def twice():
    g, inner = fg.Graph("twice"), resonator()
    g.output("y", g.parameter("gain", 2) * inner(inner(g.input("u"), name="a"), name="b"))
    return g


def test_a_parameter_holds_for_one_run_and_compiles_nothing(engine, rng):
    graph, u = resonator(), normal(rng, 50)
    fg.run(graph, {"u": u}, engine=engine)
    misses = jit.compile_program.cache_info().misses
    for r in (0.5, 0, -0.7):
        result = fg.run(graph, {"u": u}, parameters={"r": r}, engine=engine)
        assert result.engine == engine
        assert_close(result["y"], np.tanh(ringing(u, r)))
    assert_close(fg.run(graph, {"u": u}, engine=engine)["y"], np.tanh(ringing(u, 0.95)))
    assert jit.compile_program.cache_info().misses == misses


def test_each_use_of_a_nested_graph_has_its_own_parameters_and_signals(engine, rng):
    u = normal(rng, 20)
    names = ["a/w", "a/x", "a.y", "a/y", "b/u", "b/tanh", "a/r", "u", "y"]
    result = fg.run(
        twice(), {"u": u}, parameters={"a/r": 0.5, "gain": 3}, probe=names, engine=engine
    )
    w = ringing(u, 0.5)
    last = np.tanh(ringing(np.tanh(w), 0.95))
    expected = [w, [0, *w[:-1]], *[np.tanh(w)] * 3, last, np.full(20, 0.5), u, 3 * last]
    assert list(result) == ["y", *names[:-1]]
    for name, signal in zip(names, expected, strict=True):
        assert_close(result[name], signal)


def test_a_name_is_enough_where_it_is_the_only_one():
    graph = fg.Graph()
    graph.output("y", resonator()(graph.input("u")))
    assert_close(fg.run(graph, {"u": [1, 0]}, parameters={"r": 0.5}, probe="w")["w"], [1, 0.9])


def test_a_stream_keeps_its_state_and_its_values(engine, rng, tmp_path):
    u, values = normal(rng, (4, 30)), [0.95, 0.5, 0.5, 0.3j]
    stream = fg.Stream(resonator(), engine=engine, probe=["w"], outputs=[])
    found = [stream.feed({"u": u[0]}), stream.feed({"u": u[1]}, parameters={"r": 0.5})]
    with pytest.raises(fg.DataError):
        stream.feed({"v": [1]}, parameters={"r": 9})
    stream = fg.load(fg.save(stream, tmp_path / "stream.json"))
    found += [stream.feed({"u": u[2]}), stream.feed({"u": u[3]}, parameters={"r": 0.3j})]
    w = [0, 0]
    for sample, r in zip(u.ravel(), np.repeat(values, 30), strict=True):
        w.append(sample + 1.8 * r * w[-1] - r**2 * w[-2])
    assert [list(result) for result in found] == [["w"]] * 4
    assert_close(np.concatenate([result["w"] for result in found]), w[2:])


@pytest.mark.parametrize("values", [np.linspace(0, 0.9, 7), [0.5, -0.2]])
def test_each_run_of_a_batch_has_its_own_values(values, engine, rng):
    u = normal(rng, (len(values), 25))
    options = {"parameters": {"a/r": values, "b/r": 0.1}, "probe": ["a/w"], "engine": engine}
    result = fg.run(twice(), {"u": u}, batch=True, **options)
    assert result.engine == engine
    assert_close(result["a/w"], list(map(ringing, u, values)))
    assert_close(result["y"], 2 * np.tanh(ringing(np.tanh(result["a/w"]), 0.1)))


def test_the_inputs_of_a_batch_need_their_axis_of_runs():
    with pytest.raises(fg.DataError, match=r"\[signal\] \* runs"):
        fg.run(resonator(), {"u": np.ones(2)}, parameters={"r": [1, 2]}, batch=True)


def test_a_batch_of_parameters_alone(engine):
    graph = fg.Graph()
    x = graph.state([1, 1])
    x.next = graph.parameter("A", np.eye(2)) @ x
    graph.output("x", x)
    A = np.arange(5)[:, None, None] * np.eye(2)
    result = fg.run(graph, steps=3, parameters={"A": A}, batch=True, engine=engine)
    assert_close(result["x"][:, -1, 0], np.arange(5) ** 2)


def test_one_parameter_serves_every_rate(engine, rng):
    graph, u = fg.Graph(), normal(rng, 12)
    r = graph.parameter("r", 2)
    k, unread = r**2 + 1, np.sin(r)
    slow = nodes.Downsample(3)(k * graph.input("u"))
    graph.output("y", nodes.Upsample(2)(k * slow + r) * r)
    graph.output("apart", r * graph.input("v"))
    assert unread.node in graph.nodes
    result = fg.run(graph, {"u": u, "v": [1, 2, 3]}, parameters={"r": 3}, engine=engine)
    assert_close(result["y"][::2], 3 * (100 * u[::3] + 3))
    assert_close(result["apart"], [3, 6, 9])


def test_a_parameter_on_both_sides_of_a_switch():
    graph = fg.Graph()
    r, u = graph.parameter("r", 2), graph.input("u")
    _, positive = nodes.Split(route="control")(r * u, u > 0)
    graph.output("y", positive + r)
    assert_close(fg.run(graph, {"u": [1, -1, -1, 2]}, parameters={"r": 10})["y"], [20, 30])


def test_parameters_outlive_flat_copies_and_step(tmp_path):
    flat, inputs, values = fg.retime(twice()), {"u": [1, 0, 0]}, {"b/r": 0.1}
    expected = fg.run(twice(), inputs, parameters=values)["y"]
    assert_close(fg.run(flat, inputs, parameters=values)["y"], expected)
    simulation = fg.load(
        fg.save(fg.Simulation(twice(), inputs, parameters=values), tmp_path / "s.json")
    )
    simulation.run()
    assert_close(simulation.outputs["y"], expected)


def test_what_is_not_asked_for_is_not_computed():
    graph = fg.Graph()
    u = graph.input("u")
    graph.output("never", fg.node(lambda x: 1 / 0)(u))
    graph.output("switched", nodes.Split(route="control")(u, u > 0).out1)
    graph.output("y", 2 * u)
    result = fg.run(graph, {"u": [1, 2]}, outputs=["y"], engine="native")
    assert (list(result), result.engine) == (["y"], "native")
    assert_close(result["y"], [2, 4])


def test_a_source_keeps_the_pace_that_a_spared_node_gave_it(engine):
    graph = fg.Graph()
    count = graph.state()
    count.next = count + 1
    graph.output("count", count)
    graph.output("mixed", nodes.Upsample(3)(graph.input("u")) + count)
    assert_close(fg.run(graph, {"u": [1, 1]}, outputs="count", engine=engine)["count"], range(6))


@pytest.mark.parametrize("seed", range(30))
def test_choosing_outputs_and_probing_change_no_signal(seed):
    graph, inputs = random_graph(seed)
    whole = fg.Stream(graph, engine="tokens").feed(inputs)
    probe = [name for name, placed in graph.nodes.items() if len(list(placed)) == 1][:3]
    probed = fg.Stream(graph, engine="tokens", probe=probe).feed(inputs)
    for name in graph.outputs:
        alone = fg.Stream(graph, engine="tokens", outputs=[name]).feed(inputs)
        np.testing.assert_array_equal(alone[name], whole[name])
        np.testing.assert_array_equal(probed[name], whole[name])


def test_one_sample_at_a_time(engine, rng):
    stream, u = fg.Stream(resonator(), engine=engine, parameters={"r": 0.5}), normal(rng, 5)
    assert_close([stream.push(u=x)["y"] for x in u], np.tanh(ringing(u, 0.5)))
    with pytest.raises(fg.DataError, match="no sample for 'u'"):
        stream.push()
    graph = fg.Graph()
    graph.output("y", nodes.Downsample(2)(graph.input("u")))
    with pytest.raises(fg.GraphError, match="Use feed"):
        fg.Stream(graph).push(u=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameters": {"r": 1}}, "could be 'a/r', 'b/r'. Give its path"),
        ({"parameters": {"gian": 1}}, "no parameter.*Did you mean 'gain'"),
        ({"parameters": {"gain": [1, 2]}}, r"Give shape \(\).*batch=True"),
        ({"parameters": {"gain": "loud"}}, "not numeric"),
        ({"parameters": [1]}, "Give a dict"),
        ({"probe": ["w"]}, "could be 'a/w', 'b/w'"),
        ({"probe": ["a/ww"]}, "no signal.*Did you mean 'a/w'"),
        ({"probe": fg.Graph().input("u")}, "wire.named"),
        ({"outputs": ["a/w"]}, "no output 'a/w'.*probe="),
        ({"parameters": {"gain": [1, 2]}, "batch": True}, "'u' has 1, the parameter 'gain' has 2"),
    ],
)
def test_wrong_options_are_explained(options, message):
    with pytest.raises(fg.DataError, match=message):
        fg.run(twice(), {"u": [[1]]}, **options)
