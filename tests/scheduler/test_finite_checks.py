"""``check_finite=True`` names the first signal that is infinite or NaN, and changes nothing else."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import flowgraph as fg
from flowgraph import nodes


def test_an_unstable_loop_is_reported_where_it_overflows(engine):
    g = fg.Graph()
    x = g.state(np.ones(2))
    x.next = nodes.Gain(2.0**10)(x, name="unstable")
    g.output("y", np.tanh(x))
    assert np.isfinite(fg.run(g, steps=200, engine=engine)["y"]).all()
    with pytest.raises(fg.DataError, match=r"^unstable.out \(test_finite_checks.py.*firing 102:"):
        fg.run(g, steps=200, engine=engine, check_finite=True)


@pytest.mark.parametrize(("bad", "culprit"), [(-1, "sqrt.out"), (np.nan, "u")])
def test_the_cause_is_named_and_not_its_effects(bad, culprit, engine):
    g = fg.Graph()
    g.output("y", nodes.Downsample(2)(2 * np.sqrt(g.input("u")) + 1))
    u = np.where(np.arange(40) == 30, bad, 1)
    with pytest.raises(fg.DataError, match=rf"^{culprit} .*firing 30:"):
        fg.run(g, {"u": u}, engine=engine, check_finite=True)
    with pytest.raises(fg.DataError, match=rf"^in run 1 of the batch: {culprit} .*firing 30:"):
        fg.run(g, {"u": [np.ones(40), u]}, engine=engine, batch=True, check_finite=True)


def test_a_finite_run_gives_the_same():
    class Positives(fg.Node):
        def choose(self, state):
            return "look" if state is None else "give"

        @fg.function
        def look(self, state, inp):
            return inp if inp > 0 else None

        @fg.function(writes="out")
        def give(self, state):
            return None, state

    g = fg.Graph()
    u = g.input("u")
    g.output("y", g.parameter("k", 2.0) * Positives()(u).delay() + nodes.Count())
    g.output("unwanted", np.log(u))
    inputs = {"u": [1, -1, 2, 3, -4]}
    checked = fg.run(g, inputs, outputs=["y"], check_finite=True)
    assert_array_equal(checked["y"], [0, 3, 6])
