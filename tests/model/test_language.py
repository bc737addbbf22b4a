"""Graphs written as their equations: numpy on wires, states, names and calls."""

import math
import pickle

import control
import numpy as np
import pytest
import scipy.signal
from support import assert_close, here, normal

import flowgraph as fg
from flowgraph import nodes

TABLE = np.array([3.0, 1.0, 4.0, 1.5])
MATRIX = np.array([[2.0, 1.0, 0.0], [0.5, 3.0, 1.0]])

# Each takes scalars a and b, vectors v and w of 3 entries, a 3x3 matrix M and a complex vector z.
EXPRESSIONS = {
    "quotient": lambda a, b, v, **_: (a / b + 2 / a) * (v / b),
    "powers": lambda a, v, **_: v**2 * abs(a) ** 0.5 + 2**v + abs(v) ** a,
    "modulo": lambda a, b, **_: a % 0.3 + a // b + 5 % b + divmod(a, 0.7)[0],
    "rounding": lambda a, v, **_: np.floor(v) + np.round(v) * round(3 * a) + (4 * v).astype(int),
    "comparisons": lambda a, b, v, w, **_: 1.0 * (v > w) - (v <= a) + 2.0 * np.equal(v > 0, w > 0),
    "logic": lambda v, w, **_: 1.0 * (((v > 0) & ~(w > 0)) | ((v < w) ^ (w > 1))),
    "where": lambda a, v, w, **_: np.where(v > w, v, 0) + np.where(a > 0, 1, -1) * w,
    "ufuncs": lambda a, b, v, **_: np.tanh(v) * np.arctan2(a, b) + np.maximum(v, 0) - np.exp(-v),
    "clip": lambda a, v, **_: np.clip(v, -1, 1) + v.clip(-abs(a), abs(a)) + np.clip(v, 0, None),
    "scalars spread": lambda v, **_: 1 - v + np.mean(v) - 2 * np.linalg.norm(v),
    "reductions": lambda v, M, **_: M.sum(axis=0) * v.max() + np.prod(M, 1) + np.add.reduce(M),
    "python's sum": lambda v, w, **_: sum([v, w, v]),
    "transpose": lambda v, M, **_: M.T @ v + np.transpose(M, (1, 0)) @ v + v.dot(M),
    "complex": lambda z, **_: z.real * z.imag + z.conj() * np.angle(z) + abs(z) + np.conj(z),
    "phasor": lambda a, **_: np.exp(1j * a).imag,
    "products": lambda v, w, **_: np.outer(v, w) * np.vdot(v, w) + np.diag(v),
    "stacking": lambda a, b, v, **_: np.concatenate([[a], v[:-1], TABLE, np.stack([a, 1, b])]),
    "hstack": lambda a, v, M, **_: np.vstack([M, np.hstack([a, v[1:]]), np.append(v[1:], 2)]),
    "list of wires": lambda a, b, v, **_: MATRIX.T @ np.array([a, b]) + v * [a, 1, b],
    "shapes": lambda v, M, **_: np.roll(M.reshape(-1), 2)[:3] + M.ravel()[::3] + np.tile(v[:1], 3),
    "split": lambda M, **_: np.split(M, [1])[1] * np.split(M.ravel(), 3)[2][0],
    "block": lambda v, M, **_: np.block([[M, v[:, None]], [v, 2.0], [MATRIX, np.ones((2, 1))]]),
    "block of a row": lambda a, v, **_: np.block([v, a, 0]),
    "solve": lambda v, M, **_: np.linalg.solve(M, v) + np.linalg.inv(M) @ v * np.linalg.det(M),
    "norms": lambda v, M, **_: np.linalg.norm(v, np.inf) * np.linalg.norm(M, ord=1, axis=0),
    "interp": lambda a, v, **_: np.interp(v, [-1, 0, 0.5, 2], TABLE) * np.interp(a, [0, 1, 2], v),
    "fft": lambda v, z, **_: np.fft.ifft(np.fft.fft(z, 8) * np.fft.fft(v, n=8)),
    "real fft": lambda M, **_: np.fft.irfft(np.fft.rfft(M, 4, axis=0) * 2j, axis=0),
    "index by a wire": lambda a, v, M, **_: M[np.argmax(v)] * v[(abs(a) % 3).astype(int)],
    "select": lambda v, w, **_: np.select([v > 1, v < w], [w, 2.0], -v),
    "statistics": lambda v, w, **_: (
        np.cumsum(np.sort(v)) * w.std() + np.median(w) - np.diff(w, prepend=0)
    ),
    "polynomials": lambda v, w, **_: np.convolve(np.polyval([1, 0, 2], v), w),
    "numpy on a list": lambda a, b, **_: np.sin([a, b]) * np.linalg.norm([a, b]) * np.mean([a, b]),
    "ragged block": lambda v, M, **_: np.block([[M[:, :1], M[:, 1:]], [v]]),
}


