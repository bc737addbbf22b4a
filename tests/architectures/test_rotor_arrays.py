"""An array of rotors: what it is made of, and what it tells the replay."""

import numpy as np
import pytest
from support import assert_close

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.architectures.orthogonal import at_level
from flowgraph.nodes.rotor import Pivot

FORMS = [nodes.QR, nodes.QL, nodes.RQ, nodes.LQ]


def others(graph):
    """The names of the nodes that are no rotor, and no switch behind one."""
    kinds = (nodes.Rotor, Pivot)
    return [name for name, placed in graph.nodes.items() if not isinstance(placed.node, kinds)]


def test_the_three_rotor_step_is_five_nodes():
    assert list(architectures.three_rotor_step().nodes) == "rows first second third matrix".split()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("echelon", [False, True])
def test_an_array_is_its_rotors_and_two_ends(form, echelon, rng, tmp_path):
    block = form(q=True, along=True, echelon=echelon)
    array = at_level(block, "rotor", np.ones((3, 3), bool), 3)
    assert others(array) == ["columns" if form.on_columns else "rows", "matrix"]
    inputs = {name: rng.standard_normal((2, 3, 3)) for name in ("inp", "along")}
    inputs |= {"floor": [[0, 0, 0], [0, 9, 0]]} if echelon else {}
    whole = fg.Graph()
    for wire in block(*map(whole.input, inputs)):
        whole.output(wire.port, wire)
    found, expected = (
        fg.run(fg.load(fg.save(array, tmp_path / "a.json")), inputs),
        fg.run(whole, inputs),
    )
    assert list(found) == list(expected)
    for name in ("out", "along_out", "q"):
        assert_close(found[name], expected[name])


@pytest.mark.parametrize("form", FORMS)
def test_the_noted_turns_are_the_entries_that_a_rotor_reads(form, rng):
    matrix = rng.standard_normal((3, 4))
    array = at_level(form(), "rotor", np.ones((3, 4), bool))
    simulation = fg.Simulation(array, {"inp": [matrix]})
    simulation.run()
    steps = {name: iter(turns) for name, turns in array.geometry.turns.items()}
    for firing in simulation.trace:
        if firing.node in steps:
            for port, at in zip("ba", next(steps[firing.node]), strict=True):
                if at is not None:
                    assert firing.consumed[port][0] == matrix[at]
                    matrix[at] = firing.produced[f"{port}_out"][0]
    np.testing.assert_array_equal(matrix, simulation.outputs["out"][0])


@pytest.mark.parametrize(("inp", "along"), [((3, 2), (3, 1)), ((2, 2), (2, 3))])
def test_an_array_refuses_another_size(inp, along):
    array = at_level(nodes.QR(along=True), "rotor", np.ones((2, 2), bool), 1)
    with pytest.raises(fg.FlowgraphError, match="wired"):
        fg.run(array, {"inp": [np.ones(inp)], "along": [np.ones(along)]})
