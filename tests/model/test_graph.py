"""Building graphs, and the errors that come of building them wrongly."""

import pickle

import networkx as nx
import numpy as np
import pytest
from support import apply, assert_close, here, smoother

import flowgraph as fg
from flowgraph import nodes


@fg.node
def clip(x):
    return np.minimum(np.maximum(x, -1.0), 1.0)


def test_the_smoother(engine):
    assert_close(fg.run(smoother(), {"u": np.ones(3)}, engine=engine)["y"], [0.1, 0.19, 0.271])


def test_operators(engine, rng):
    matrix, weights = rng.standard_normal((3, 2)), rng.standard_normal(2)
    expressions = {
        "sum": lambda a, b: a + b - 2 * a,
        "constant": lambda a, b: weights - a + weights,
        "scalar": lambda a, b: 1 - a[0] / 4 + 2,
        "negative": lambda a, b: -a,
        "left": lambda a, b: matrix @ a,
        "right": lambda a, b: a @ matrix.T,
        "entries": lambda a, b: weights * a * b,
        "inner": lambda a, b: a @ b + weights @ a,
        "scaled": lambda a, b: np.float64(3) * a[::-1] * b[1],
    }
    graph = fg.Graph()
    wires = graph.input("a"), graph.input("b")
    for name, expression in expressions.items():
        graph.output(f"y {name}", expression(*wires))
    a, b = rng.standard_normal((2, 4, 2))
    result = fg.run(graph, {"a": a, "b": b}, engine=engine)
    for name, expression in expressions.items():
        assert_close(result[f"y {name}"], list(map(expression, a, b)))


def test_a_graph_is_a_node_any_number_of_times(engine):
    inner, outer = smoother(), fg.Graph("outer")
    first = outer.add(inner, outer.input("u"), name="lp")
    second = outer.add(inner, first.y)
    outer.output("y", outer.add(clip, 30 * second.out).out)
    assert_close(fg.run(outer, {"u": [1, 1, 1]}, engine=engine)["y"], [0.3, 0.84, 1.0])


def test_loops_are_judged_after_flattening(engine):
    late = fg.Graph("late")
    late.output("y", late.add(nodes.Delay(), late.input("u")).out)
    graph = fg.Graph()
    placed = graph.add(late)
    total = graph.input("u") + placed.y
    graph.connect(total, placed.u)
    graph.output("y", total)
    assert_close(fg.run(graph, {"u": [1, 2, 3]}, engine=engine)["y"], [1, 3, 6])


def test_initial_tokens_on_both_sides_of_a_border_keep_their_order(engine):
    inner = fg.Graph("inner")
    gain = inner.add(nodes.Gain(1))
    inner.connect(inner.input("u"), gain.inp, initial=[1])
    inner.output("y", gain.out)
    through = fg.Graph("through")
    through.output("y", through.input("u"))
    graph = fg.Graph()
    u = graph.input("u")
    for name, part in (("a", inner), ("b", through)):
        placed = graph.add(part)
        graph.connect(u, placed.u, initial=[2, 3])
        graph.output(name, placed.y)
    result = fg.run(graph, {"u": [4, 5, 6, 7]}, engine=engine)
    assert_close(result["a"], [1, 2, 3, 4])
    assert_close(result["b"], [2, 3, 4, 5])


def test_nesting_goes_up_to_its_limit():
    def wrapped(inner):
        graph = fg.Graph("g")
        graph.output("y", graph.add(inner, graph.input("u")).y)
        return graph

    graph = smoother()
    for _ in range(200):
        graph = wrapped(graph)
    assert_close(fg.run(graph, {"u": [1]})["y"], [0.1])
    with pytest.raises(fg.GraphError, match="over 200 levels"):
        fg.run(wrapped(graph), {"u": [1]})


