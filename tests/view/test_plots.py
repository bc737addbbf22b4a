"""Plots, the notebook and the terminal stepper."""

import io

import matplotlib.pyplot as plt
import nbclient
import nbformat
import numpy as np
import pytest
import scipy.signal
from support import ROOT, assert_close, smoother

import flowgraph as fg
from flowgraph import architectures


@pytest.fixture
def ax():
    figure, axes = plt.subplots()
    yield axes
    figure.canvas.draw()
    plt.close(figure)


def test_signals(ax):
    assert fg.plot_signals({"_a$x^$": [[1, 2], [3, 4]], "z": [1j, 2]}, ax=ax) is ax
    assert [line.get_ydata().tolist() for line in ax.lines] == [[1, 3], [2, 4], [0, 2], [1, 0]]
    assert len(ax.get_legend().get_texts()) == 4


def test_an_estimate_in_its_band(ax):
    estimate = fg.kalman_filter(fg.GaussianModel(A=1, C=1, Q=1, R=4, P0="diffuse"), [np.nan, 3])
    fg.plot_estimate(estimate, ax=ax)
    assert_close(ax.lines[0].get_ydata(), [np.nan, 3])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1].round(9)) == {-1, 7}


def test_responses_poles_and_zeros(ax):
    graph = architectures.direct_form([1, 1], [1, -0.5])
    fg.plot_response(graph, kind="magnitude", frequencies=[1.0], ax=ax)
    fg.plot_response(fg.ContinuousSystem(-2, 2), ax=ax)
    fg.plot_poles_zeros(graph, ax=ax)
    magnitude, step, *_, poles, zeros = ax.lines
    assert_close(
        magnitude.get_ydata(), 20 * np.log10(abs(scipy.signal.freqz([1, 1], [1, -0.5], [1.0])[1]))
    )
    assert_close(step.get_ydata(), 1 - np.exp(-2 * step.get_xdata()))
    assert_close([*poles.get_xdata(), *zeros.get_xdata()], [0.5, -1])


def test_a_matrix_and_its_hankel_singular_values(ax):
    T = fg.Realization.from_dense(np.eye(4) + 3 * np.eye(4, k=-3))
    assert [text.get_text() for text in fg.plot_matrix(T, ax=ax).texts] == ["1", "1", "1"]
    assert_close(
        fg.plot_hankel_singular_values(T, ax=ax).lines[-1].get_ydata(), [np.nan, 3, 3, 3, np.nan]
    )


@pytest.mark.slow
def test_objects_show_themselves_in_a_notebook():
    notebook = nbformat.read(ROOT / "examples" / "tour.ipynb", as_version=4)
    cells = nbclient.execute(notebook, timeout=120).cells[1:]
    kinds = [(set(cell.outputs[-1].data) - {"text/plain"}).pop() for cell in cells]
    assert kinds == ["image/svg+xml"] * 2 + ["text/html"] * 2 + ["image/png"] * 3


def test_the_terminal_stepper(monkeypatch, capsys):
    monkeypatch.setattr(
        "sys.stdin",
        io.StringIO("\nn 2\nback\nrun summ\nrun sum\nedge z.inp\nwhat\nnext x\nrun\noutputs\n"),
    )
    simulation = fg.Simulation(smoother(), {"u": [1, 2]})
    fg.step_through(simulation)
    printed = capsys.readouterr().out
    for expected in (
        "[0] #0  z  emit",
        "[3] undid #2",
        "Did you mean 'sum'",
        "sum.out -> z.inp  0.1",
        "no command 'what'",
        "y: [0.1  0.29]",
    ):
        assert expected in printed
    assert len(simulation.trace) == 10
