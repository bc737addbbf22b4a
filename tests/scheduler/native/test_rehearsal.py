"""A print or a draw counts only in a branch that is taken."""

import logging
import sys
import types

import numpy as np
import pytest
from support import apply, assert_close, wrap

import flowgraph as fg

DEBUG = False
X = np.linspace(0, 1, 5)


class Plant:
    def __init__(self, noise):
        self.noise, self.rng = noise, np.random.default_rng(0)

    def step(self, x):
        return 2 * x + (self.noise * self.rng.normal() if self.noise else 0.0)


def double(x, verbose=False):
    if verbose:
        print(x)
    if DEBUG:
        logging.debug("doubling")
    return 2 * x


SETTINGS = types.SimpleNamespace(random=2.0, save=False)
DOUBLING = [
    lambda x: double(x),
    lambda x: sum(double(x / 2) for _ in range(2)),
    Plant(0.0).step,
    lambda x: np.multiply(SETTINGS.random, x) + SETTINGS.save,
]


@pytest.mark.parametrize("function", DOUBLING)
def test_what_is_switched_off_compiles(function):
    tracer = sys.gettrace()
    assert_close(apply(fg.node(function), "native", x=X)["out"], 2 * X)
    assert sys.gettrace() is tracer


@pytest.mark.parametrize("function", DOUBLING)
def test_the_extended_filter_compiles_it_too(function):
    plant = (lambda x: x, function)
    found = fg.extended_kalman_filter(plant, X, Q=1, R=1, P0=1, x0=[0.0], engine="native")
    expected = fg.kalman_filter(fg.GaussianModel(A=1, C=2, Q=1, R=1, P0=1), X)
    assert_close(found.filtered, expected.filtered)


def test_a_print_that_is_switched_on_prints_once_for_each_sample(capsys):
    found = fg.run(wrap(fg.node(lambda x: double(x, verbose=True))), {"x": np.ones(2000)})
    assert "through 'print'" in found.reason
    assert capsys.readouterr().out == "1.0\n" * 2000


def test_noise_that_is_switched_on_between_blocks_is_drawn():
    plant, zeros = Plant(0.0), np.zeros(2000)
    stream = fg.Stream(wrap(fg.node(plant.step)))
    assert stream.feed({"x": zeros}).engine == "native"
    plant.noise = 1.0
    assert_close(stream.feed({"x": zeros})["out"], np.random.default_rng(0).normal(size=2000))


def test_a_branch_that_only_a_later_firing_takes_is_searched_too():
    rng = np.random.default_rng(0)
    node = fg.node(lambda x: x + rng.normal() if x.ndim else x)
    g = fg.Graph()
    g.output("y", node(np.ones(2) * node(g.input("u"))))
    with pytest.raises(fg.EngineError, match="draws values from 'rng'"):
        fg.run(g, {"u": X}, engine="native")


def test_a_draw_that_the_data_decides_on_stays_on_tokens():
    rng, x = np.random.default_rng(0), np.r_[np.zeros(2000), 1.0]
    found = fg.run(wrap(fg.node(lambda x: rng.normal() if x > 0 else x)), {"x": x})
    assert found["out"][-1] == np.random.default_rng(0).normal()
