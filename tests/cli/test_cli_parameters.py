"""Parameters are set, and inner signals watched, from the command line."""

import io
import sys

import numpy as np
import pytest
from scipy.signal import lfilter

import flowgraph as fg
from flowgraph.cli import main


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    leak = fg.Graph("leak")
    x = leak.state(0.0, name="x")
    x.next = leak.parameter("r", 0.5) * x + leak.input("u")
    leak.output("y", 2 * x)
    g = fg.Graph("outer")
    w = g.add(leak, g.input("u"), name="plant").y.named("w")
    g.output("y", g.parameter("mix", [1.0, 1.0]) * w)
    fg.save(g, "g.json")


@pytest.mark.parametrize("settings", ["r=-0.9 mix=[2,3]", "plant/r=-9e-1 mix=2,3"])
def test_parameters_and_probes(settings, engine, capsys):
    options = [word for each in settings.split() for word in ("--parameter", each)]
    line = f"run g.json --values u=1,0,2,0 --probe w,plant/x --engine {engine}"
    assert main([*line.split(), *options]) == 0
    header, *rows = capsys.readouterr().out.split()
    x = lfilter([0, 1], [1, 0.9], [1, 0, 2, 0])
    assert header == "y_0,y_1,w,plant/x"
    np.testing.assert_allclose(np.loadtxt(rows, delimiter=","), np.outer(x, [4, 6, 2, 1]))


def test_the_stepper_takes_parameters_too(capsys, monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.StringIO("next 100\n"))
    assert main("step g.json --values u=1,0 --parameter mix=[123,1]".split()) == 0
    assert "246" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--parameter mixx=1", "Did you mean 'mix'?"),
        ("--parameter r=1 --parameter plant/r=2", "given twice"),
        ("--parameter r=0,9", "has shape (), and is given shape (2,)"),
        ("--parameter r=high", "cannot read"),
        ("--parameter mix=[1,2],3", "different lengths"),
        ("--probe nothing", "'nothing', which is no signal"),
    ],
)
def test_a_mistake_is_one_of_usage(options, words, capsys):
    assert main(["run", "g.json", "--values", "u=1", *options.split()]) == 2
    assert words in capsys.readouterr().err