def test_to_networkx():
    graph = fg.Graph()
    graph.output("y", graph.add(smoother(), graph.input("u"), name="lp").y)
    flat = graph.to_networkx()
    assert [sorted(cycle) for cycle in nx.simple_cycles(flat)] == [["lp/gain_2", "lp/sum", "lp/z"]]
    assert isinstance(flat.nodes["lp/z"]["node"], nodes.Delay)
    assert flat.edges["lp/z", "lp/gain_2", "lp/z.out -> lp/gain_2.inp"]["capacity"] is None
    assert list(graph.to_networkx(flatten=False).edges()) == [
        (("input", "u"), "lp"),
        ("lp", ("output", "y")),
    ]


def test_a_graph_of_library_nodes_pickles():
    copy = pickle.loads(pickle.dumps(smoother()))
    assert_close(fg.run(copy, {"u": [1, 1]})["y"], [0.1, 0.19])


def test_an_unconnected_port_is_named_with_its_line():
    inner = fg.Graph("inner")
    adder, line = inner.add(nodes.Sum(), inner.input("u"), name="adder"), here()
    inner.output("y", adder.out)
    graph = fg.Graph()
    graph.output("y", graph.add(inner, graph.input("u")).y)
    with pytest.raises(fg.GraphError, match=rf"inner/adder\.in1 \({line}\) is not connected"):
        fg.run(graph, {"u": [1]})


def test_a_port_driven_twice_names_both_lines_and_changes_nothing():
    graph = fg.Graph()
    a, b = graph.input("a"), graph.input("b")
    gain, line = graph.add(nodes.Gain(2), a), here()
    with pytest.raises(
        fg.GraphError, match=rf"gain\.inp is driven twice: by a \({line}\) and by b"
    ):
        graph.connect(b, gain.inp)
    assert [str(edge.source) for edge in graph.edges] == ["a"]
    assert f"target={graph.edges[0].target!r}" in repr(graph.edges[0])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda g, u, z: g.connect(z.inp, u), "expected a wire"),
        (lambda g, u, z: g.connect(u, z), "Pick one of its ports: 'inp'"),
        (lambda g, u, z: g.output("y", z), "Pick one of its ports: 'out'"),
        (lambda g, u, z: g.connect(3.0, z.inp), "add a nodes.Constant"),
        (lambda g, u, z: g.connect(u, z.inp, initial=0.0), r"one sample is \[value\]"),
        (lambda g, u, z: g.connect(u, z.inp, initial=["a"]), "not numeric"),
        (lambda g, u, z: g.connect(u, z.inp, initial=[1, 2], capacity=1), "Raise the capacity"),
        (lambda g, u, z: g.connect(u, z.inp, capacity=0), "1 or more"),
        (lambda g, u, z: g.connect(fg.Graph("other").input("v"), z.inp), "belongs to.*'other'"),
        (lambda g, u, z: fg.Graph("other").input("v") + u, "belongs to"),
        (lambda g, u, z: g.add(nodes.Delay), r"Make an instance: Delay\("),
        (lambda g, u, z: g.add(np.sin), "fg.node"),
        (lambda g, u, z: g.add(nodes.Delay(), u, u), "1 input .* 2 wires"),
        (lambda g, u, z: g.add(nodes.Delay(), name="z"), "already has a node 'z'"),
        (lambda g, u, z: g.add(g), "contain itself"),
        (lambda g, u, z: g.input("u"), "already has an input 'u'"),
        (lambda g, u, z: g.output("u", u), "already has an input 'u'"),
        (lambda g, u, z: z.outt, "no port 'outt'.*Did you mean 'out'"),
        (lambda g, u, z: u / 0, "divided by zero"),
        (lambda g, u, z: u != 0, "fg.node"),
        (lambda g, u, z: 2 * z, "a node, not a wire.*'out'"),
        (lambda g, u, z: u + z, "a node, not a wire.*'out'"),
        (lambda g, u, z: u + "a", "not numeric"),
    ],
)
def test_a_mistake_is_explained_and_leaves_the_graph_as_it_was(mistake, message):
    graph = fg.Graph()
    u, z = graph.input("u"), graph.add(nodes.Delay(), name="z")
    with pytest.raises(fg.FlowgraphError, match=message) as caught:
        mistake(graph, u, z)
    assert isinstance(caught.value, ValueError)
    assert (list(graph.nodes), graph.edges, graph.outputs) == (["z"], (), ())


