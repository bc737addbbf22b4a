"""The backward pass as a graph."""

import numpy as np
import pytest
from slopes import check_gradient
from support import assert_close, normal

import flowgraph as fg
from flowgraph import nodes


def scalars():
    g = fg.Graph("comb")
    x, line = g.state(name="x"), g.state(name="line", length=5)
    x.next = np.tanh(g.parameter("a", 0.5) * x + g.parameter("b", 0.3) * line + g.input("u"))
    line.next = 2 * x
    g.output("loss", x**2)
    return g


def matrices():
    g = fg.Graph("array")
    R = g.state(np.eye(2), name="R")
    row = g.parameter("row", [1.0, 2.0]) * np.exp(1j * g.input("u"))
    R.next = nodes.QR()(np.vstack([g.parameter("A", [[0.5, 0.1], [0, 0.7]]) @ R, row.imag]))[:2]
    g.output("loss", nodes.TriangularSolve()(R.next, np.ones(2)))
    return g


@pytest.mark.slow
@pytest.mark.parametrize("make", [scalars, matrices])
def test_it_gives_the_gradient_also_when_saved(make, engine, tmp_path, rng):
    g, inputs = make(), {"u": normal(rng, 20)}
    back = fg.load(fg.save(fg.backward_pass(g, inputs), tmp_path / "back.json"))
    forward = fg.run(g, inputs, probe=[name for name in back.inputs if name != "d loss"])
    signals = {x: np.ones(20) if x == "d loss" else forward[x][::-1] for x in back.inputs}
    shares = fg.run(back, signals, engine=engine)
    for name, slope in check_gradient(g, inputs).items():
        assert_close(shares[f"d {name}"].sum(0), slope)


def test_a_linear_graph_comes_back_with_its_poles():
    g = fg.Graph()
    x = g.state(name="x")
    x.next = 1.5 * x - 0.7 * x.delay() + g.parameter("offset", 0.0) + g.input("u")
    g.output("loss", x)
    back = fg.backward_pass(g, {"u": np.ones(9)})
    assert (back.inputs, back.outputs) == (("d loss",), ("d offset",))
    assert_close(np.sort_complex(fg.poles(back)), np.sort_complex(np.roots([1, -1.5, 0.7])))


def test_a_run_with_no_period_has_no_graph():
    with pytest.raises(fg.DataError, match="Give more samples"):
        fg.backward_pass(scalars(), {"u": []})
