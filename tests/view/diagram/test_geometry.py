"""Every picture is square and clean, and its wires join what the graph joins."""

import inspect
import runpy

import numpy as np
import pytest
from everyday_graphs import WRITERS, written
from picture_rules import faults, misjoined, scene_of
from support import ROOT
from tangles import tangle

import flowgraph as fg
from flowgraph import architectures
from flowgraph.view.diagram.scene import Label

OPTIONS = [{}, {"classical": True}, {}, {"leaves_room": True, "all_names": True}]


def assert_clean(graph, *, may_slant=False, **options):
    scene = scene_of(graph, **options)
    assert faults(scene, may_slant=may_slant) + misjoined(graph, scene) == []


@pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)
def test_everyday_graphs(writer):
    assert_clean(written(writer), may_slant=writer.__name__ == "lattice")


EXAMPLES = [
    path
    for path in sorted((ROOT / "examples").glob("*.py"))
    if "__main__" in path.read_text("utf-8")
]


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_that_are_written_as_equations(path):
    graphs = [x for x in runpy.run_path(str(path)).values() if isinstance(x, fg.Graph)]
    assert graphs
    for graph in graphs:
        assert_clean(graph)


def arguments_of(name):
    model = fg.GaussianModel(A=[[1, 1], [0, 1]], C=[[1, 0]], Q=np.eye(2), R=1, P0=np.eye(2))
    system = fg.Realization.from_dense(np.tril(np.ones((3, 3))) + np.eye(3))
    filter_ = [1, 2, 1], [1, -0.5, 0.25]
    by_type = {
        "n": 4,
        "model": model,
        "lag": 2,
        "system": system,
        "first": system,
        "second": system,
    }
    by_type |= {"b": filter_[0], "a": filter_[1], "sos": [np.hstack(filter_)] * 2}
    by_type |= dict.fromkeys("ABCDMN", 0.5) | {"horizon": 3, "x0": 1.0, "taps": [1, 2, 1]}
    if name == "doubling":  # it takes no stages
        by_type["system"] = fg.Realization(0.5, 1, 1, 1)
    parameters = inspect.signature(getattr(architectures, name)).parameters
    return {key: by_type[key] for key in parameters if key in by_type}, "level" in parameters


@pytest.mark.slow
@pytest.mark.parametrize("name", architectures.__all__)
def test_every_architecture_at_every_level(name):
    arguments, has_levels = arguments_of(name)
    for options in ({"level": "block"}, {"level": "rotor"}) if has_levels else ({},):
        graph = getattr(architectures, name)(**arguments, **options)
        assert_clean(graph, may_slant=name == "fft")


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 200, 25))
def test_random_graphs_with_loops_and_nesting(first):
    for seed in range(first, first + 25):
        graph = tangle(seed, placed=seed % 5 == 4)
        assert_clean(graph, may_slant=True, depth=seed % 3, **OPTIONS[seed % 4])


def test_the_rules_see_faults():
    graph = written(WRITERS[1])
    scene = scene_of(graph)
    first, second = scene.lines[:2]
    scene.labels.append(Label("stray", first.points[0]))
    second.points = [first.points[0] + 2, *second.points]
    scene.shapes = [shape for shape in scene.shapes if shape.kind != "fork"]
    found = " ".join(faults(scene))
    for fault in ("strikes 'stray'", "touches", "passes through sum", "no dot"):
        assert fault in found
    second.points[-1] += 50
    assert misjoined(graph, scene)


def passes_through(g):
    g.output("y", g.input("u"))
    g.input("unused")


def nests_what_has_no_nodes(g):
    g.add(fg.Graph("empty"))
    g.add(written(passes_through), name="unwired")
    g.output("y", g.add(written(passes_through), g.parameter("p", 1)).y)


def is_all_loop(g):
    x = g.state()
    x.next = x.delay()
    frame = g.add(written(passes_through))
    g.connect(frame.y, frame.u, initial=[1, 2, 3, 4, 5], capacity=9)


def has_long_names(g):
    x = g.input("u" * 300).named("two\nlines " * 9)
    g.output("y", fg.nodes.Sum("+-" * 20)(*[x - x] * 40, name="s" * 200))


def fans_out_widely(g):
    for k, entry in enumerate(fg.nodes.Unstack(40)(g.input("u"))):
        g.output(f"y{k}", entry)


@pytest.mark.parametrize(
    "writer",
    [passes_through, nests_what_has_no_nodes, is_all_loop, has_long_names, fans_out_widely],
)
def test_odd_graphs(writer):
    assert_clean(written(writer))
