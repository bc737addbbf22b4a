"""Where the parts of a graph without places come to stand."""

import itertools

import numpy as np
import pytest
from everyday_graphs import (
    biquad_form_one,
    fir,
    givens,
    lattice,
    pendulum,
    pid,
    resonator,
    smoother,
    triangle,
    written,
)
from picture_rules import faults, is_square, misjoined, scene_of, segments_of

import flowgraph as fg
from flowgraph import architectures


def of_kind(scene, *kinds):
    return [shape for shape in scene.shapes if shape.kind in kinds]


def terminal(scene, name):
    return next(shape for shape in of_kind(scene, "terminal") if shape.text == name)


@pytest.mark.parametrize("writer", [smoother, resonator, biquad_form_one, fir, pendulum, pid])
def test_the_forward_path_is_one_straight_line(writer):
    graph = written(writer)
    scene = scene_of(graph)
    first, last = terminal(scene, graph.inputs[0]).centre, terminal(scene, "y").centre
    assert first.imag == last.imag
    pieces = [
        (start.real, end.real)
        for _, start, end in segments_of(scene)
        if start.imag == end.imag == first.imag
    ]
    assert all(start < end for start, end in pieces)
    pieces += [
        (x.box.low.real, x.box.high.real) for x in scene.shapes if x.centre.imag == first.imag
    ]
    for x in np.arange(first.real, last.real):
        assert any(start <= x <= end for start, end in pieces)


@pytest.mark.parametrize(("direction", "way"), [("LR", 1), ("RL", -1)])
def test_feedback_returns_beneath_with_its_symbols_turned(direction, way):
    scene = scene_of(written(resonator))
    scene = scene if direction == "LR" else scene.mirrored()
    returning = of_kind(scene, "gain", "delay")
    assert len(returning) == 4
    for shape in returning:
        assert shape.heading == -way
        assert shape.centre.imag > terminal(scene, "u").centre.imag


def test_a_tapped_delay_line_is_a_ladder_without_crossings():
    scene = scene_of(written(fir, 6))
    assert len({shape.centre.imag for shape in of_kind(scene, "delay")}) == 1
    sums = {shape.centre.real for shape in of_kind(scene, "sum")}
    assert sum(gain.centre.real in sums for gain in of_kind(scene, "gain")) == 4


def test_streamed_rotors_stand_on_rails():
    scene = scene_of(written(givens))
    rotors, rings = of_kind(scene, "rotor"), of_kind(scene, "partner")
    assert len({shape.centre.imag for shape in rotors + rings}) == 4
    assert [x.centre.real for x in rotors] == [x.centre.real for x in rings]
    assert all(len(line.points) == 2 for line in scene.lines)


def test_a_systolic_array_without_places_is_a_triangle():
    rotors = of_kind(scene_of(written(triangle)), "rotor")
    xs, ys = (sorted({part(x.centre) for x in rotors}) for part in (np.real, np.imag))
    cells = [(ys.index(x.centre.imag), xs.index(x.centre.real)) for x in rotors]
    assert cells == list(itertools.combinations_with_replacement(range(3), 2))


@pytest.mark.parametrize(
    ("graph", "diagonals"),
    [(architectures.fft(8), 24), (written(lattice), 6)],
    ids=["fft", "lattice"],
)
def test_only_the_crossing_wires_of_butterflies_slant(graph, diagonals):
    scene = scene_of(graph)
    assert sum(not is_square(start, end) for _, start, end in segments_of(scene)) == diagonals
    assert faults(scene, may_slant=True) + misjoined(graph, scene) == []


def test_two_parts_in_one_place_are_parted():
    graph = written(smoother)
    for name in graph.nodes:
        graph.place(name, 1, 1)
    assert faults(scene_of(graph)) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "level"),
    [("kalman_predictor", "block"), ("kalman_predictor", "rotor"), ("kalman", "block")],
)
def test_a_filter_of_two_states_fits_a_screen_when_fully_opened(name, level):
    model = fg.GaussianModel(A=[[1, 1], [0, 1]], C=[[1, 0]], Q=np.eye(2), R=1, P0=np.eye(2))
    svg = fg.draw(getattr(architectures, name)(model, level=level), depth=9).svg
    width, height = (
        int(svg.partition(f'{side}="')[2].partition("pt")[0]) for side in ("width", "height")
    )
    assert width <= 1600
    assert height <= 1000


@pytest.mark.parametrize("depth", [0, 1])
def test_the_outputs_of_a_nested_graph_stand_right_at_its_ports(depth):
    inner, graph = fg.Graph("powers"), fg.Graph()
    u = inner.input("u")
    for k in range(2, 6):
        inner.output(f"y{k}", u**k)
    for wire in inner(graph.input("u")):
        graph.output(wire.port, wire)
    scene = scene_of(graph, depth=depth)
    assert all(len(line.points) == 2 for line in scene.lines if line.key[0] == ())
    assert faults(scene) + misjoined(graph, scene) == []


def test_rotors_stay_on_their_rails_while_tokens_pass():
    simulation = fg.Simulation(architectures.three_rotor_step(), {"pre": [np.ones((3, 2))]})
    for _ in range(3):
        simulation.step()
        assert fg.draw(simulation).dot.source.count("class=partner") == 3