def graph_of(expression, names):
    graph = fg.Graph()
    graph.output("y", expression(**{name: graph.input(name) for name in names}))
    return graph


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_numpy_on_wires_is_numpy_on_samples(name, engine, rng, tmp_path):
    shapes = {"a": (), "b": (), "v": (3,), "w": (3,), "M": (3, 3), "z": (3,)}
    signals = {key: normal(rng, (6, *shape), key == "z") for key, shape in shapes.items()}
    expression = EXPRESSIONS[name]
    expected = [expression(**{key: x[k] for key, x in signals.items()}) for k in range(6)]
    graph = graph_of(expression, shapes)
    for version in (graph, fg.load(fg.save(graph, tmp_path / "graph.json"))):
        result = fg.run(version, signals, engine=engine)
        assert result.engine == engine
        assert_close(result["y"], expected)
    assert "<svg" in fg.draw(graph).save(tmp_path / "graph.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("expression", "label"),
    [
        (lambda u: u / u, "÷"),
        (lambda u: 1 / u, "1 ÷"),
        (lambda u: u**2, "(·)²"),
        (lambda u: u >= 0.5, "≥ 0.5"),
        (np.sqrt, "√"),
        (abs, "|·|"),
        (np.sin, "sin"),
        (lambda u: np.clip(u, -1, 1), "clip(·, -1, 1)"),
        (lambda u: u.delay(12), "z⁻¹²"),
    ],
)
def test_a_node_has_its_mathematical_sign(expression, label):
    graph = fg.Graph()
    assert graph.nodes[expression(graph.input("u")).node].node.label == label


def test_a_zero_block_takes_its_size_from_its_neighbours(engine, rng):
    graph = fg.Graph()
    M = graph.input("M")
    graph.output("y", np.block([[M, MATRIX, 0], [M[:1].named("top"), 0, np.ones((1, 4))]]))
    assert graph.nodes["block"].node.label == "M  b01  0\ntop  0  b12"
    given = normal(rng, (2, 2))
    expected = np.block([[given, MATRIX, np.zeros((2, 4))], [given[:1], np.zeros(3), np.ones(4)]])
    assert_close(fg.run(graph, {"M": [given]}, engine=engine)["y"], [expected])


def test_a_matrix_opens_into_named_blocks(engine):
    graph, post = fg.Graph(), np.arange(15.0).reshape(3, 5)
    opener = nodes.Unblock([[0, "M", "B"], [0, 0, "D"]], rows=[2, 1], columns=[-1, 2, 1])
    for name, wire in zip("MBD", opener(graph.input("post")), strict=True):
        graph.output(name, wire)
    result = fg.run(graph, {"post": [post]}, engine=engine)
    for name, block in {"M": post[:2, 2:4], "B": post[:2, 4:], "D": post[2:, 4:]}.items():
        assert_close(result[name], [block])
    with pytest.raises(fg.DataError, match=r"shape \(4, 5\) into rows of \[2, 1\]"):
        fg.run(graph, {"post": [np.ones((4, 5))]})


def test_operands_may_have_stages(engine):
    graph = graph_of(lambda u: np.maximum(u, fg.Stages([1, 5, 2])) / fg.Stages([1, 2, 4]), "u")
    assert_close(fg.run(graph, {"u": [3, 3, 3]}, engine=engine)["y"], [3, 2.5, 0.75])


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        (lambda a, b: np.maximum(a, b), r"maximum \(test_lang.*\(2,\), \(2, 1\)"),
        (lambda a, b: a / b, "Nothing but a scalar is broadcast"),
        (lambda a, b: a + a.delay(), r"np.zeros\(n\)"),
        (lambda a, b: a.delay(3), r"initial value np.zeros\(\(2,\)\)"),
        (lambda a, b: np.stack([a, a.delay()]), r"shapes \(2,\), \(\).*np.zeros"),
        (lambda a, b: a & 1, "take comparisons"),
    ],
)
def test_nothing_is_broadcast_or_taken_for_bits(expression, message, engine):
    with pytest.raises(fg.DataError, match=message):
        fg.run(graph_of(expression, "ab"), {"a": [[1, 2]], "b": [[[3], [4]]]}, engine=engine)


