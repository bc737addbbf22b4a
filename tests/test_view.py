"""Diagrams."""

import os
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from support import smoother

import flowgraph as fg
from flowgraph import architectures, nodes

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
    assert found.count(name) == 4  # the title, the input, the frame and the node
    assert f"{name} →" in found


def test_control_characters_do_not_break_the_svg():
    graph = fg.Graph("a\x00b\n\nc")
    assert "a\\x00b" in texts(fg.draw(graph))


def test_a_marking_shows_its_tokens_and_who_may_fire():
    simulation = fg.Simulation(architectures.norm_filter(), {"x": [3, 4, 12]})
    simulation.step()
    diagram = fg.draw(simulation)
    assert {"● 4, 12", "● 3"} <= set(texts(diagram))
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
    assert any("depth=1 opens all" in text for text in texts(fg.draw(graph)))


def test_an_unfinished_graph_can_be_drawn_and_restyled():
    graph = fg.Graph()
    graph.add(nodes.Rotor(), name="alone")
    diagram = fg.draw(graph)
    diagram.dot.graph_attr["label"] = "restyled"
    assert {"alone", "restyled"} <= set(texts(diagram))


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
