"""``flowgraph kalman --fit``, and the free entries of a model file."""

import numpy as np
import pandas as pd
import pytest
from support import ROOT, normal

import flowgraph as fg
from flowgraph.cli import kalman, main
from flowgraph.data import nile
from flowgraph.files.toml_models import read_free_model

NILE = str(ROOT / "flowgraph" / "data" / "nile.csv")
LEVEL = {"A": "1", "C": "1", "Q": '"free"', "R": '"free"', "P0": '"diffuse"'}


def written(folder, **changes):
    lines = (f"{key} = {value}" for key, value in (LEVEL | changes).items())
    (folder / "model.toml").write_text("\n".join(lines))
    return folder / "model.toml"


@pytest.mark.slow
def test_the_nile_is_fitted_over_all_blocks_and_then_filtered(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(kalman, "ROWS", 32)
    model, output = ROOT / "examples" / "nile_free.toml", tmp_path / "level.csv"
    assert not main(["kalman", str(model), NILE, "--fit", "-o", str(output)])
    printed = capsys.readouterr().out
    assert printed in (ROOT / "docs" / "command-line.md").read_text("utf-8")
    best = fg.GaussianModel(A=1, C=1, Q=1469.1763, R=15098.518, P0="diffuse")
    expected = fg.kalman_filter(best, np.asarray(nile()[1])).filtered[:, 0]
    np.testing.assert_allclose(pd.read_csv(output)["filtered"], expected, rtol=1e-6)


def test_the_gain_of_a_known_input(tmp_path, capsys, rng):
    u = normal(rng, 40)
    y = 3 * u + normal(rng, 40)
    pd.DataFrame({"u": u, "y": y}).to_csv(tmp_path / "data.csv", index=False)
    model = written(tmp_path, A=0, Q=0, P0=0, D='"free"')
    assert not main(["kalman", str(model), str(tmp_path / "data.csv"), "--inputs", "u", "--fit"])
    rows = dict(line.split()[:2] for line in capsys.readouterr().out.splitlines()[1:3])
    assert float(rows["D"]) == pytest.approx(u @ y / (u @ u), rel=1e-5)


def test_names_starts_and_shared_entries(tmp_path):
    family, first = read_free_model(
        written(
            tmp_path,
            A='[["free 0.5", "free"], [0, 1]]',
            C='[[1, 0], [" Free ", 1]]',
            Q='["free q", "free q = 2e-1"]',
            R='[["free", "free"], ["free", 3]]',
            P0='[inf, "free"]',
        )
    )
    positive = {"q": 0.2, "R[1,1]": 1, "P0[2]": 1}
    assert family.start == {"A[1,1]": 0.5, "A[1,2]": 0, "C[2,1]": 1, "R[1,2]": 0} | positive
    assert family.positive == set(positive)
    assert first.Q.tolist() == [[0.2, 0], [0, 0.2]]
    assert family.build(**family.start | {"R[1,2]": 0.25}).R.tolist() == [[1, 0.25], [0.25, 3]]


@pytest.mark.parametrize(
    ("changes", "options", "code", "message"),
    [
        ({}, [], 1, "marks 'Q', 'R' as free. Add --fit"),
        ({"Q": 1, "R": 1}, ["--fit"], 2, "nothing is free"),
        ({"Q": '"free 1,5"'}, ["--fit"], 1, "Q holds 'free 1,5'. Write"),
        ({"Q": '"free 1e999"'}, ["--fit"], 1, "Q holds 'free 1e999'"),
        ({"Q": '"fre"'}, ["--fit"], 1, 'or "free" to fit one'),
        ({"Q": '"free -1"'}, ["--fit"], 1, "the variance Q starts at -1"),
        ({"Q": '"free q 1"', "R": '"free q 2"'}, ["--fit"], 1, "starts at 1.0 and at 2.0"),
        ({"R": '[[1, "free"], [0, 1]]'}, ["--fit"], 1, "mark both alike"),
    ],
)
def test_mistakes(changes, options, code, message, tmp_path, capsys):
    assert main(["kalman", str(written(tmp_path, **changes)), NILE, *options]) == code
    assert message in capsys.readouterr().err
