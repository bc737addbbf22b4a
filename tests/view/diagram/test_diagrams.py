"""Diagrams."""

import itertools
import os
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest
from random_graphs import random_graph
from support import ROOT, smoother

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.view.diagram.layout import lay_out
from flowgraph.view.diagram.sheet import Style

NAMES = [
    "x[0:2]",
    "<lambda>",
    "A\\",
    "a&b",
    "θ₁",
    'say "hi"',
    "\\N\\n",
    "&amp;",
    "</TD><script>",
    "a -> b",
]


def texts(diagram):
    root = ElementTree.fromstring(diagram.svg)
    assert not list(root.iterfind(".//{*}script"))
    return [element.text for element in root.iterfind(".//{*}text")]


@pytest.mark.parametrize("name", NAMES)
def test_names_are_drawn_as_typed(name):
    inner = fg.Graph("inner")
    placed = inner.add(
        fg.node(lambda x: (x, x), writes=(name, "other")), inner.input("u"), name=name
    )
    inner.output("y", placed[name])
    graph = fg.Graph(name)
    graph.output("y", graph.add(inner, graph.input(name), name=name).y)
    found = texts(fg.draw(graph))
    assert found.count(name) == 5  # the title, the input, the frame, the node and its port
    for view in ("classical", "petri"):
        assert name in texts(fg.draw(graph, view=view, direction="RL"))


def test_control_characters_do_not_break_the_svg():
    graph = fg.Graph("a\x00b\n\nc")
    assert "a\\x00b" in texts(fg.draw(graph))


def test_a_marking_shows_its_tokens_and_who_may_fire():
    simulation = fg.Simulation(architectures.norm_filter(), {"x": [3, 4, 12]})
    simulation.step()
    diagram = fg.draw(simulation)
    assert {"4, 12", "3"} <= set(texts(diagram))
    assert "penwidth" in diagram.dot.source
    simulation.run()
    assert "penwidth" not in fg.draw(simulation).dot.source


def test_nested_graphs_open_to_a_depth():
    graph = fg.Graph()
    graph.output("y", graph.add(smoother(), graph.input("u"), name="lp").y)
    assert "z" in texts(fg.draw(graph))
    assert sorted(texts(fg.draw(graph, depth=0))) == ["4 nodes", "graph", "lp", "u", "y"]


def test_a_large_graph_is_closed_and_says_so():
    graph = architectures.sos_cascade([[1, 0, 0, 1, 0, 0]] * 10)
    assert any("raise depth" in text for text in texts(fg.draw(graph)))


def test_an_unfinished_graph_can_be_drawn_and_restyled():
    graph = fg.Graph()
    graph.add(nodes.Rotor(), name="alone")
    diagram = fg.draw(graph)
    diagram.dot.graph_attr["label"] = "restyled"
    assert {"alone", "restyled"} <= set(texts(diagram))


@pytest.mark.slow
def test_every_format_needs_no_system_graphviz(tmp_path):
    starts = {"svg": b"<?xml", "png": b"\x89PNG", "PDF": b"%PDF", "dot": b"digraph"}
    program = f"""
import flowgraph as fg
for suffix in {list(starts)}:
    fg.draw(fg.architectures.three_rotor_step()).save("g." + suffix)
"""
    subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=os.environ | {"PATH": ""}, check=True
    )
    for suffix, start in starts.items():
        assert (tmp_path / f"g.{suffix}").read_bytes().startswith(start)


def test_an_unknown_format_leaves_the_file_alone(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("mine")
    with pytest.raises(fg.DataError, match=r"\.svg, \.png, \.pdf, \.dot"):
        fg.draw(smoother()).save(path)
    assert path.read_text() == "mine"


def positions(diagram):
    """Where each text stands in the picture."""
    root = ElementTree.fromstring(diagram.svg)
    return {
        e.text: complex(float(e.get("x")), float(e.get("y"))) for e in root.iterfind(".//{*}text")
    }


def test_the_gentleman_kung_array_is_a_triangle_in_either_direction():
    graph = architectures.gentleman_kung(4)
    for direction, sign in (("LR", 1), ("RL", -1)):
        at = positions(fg.draw(graph, direction=direction))
        for i in range(3):
            for j in range(i + 1, 4):
                right, down = (
                    at[f"r{i},{j}"] - at[f"r{i},{j - 1}"],
                    at[f"r{i + 1},{j}"] - at[f"r{i},{j}"],
                )
                assert (abs(right.imag), abs(down.real)) == pytest.approx((0, 0), abs=1)
                assert min(sign * right.real, down.imag) > 40
    assert "style=dashed" in fg.draw(graph).dot.source


def test_factors_are_two_chains(rng):
    T = fg.Realization.from_dense(np.tril(rng.standard_normal((3, 3))))
    graph = architectures.factor_chains(*fg.inner_outer(T)[::-1])
    np.testing.assert_allclose(fg.Realization.from_graph(graph).D, T.to_dense(), atol=1e-12)
    at = positions(fg.draw(graph, depth=0))
    assert len({round(at[f"outer {k}"].imag) for k in range(3)}) == 1
    assert all(at[f"outer {k}"].imag < at[f"inner {k}"].imag for k in range(3))


def test_users_place_their_own_nodes():
    graph = fg.Graph()
    first = graph.add(nodes.Delay(), graph.input("u"), name="first")
    graph.output("y", graph.add(nodes.Delay(), first.out, name="second").out)
    graph.place(first, 0, 2)
    graph.place("second", 0, 0)
    at = positions(fg.draw(graph))
    assert at["second"].imag < at["first"].imag - 80
    with pytest.raises(fg.GraphError, match="no 'third' to place"):
        graph.place("third", 0, 0)


def test_the_three_views_differ_as_they_should():
    shapes = {
        view: fg.draw(smoother(), view=view).dot.source
        for view in ("functional", "classical", "petri")
    }
    assert (
        shapes["functional"].count("class=gain"),
        shapes["classical"].count("class=factor"),
    ) == (2, 3)
    assert (shapes["petri"].count("class=transition"), shapes["petri"].count("class=place")) == (
        5,
        6,
    )


@pytest.mark.slow
def test_a_flat_graph_too_large_to_read_is_collapsed():
    found = texts(fg.draw(architectures.gentleman_kung(100)))
    assert len(found) < 60
    assert any("collapsed" in text for text in found)


@pytest.mark.parametrize("seed", range(6))
def test_random_graphs_are_drawn_without_overlapping_nodes(seed):
    graph, _ = random_graph(seed, data_dependent=seed == 0)
    shapes = [
        s
        for s in lay_out(graph, Style(depth=2, max_nodes=200)).shapes
        if s.path and s.kind != "frame"
    ]
    for a, b in itertools.combinations(shapes, 2):
        gap, room = a.centre - b.centre, (a.size + b.size) / 2
        assert abs(gap.real) >= room.real or abs(gap.imag) >= room.imag


@pytest.mark.slow
def test_the_gallery_is_rebuilt_and_complete(tmp_path):
    docs = ROOT / "docs"
    subprocess.run([sys.executable, docs / "make_pictures.py", tmp_path], check=True)
    assert {path.name for path in tmp_path.iterdir()} == {
        path.name for path in (docs / "pictures").iterdir()
    }
