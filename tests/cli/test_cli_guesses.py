"""The command never takes a header, a time or a total for a measurement."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

import flowgraph as fg
from flowgraph.cli import main


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.toml").write_text("A = 1\nC = 1\nQ = 1\nR = 1\nP0 = 1\n")
    fg.save(fg.architectures.direct_form([1, 1]), "g.json")
    fg.save(fg.architectures.norm_filter(), "norm.json")


@pytest.mark.parametrize(
    ("command", "table", "message"),
    [
        ("kalman m.toml", "Month,2023\nJan,1\nFeb,3\n", "could be years"),
        ("kalman m.toml", "year,flow\n2020,1 m\n2021,2 m\n", "no column of plain numbers"),
        ("run g.json", "year,u\n2020,5%\n2021,6%\n", "'5%'"),
        ("run g.json", "year,rate\n2020,5%\n2021,6%\n", "no column for the input"),
        ("kalman m.toml", "Date,Flow\n01-Jan-24,1\n02-Jan-24,2\nTotal,3\n", "line 4"),
    ],
)
def test_a_doubtful_table_is_refused(command, table, message, capsys):
    Path("d.csv").write_text(table)
    assert main([*command.split(), "d.csv"])
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("table", ["time (s),Temp\n0.1,1\n0.2,2\n", "Jan,2010\nFeb,1995\n"])
def test_the_one_measurement_is_found(table, capsys):
    Path("d.csv").write_text(table)
    assert main(["kalman", "m.toml", "d.csv"]) == 0
    assert "filtered 2 rows" in capsys.readouterr().out


def test_a_users_node_that_takes_one_channel_gets_that_advice_too(capsys):
    Path("g.py").write_text(
        "import flowgraph as fg\ng = fg.Graph()\n"
        "g.output('y', g.add(fg.node(lambda x: x if x > 0 else -x), g.input('u')).out)"
    )
    wavfile.write("s.wav", 8000, np.float32([[1, 5], [2, 5]]))
    assert main(["run", "g.py", "s.wav"]) == 1
    assert "--input 'u=s[0]'" in capsys.readouterr().err


def test_the_advice_for_vectors_names_a_column_that_was_read(capsys):
    Path("d.csv").write_text("t,a,b\n0,1,2\n")
    assert main(["run", "norm.json", "d.csv", "--input", "x=b,a"]) == 1
    assert "--input x=b." in capsys.readouterr().err


def test_the_advice_for_a_stereo_file_works(capsys):
    wavfile.write("s.wav", 8000, np.float32([[3, 5], [4, 5]]))
    assert main(["run", "norm.json", "s.wav"]) == 1
    assert "--input 'x=s[0]'" in capsys.readouterr().err
    assert main(["run", "norm.json", "s.wav", "--input", "x=s[0]"]) == 0
    assert capsys.readouterr().out == "norm\n3.0\n5.0\n"
