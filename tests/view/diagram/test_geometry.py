"""Every picture is square and clean, and its wires join what the graph joins."""

import pytest
from everyday_graphs import WRITERS, written
from picture_rules import faults, misjoined, scene_of
from tangles import tangle

from flowgraph.view.diagram.scene import Label

OPTIONS = [{}, {"classical": True}, {}, {"leaves_room": True, "all_names": True}]


def assert_clean(graph, *, may_slant=False, **options):
    scene = scene_of(graph, **options)
    assert faults(scene, may_slant=may_slant) + misjoined(graph, scene) == []


@pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)
def test_everyday_graphs(writer):
    assert_clean(written(writer), may_slant=writer.__name__ == "lattice")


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
