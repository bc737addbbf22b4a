"""An output that cannot be written is named, and nothing is lost or left behind."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest

import flowgraph as fg
from flowgraph.cli import main

resource = pytest.importorskip("resource", reason="needs the limits and signals of POSIX")

HANGS_UP = """\
import signal
import flowgraph as fg

@fg.node
def hang_up(x):
    signal.raise_signal(signal.SIGHUP)
    return x

g = fg.Graph()
g.output("y", g.add(hang_up, g.input("u")).out)
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("m.toml").write_text("A = 1\nC = 1\nQ = 1\nR = 1\nP0 = 1\n")
    Path("hangs_up.py").write_text(HANGS_UP)
    fg.save(fg.architectures.direct_form([1]), "g.json")
    np.save("u.npy", np.ones(20_000))


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.parametrize(
    "line",
    [
        "run g.json u.npy -o out.csv",
        "kalman m.toml u.npy -o new.csv --plot out.svg",
        "draw g.json -o out.svg",
        "replay g.json --values u=1 -o out.html",
    ],
)
def test_a_read_only_output_is_refused(line, capsys):
    path = Path(line.split()[-1])
    path.write_text("precious")
    path.chmod(0o444)
    before = contents()
    assert main(line.split()) == 1
    assert f"{path}: the file is read-only" in capsys.readouterr().err
    assert contents() == before


def test_save_leaves_a_read_only_file_alone():
    os.chmod("g.json", 0o444)
    before = contents()
    with pytest.raises(PermissionError, match=r"g\.json"):
        fg.save(fg.architectures.norm_filter(), "g.json")
    assert contents() == before


@pytest.mark.parametrize("name", ["out.csv", "out.npy", "out.wav", "out.mat"])
def test_a_disk_without_room_is_named(name, capsys):
    Path(name).write_text("precious")
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, limits[1]))
    try:
        code = main(["run", "g.json", "u.npy", "--rate", "8000", "-o", name])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert code == 1
    assert f"{name}: File too large. Make room" in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize(("handler", "code"), [(signal.SIG_DFL, 130), (signal.SIG_IGN, 0)])
def test_a_hang_up_leaves_no_draft_and_spares_a_command_under_nohup(handler, code):
    names, previous = set(contents()), signal.signal(signal.SIGHUP, handler)
    try:
        assert main("run hangs_up.py --values u=1 -o out.csv".split()) == code
        assert signal.getsignal(signal.SIGHUP) == handler
    finally:
        signal.signal(signal.SIGHUP, previous)
    assert set(contents()) - names == (set() if code else {"out.csv"})