def test_a_graph_cannot_contain_itself_through_another():
    first, second = fg.Graph("first"), fg.Graph("second")
    first.add(second)
    with pytest.raises(fg.GraphError, match="contain itself"):
        second.add(first)


class Batcher(fg.Node):
    trace = "add add flush"
    state = 0.0

    @fg.function
    def add(self, state, x):
        return state + x

    @fg.function(writes="total")
    def flush(self, state, x):
        return 0.0, state + x


def test_a_node_with_state_and_two_functions(engine):
    assert_close(apply(Batcher(), engine, x=range(1, 10))["total"], [6, 15, 24])


def test_the_short_form_takes_state_counts_and_several_outputs(engine):
    @fg.node(reads={"x": 2}, writes=("total", "gap"), state=0)
    def pairs(state, x, weight=2.0):
        return state + x[0] + x[1], state, weight * (x[1] - x[0])

    result = apply(pairs, engine, x=[1, 2, 3, 5, 8, 13])
    assert_close(result["total"], [0, 3, 11])
    assert_close(result["gap"], [2, 4, 10])
    assert clip(3.0) == 1.0


def test_coefficients_stand_in_for_ports(engine):
    class Affine(fg.Node):
        def __init__(self):
            self.coefficients = {"slope": 2, "offset": fg.Stages([10, 20, 30])}

        @fg.function(writes="out")
        def map(self, slope, x, offset):
            return slope * x + offset

    assert_close(apply(Affine(), engine, x=[1, 2, 3])["out"], [12, 24, 36])


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"trace": None}, "no order for them"),
        ({"trace": "add flsuh"}, "names 'flsuh'"),
        ({"trace": "add | add | add"}, "prefix | cycle"),
        ({"trace": "add*99999999999"}, "Shorten"),
        ({"state": {"a": 1}}, "holds a dict"),
        ({"add": fg.function(lambda total: None)}, "both reads and writes 'total'"),
    ],
)
def test_a_badly_defined_node_is_explained(members, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        fg.Graph().add(type("Bad", (Batcher,), members)())


def test_a_node_cannot_keep_run_state_in_itself(engine):
    class Leaky(fg.Node):
        total = 0.0

        @fg.function(writes="out")
        def add(self, x):
            self.total += x
            return self.total

    with pytest.raises(fg.FlowgraphError, match="Keep what changes between firings in `state`"):
        apply(Leaky(), engine, x=[1, 2])


def test_stages_are_a_sequence():
    values = [np.ones(2), np.zeros(2), np.ones((0, 3)), 5, 6j]
    stages = fg.Stages(values)
    for index in (np.s_[:], np.s_[::-1], np.s_[1:4], np.s_[3:0:-1], np.s_[::2], np.s_[4:2]):
        assert len(stages[index]) == len(values[index])
        assert all(map(np.array_equal, stages[index], values[index]))
    assert stages[-1] == 6j
    with pytest.raises(IndexError):
        stages[5]


class Weighted(fg.Node):
    def __init__(self, weights):
        self.coefficients = {"weights": weights}

    @fg.function(writes="out")
    def weigh(self, x, weights):
        return weights * x


def test_the_coefficients_of_a_placed_node_are_fixed(tmp_path):
    graph, gain, weighted = fg.Graph(), nodes.Gain(1.0), Weighted(np.ones(2))
    gain.coefficients["gain"] = 2.0
    graph.output("y", weighted(gain(graph.input("u"))))
    with pytest.raises(fg.GraphError, match=r"g\.parameter"):
        gain.coefficients["gain"] = 3.0
    with pytest.raises(fg.GraphError, match=r"g\.parameter"):
        weighted.coefficients.update(weights=0)
    with pytest.raises(ValueError, match="read-only"):
        weighted.coefficients["weights"][0] = 0
    assert ">2<" in fg.draw(graph).save(tmp_path / "g.svg").read_text("utf-8")
    assert_close(fg.run(pickle.loads(pickle.dumps(graph)), {"u": [1]})["y"], [[2, 2]])