def in_place(u):
    total = np.zeros(2)
    total += u


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda g, u, x: u if x else x, "np.maximum"),
        (lambda g, u, x: math.sin(u), "rather than math's"),
        (lambda g, u, x: u == 0, "np.equal"),
        (lambda g, u, x: np.unique(u), "np.unique does not work on wires.*fg.node"),
        (lambda g, u, x: np.add.accumulate(u), "fg.node"),
        (lambda g, u, x: np.sin(u, dtype=np.float32), "with these options"),
        (lambda g, u, x: np.sum(u, initial=1), "with these options"),
        (lambda g, u, x: np.roll(u, x), "with a wire to say how"),
        (lambda g, u, x: np.where(u == x, 0, u), r"same wire \(test_language.*np.equal"),
        (lambda g, u, x: g.output("y", np.where(u == x, 1, 0)), "write np.equal"),
        (lambda g, u, x: 2 * nodes.Count(), r"g.add\(source\).out"),
        (lambda g, u, x: np.sin(nodes.Count()), r"g.add\(source\).out"),
        (lambda g, u, x: u.delay(x), "np.interp"),
        (lambda g, u, x: u.delay(2.0), r"round\(\)"),
        (lambda g, u, x: u.out, "gives that wire itself"),
        (lambda g, u, x: u.shape, "no shape until"),
        (lambda g, u, x: np.ndim(u), "no ndim until"),
        (lambda g, u, x: in_place(u), r"a = a \+ wire"),
        (lambda g, u, x: np.maximum(u, "a"), "not numeric"),
        (lambda g, u, x: np.hstack([1.0, u, fg.Graph("other").input("v")]), "belongs to.*'other'"),
        (lambda g, u, x: u + nodes.Gain(2), "no source"),
        (lambda g, u, x: u.delay(-1), "0 or more"),
        (lambda g, u, x: u.delay(2, initial=fg.Stages([1, 2, 3])), "Give 2 values"),
        (lambda g, u, x: setattr(u, "next", x), "Only a wire from g.state"),
        (lambda g, u, x: setattr(x, "nxt", u), "g.state has a .next to set"),
        (lambda g, u, x: x.next, "no next value yet"),
        (lambda g, u, x: x.named("u"), "already has a wire 'u'"),
        (lambda g, u, x: nodes.Gain(u), "is the wire u, which has no value"),
        (lambda g, u, x: nodes.Sum()(u), "2 inputs.*called with 1 wire"),
        (lambda g, u, x: nodes.Sum()(u, 1.0, in2=x), "'in2' by name"),
        (lambda g, u, x: nodes.Sum()(u, 1.0, name="x"), "already has a node 'x'"),
        (lambda g, u, x: nodes.Noise()(), r"g.add\(source\).out"),
        (lambda g, u, x: g(u), "contain itself"),
        (lambda g, u, x: g.parameter("a/b", 1), "without a '/'"),
        (lambda g, u, x: fg.Realization(1, 1, 1, 1, stages=2).T(u), "still to come"),
    ],
)
def test_a_mistake_names_a_mend_and_adds_nothing(mistake, message):
    graph = fg.Graph()
    u, x = graph.input("u"), graph.state(name="x")
    with pytest.raises(fg.FlowgraphError, match=message):
        mistake(graph, u, x)
    assert (list(graph.nodes), graph.edges) == (["x"], ())


def test_whether_two_wires_are_one_is_no_signal():
    u = fg.Graph().input("u")
    with pytest.warns(UserWarning, match="np.not_equal"):
        u * (u != u.delay())


def test_a_source_stands_on_either_side_of_a_wire():
    graph = graph_of(lambda u: (nodes.Count() - u) * np.maximum(nodes.Ramp(2), u), "u")
    assert_close(fg.run(graph, {"u": [1, 1, 1]})["y"], [-1, 0, 4])


def test_a_comparison_is_no_index():
    v = fg.Graph().input("v")
    with pytest.raises(fg.GraphError, match=r"np\.where"):
        v[v > 0]


def test_wires_are_hashable_and_compare_as_wires():
    graph = fg.Graph()
    u, x = graph.input("u"), graph.state(name="x")
    assert x == graph.nodes["x"].out
    assert u != x
    assert {u: 1, x: 2}[graph.nodes["x"].out] == 2


def test_a_state_that_was_never_closed_names_its_line():
    inner = fg.Graph("inner")
    x, line = inner.state(name="x"), here()
    inner.output("y", x + inner.input("u"))
    with pytest.raises(
        fg.GraphError, match=rf"state 'inner/x' was never closed.*\({line}\).*\.next"
    ):
        fg.run(graph_of(inner, "u"), {"u": [1]})


