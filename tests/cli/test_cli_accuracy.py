"""``flowgraph kalman`` says when rounding has spoilt its result."""

import numpy as np
import pytest

import flowgraph as fg
from flowgraph.cli import kalman, main

TIMES = 1e13 + 0.1 * np.arange(40)
MODELS = {
    "hardly tell": {"A": np.eye(2), "C": [[[1, t]] for t in TIMES], "P0": "diffuse"},
    "so far from its measurement": {"A": 1, "C": 1, "P0": 1e40, "x0": [1e17]},
    "P0 is so large": {"A": np.eye(2), "C": [0.3, 0.7], "P0": 1e26},
}


def complaints(folder, capsys, matrices, *options):
    fg.save(fg.GaussianModel(Q=0, R=1e-4, **matrices), folder / "model.json")
    y = 1 + 0.01 * np.sin(np.arange(40))
    np.savetxt(folder / "data.csv", y, header="y", comments="")
    assert not main(["kalman", str(folder / "model.json"), str(folder / "data.csv"), *options])
    return capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.filterwarnings("always::flowgraph.AccuracyWarning")
@pytest.mark.parametrize("options", [[], ["--smooth"]])
@pytest.mark.parametrize("cause", MODELS)
def test_each_cause_is_named_once_for_all_blocks(cause, options, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(kalman, "ROWS", 16)
    assert complaints(tmp_path, capsys, MODELS[cause], *options).count(cause) == 1


def test_a_sound_result_gives_no_warning(tmp_path, capsys):
    assert not complaints(tmp_path, capsys, {"A": 1, "C": 1, "P0": 1e40})
