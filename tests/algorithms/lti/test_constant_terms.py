"""A constant term is never left out of an analysis in silence."""

import numpy as np
import pytest
from support import assert_close

import flowgraph as fg
from flowgraph import nodes


def lag(term):
    g = fg.Graph()
    x = g.state()
    x.next = 0.5 * x + g.input("u") + term(g)
    g.output("y", x)
    return g


@pytest.mark.parametrize("call", [fg.dc_gain, fg.poles, fg.transpose, fg.Realization.from_graph])
@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda g: g.parameter("b", 1.0), "adds a constant"),
        (lambda g: g.parameter("k", 2.0) * g.parameter("b", 0.0), "adds a parameter.*: 'b'\\."),
        (lambda g: g.parameter("b", 1.0) - 1, "adds a parameter"),
        (lambda g: np.sum(g.parameter("b", np.zeros(2))).delay(3), "adds a parameter"),
        (lambda g: g.parameter("b", 1.0).delay(), "takes in a constant"),
        (lambda g: g.add(nodes.Constant(1.0)).out.delay(100), "takes in a constant"),
        (lambda g: g.add(nodes.Step(at=5)).out, "make it an input"),
    ],
)
def test_it_is_refused(term, message, call):
    with pytest.raises(fg.GraphError, match=message):
        call(lag(term))


def test_sampling_does_not_drop_a_parameter_that_is_zero():
    g = fg.Graph()
    x = g.add(nodes.Integrator(0.0))
    g.connect(g.input("u") + g.parameter("load", 0.0), x.inp)
    g.output("y", x.out)
    with pytest.raises(fg.GraphError, match="'load'"):
        fg.discretize(g, 0.1)


def test_the_advice_works():
    assert_close(fg.dc_gain(lag(lambda g: g.input("b"))), [[2, 2]])
    offset = lag(lambda g: g.parameter("b", 0.0))
    assert_close(fg.dc_gain(fg.linearize(offset, at={"u": 0.0})), [[2]])
