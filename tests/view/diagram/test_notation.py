"""What a picture says of a graph, so that its equations can be read back."""

import numpy as np
import pytest
from everyday_graphs import biquad, fir, resonator, written
from picture_rules import faults, scene_of

import flowgraph as fg
from flowgraph import architectures, nodes

MINUS, TIMES = "\N{MINUS SIGN}", "\N{MULTIPLICATION SIGN}"


def texts(scene):
    return [label.text for label in scene.labels]


def drawn(expression):
    graph = fg.Graph()
    graph.output("y", expression(graph, graph.input("u"), graph.input("v")))
    return scene_of(graph)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        (lambda g, u, v: u * v, [TIMES]),
        (lambda g, u, v: u @ v, [TIMES, "left"]),
        (lambda g, u, v: u @ u, [TIMES, "left"]),
        (lambda g, u, v: u / v, ["÷", "num", "den"]),
        (lambda g, u, v: u < v, ["a < b", "a", "b"]),
        (lambda g, u, v: np.sqrt(u), ["√"]),
        (lambda g, u, v: 2 / u, ["2 ÷ (·)"]),
        (lambda g, u, v: np.sum(u, axis=0), ["Σ(·, axis=0)"]),
        (lambda g, u, v: np.clip(u, -(k := g.parameter("k", 1)), k), ["clip(·, -k, k)"]),
        (lambda g, u, v: (1 - g.parameter("k", 1)) ** 2 * u, [f"(1 {MINUS} k)²"]),
        (lambda g, u, v: u @ g.parameter("K", np.eye(2)), ["(·) K"]),
        (lambda g, u, v: np.linspace(0, 1, 64) * u, ["⊙ vector of 64"]),
        (lambda g, u, v: u + np.zeros(32), ["+", "zeros(32)"]),
        (lambda g, u, v: np.arange(12).reshape(3, 4) @ u, [f"3{TIMES}4 matrix"]),
        (lambda g, u, v: u.delay(100), ["z⁻¹⁰⁰"]),
        (lambda g, u, v: u.delay(initial=2.5), ["z⁻¹", "initially 2.5"]),
        (lambda g, u, v: abs(abs(u).named("size")), ["|·|", "|·|", "size"]),
        (lambda g, u, v: nodes.Downsample(3, phase=1)(u), ["↓3", "phase 1"]),
        (lambda g, u, v: u + nodes.Step(2, at=5), ["+", "Step", "height = 2\nat = 5"]),
        (lambda g, u, v: nodes.Sum("+-+-")(u, v, u, v), ["Σ", "+", "+", MINUS, MINUS]),
    ],
)
def test_what_is_written(expression, expected):
    assert sorted(texts(drawn(expression))) == sorted(["u", "v", "y", *expected])


def test_each_subtracted_term_has_a_sign_and_no_other_has():
    graph = written(biquad)
    signed = {label.edge[1:] for label in scene_of(graph).labels if label.text == MINUS}
    assert signed == {("sum", "in1"), ("sum_2", "in1")}


def test_parameters_are_written_on_their_gains_and_valued_in_the_legend():
    graph = written(resonator)
    scene = scene_of(graph)
    assert [shape.caption for shape in scene.shapes if shape.kind == "gain"] == ["1.8·r", "r²"]
    assert not [shape for shape in scene.shapes if shape.kind in ("source", "product")]
    assert "r = 0.95" in fg.draw(graph).svg
    assert fg.draw(graph, highlight="r").dot.source.count("penwidth") == 2


def test_slices_and_transposes_are_notes_on_a_wire():
    scene = drawn(lambda g, u, v: u[1:, 0].T)
    shapes = [(x.kind, x.caption) for x in scene.shapes if x.path]
    assert shapes == [("note", "[1:, 0]"), ("note", "(·)ᵀ")]


@pytest.mark.parametrize("is_mirrored", [False, True])
def test_a_block_matrix_reads_from_left_to_right_in_either_direction(is_mirrored):
    scene = drawn(lambda g, u, v: np.block([[u, 0], [7, v]]))
    scene = scene.mirrored() if is_mirrored else scene
    cells = sorted((x.box.centre.imag, x.box.centre.real, x.text) for x in scene.labels if x.shift)
    assert [text for _, _, text in cells] == ["u", "0", "7", "v"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "build",
    [
        lambda taps: written(fir, taps),
        lambda taps: architectures.direct_form(np.arange(1, taps + 1) / 10),
        lambda taps: architectures.direct_form(np.arange(1, taps + 1) / 10, transposed=True),
    ],
)
def test_a_long_filter_shows_its_first_and_last_taps_with_dots_between(build):
    scene = scene_of(build(256))
    gains = [float(x.caption.rpartition(" ")[2]) for x in scene.shapes if x.kind == "gain"]
    assert gains[:2] + gains[-2:] == [0.1, 0.2, 25.5, 25.6]
    assert scene.legend == [
        f"the dots stand for {256 - len(gains)} more cells like those beside them"
    ]
    assert {"⋯", "⋮"} & set(texts(scene))
    assert faults(scene) == []


def test_a_cell_that_differs_from_its_neighbours_is_never_left_out():
    graph = fg.Graph()
    x = y = graph.input("u")
    for k in range(80):
        x = x.delay()
        y = y - 2 * x if k == 40 else y + 2 * x
    graph.output("y", y)
    scene = scene_of(graph)
    assert (texts(scene).count(MINUS), len(scene.legend)) == (1, 2)


def test_max_nodes_brings_back_every_cell():
    assert fg.draw(written(fir, 40), max_nodes=200).dot.source.count("class=gain") == 40


def test_a_parameter_that_enters_an_open_graph_is_written_where_it_is_used():
    inner, graph = fg.Graph("scaled"), fg.Graph()
    inner.output("y", inner.input("u") * inner.input("level"))
    graph.output("y", inner(graph.input("u"), graph.parameter("volume", 2)))
    opened, closed = scene_of(graph), scene_of(graph, depth=0)
    assert [shape.caption for shape in opened.shapes if shape.kind == "gain"] == ["volume"]
    assert "level" not in texts(opened)
    assert {"level", "volume"} <= set(texts(closed))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limits", "caption"),
    [((0, 2), "from 0 to 2"), ((0, None), "at least 0"), ((None, 2), "at most 2")],
)
def test_a_continuous_diagram_shows_its_limits_resets_and_dead_times(limits, caption):
    graph = fg.Graph()
    x = graph.integrator(limits=limits)
    x.derivative = graph.input("u") - nodes.TransportDelay(0.5)(x)
    x.reset(when=x > 1, to=0)
    graph.output("y", x)
    scene = scene_of(graph)
    assert {caption, "reset", f"exp({MINUS}0.5 s)"} <= set(texts(scene))
    assert not faults(scene)
    assert not faults(scene_of(fg.discretize(graph, 0.1, method="rk4")))


def test_a_named_wire_that_nothing_reads_leads_to_its_name():
    g = fg.Graph()
    u = g.input("u")
    g.output("y", -u)
    np.sin(u).named("spare")
    scene = scene_of(g)
    assert "spare" in texts(scene)
    assert not faults(scene)