def test_a_state_is_closed_once(engine):
    graph = fg.Graph()
    x, first = graph.state([1, 0]), graph.state(1.0)
    x.next = [x[1], x[0] + graph.input("u")]
    first.next = 0
    graph.output("y", x * first + x)
    with pytest.raises(fg.GraphError, match="next value twice"):
        x.next = x
    assert_close(fg.run(graph, {"u": [1, 1, 1]}, engine=engine)["y"], [[2, 0], [0, 2], [2, 1]])


@pytest.mark.parametrize("length", [1, 2, 7, 300])
@pytest.mark.parametrize("shape", [(), (2,)])
def test_a_long_delay_in_a_loop(length, shape, engine, rng, tmp_path):
    u, history = normal(rng, (700, *shape), True), normal(rng, (length, *shape))
    graph = fg.Graph()
    line = graph.state(fg.Stages(history), length=length)
    line.next = graph.input("u") + 0.5 * line
    graph.output("y", line)
    expected = list(history)
    for k in range(700 - length):
        expected.append(u[k] + 0.5 * expected[k])
    loaded = fg.load(fg.save(graph, tmp_path / "comb.json"))
    assert_close(fg.run(loaded, {"u": u}, engine=engine)["y"], expected)


def test_a_long_delay_in_linear_analysis(rng):
    graph, u = graph_of(lambda u: u + 2 * u.delay(3), "u"), normal(rng, 9)
    expected = scipy.signal.lfilter([1, 0, 0, 2], 1, u)
    assert_close(fg.impulse_response(graph, 5).ravel(), [1, 0, 0, 2, 0])
    assert_close(fg.run(fg.transpose(graph), {"y": u})["u"], expected)
    assert_close(fg.run(fg.retime(graph), {"u": u})["y"], expected)


@fg.node
def scaled(x, y, factor=2):
    return factor * x - y


def test_calling_adds_a_node_or_a_graph(engine):
    inner = graph_of(lambda a, b: a - b, "ab")
    graph = fg.Graph()
    u = graph.input("u")
    zero, norm = nodes.Rotor("v")(u, 4.0, name="rotor")
    graph.output("norm", norm + zero)
    graph.output("difference", inner(b=u, a=norm))
    graph.output("function", scaled(u, y=norm) + nodes.Constant(100))
    assert {"rotor", "graph", "scaled"} <= set(graph.nodes)
    result = fg.run(graph, {"u": [3]}, engine=engine)
    assert_close(np.concatenate(list(result.values())), [5, 2, 101])


def test_a_function_node_is_still_its_function():
    assert scaled(3, 1) == 5
    graph = graph_of(lambda u: scaled(u, u, factor=5), "u")
    assert_close(fg.run(graph, {"u": [2]})["y"], [8])


@pytest.mark.parametrize(
    "system",
    [
        scipy.signal.dlti([0.5, 0.2], [1, -0.6, 0.1]),
        scipy.signal.dlti([0.5, 0.2], [1, -0.6, 0.1]).to_zpk(),
        control.tf([0.5, 0.2], [1, -0.6, 0.1], 0.1),
        fg.Realization(*scipy.signal.tf2ss([0.5, 0.2], [1, -0.6, 0.1])),
    ],
)
def test_a_linear_system_maps_scalars_to_scalars_in_a_loop(system, engine, rng):
    graph, r = fg.Graph(), normal(rng, 30)
    plant = graph.add(system)
    graph.connect(graph.input("r") - plant.y, plant.u)
    graph.output("y", plant.y)
    expected = scipy.signal.lfilter([0, 0.5, 0.2], [1, -0.1, 0.3], r)
    assert_close(fg.run(graph, {"r": r}, engine=engine)["y"], expected)


def test_our_systems_are_called_on_wires(rng):
    u = normal(rng, (5, 3))
    gain = fg.Realization(np.zeros((0, 0)), np.zeros((0, 3)), np.zeros((2, 0)), MATRIX)
    assert_close(fg.run(graph_of(lambda u: gain(u), "u"), {"u": u})["y"], u @ MATRIX.T)
    lag = graph_of(lambda u: fg.ContinuousSystem(-1, 1)(u), "u")
    step = fg.run(fg.discretize(lag, 0.5), {"u": np.ones(4)})["y"]
    assert_close(step, 1 - np.exp(-0.5 * np.arange(4)))


def test_names_of_wires_are_saved_and_pickled(tmp_path):
    graph = graph_of(lambda u: np.sin(u.named("raw")).named("w") * u.graph.parameter("r", 2), "u")
    for copy in fg.load(fg.save(graph, tmp_path / "g.json")), pickle.loads(pickle.dumps(graph)):
        assert {n: str(w) for n, w in copy.contents.wire_names.items()} == {
            "raw": "u",
            "w": "sin.out",
        }
        assert_close(fg.run(copy, {"u": [1]})["y"], [2 * np.sin(1)])
