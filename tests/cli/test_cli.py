"""The ``flowgraph`` command, as a person uses it."""

import csv
import io
import os
import random
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy import signal
from scipy.io import loadmat, wavfile
from support import ROOT

import flowgraph as fg
from flowgraph.cli import kalman, main, run
from flowgraph.cli.parser import parse
from flowgraph.files.toml_models import read_model

NILE = f"{ROOT.as_posix()}/examples/nile.toml", f"{ROOT.as_posix()}/flowgraph/data/nile.csv"
CART = 'A = [[1, 1], [0, 1]]\nB = [0.5, 1]\nC = [1, 0]\nQ = [0.1, 0.01]\nR = 4\nP0 = "diffuse"\n'
LEVEL = "A = 1\nC = 1\nQ = 1\nR = 4\nP0 = 10\n"
GRAPHS = """\
import flowgraph as fg
from flowgraph import architectures, nodes

print("loading")
lowpass = architectures.direct_form([0.1], [1, -0.9])

def chain(node):
    g = fg.Graph("chain")
    g.output("y", g.add(node, g.input("u"), name="it").out)
    return g

@fg.node
def cube(x):
    return x**3

@fg.node(reads={"x": 2})
def halve(x):
    return x[0]

@fg.node
def fussy(x):
    if x > 2:
        raise KeyboardInterrupt if x == 130 else RuntimeError("too large")
    return x

def cubed(): return chain(cube)
def halved(): return chain(halve)
def failing(): return chain(fussy)
def forgetful(): chain(cube)

def both():
    g = fg.Graph("both")
    u = g.input("u")
    g.output("slow", g.add(halve, u).out)
    g.output("fast", 2 * u)
    return g

def ones():
    g = fg.Graph("ones")
    g.output("y", g.add(nodes.Constant(1.0)).out)
    return g

def stuck():
    g = fg.Graph("stuck")
    gain = g.add(nodes.Gain(0.5))
    y = g.input("u") + gain.out
    g.connect(y, gain.inp)
    g.output("y", y)
    return g

if __name__ == "__main__":
    raise SystemExit("the main part ran")
"""


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    write("g.py", GRAPHS)
    write("cart.toml", CART)
    write("level.toml", LEVEL)
    write(
        "log.csv",
        "date,Position,force\n2024-01-01,1,0\n2024-01-02,,1\n2024-01-03,4,0\n2024-01-04,7,2\n",
    )


@pytest.fixture
def command(capsys):
    def call(line, *more, code=0):
        found = main([*line.split(), *more])
        printed = capsys.readouterr()
        assert found == code, printed.err
        return printed.err if code else printed.out

    return call


def write(name, text):
    Path(name).write_text(text, "utf-8")


def table(name):
    with open(name, encoding="utf-8-sig", newline="") as file:
        return {column[0]: list(column[1:]) for column in zip(*csv.reader(file), strict=True)}


def numbers(name, *columns):
    return np.array([table(name)[column] for column in columns], float).T


def test_the_nile(command):
    printed = command("kalman --columns FLOW -o out.csv --plot out.png", *NILE)
    assert printed == "filtered 100 rows of 'flow'\nlog-likelihood: -641.585578\n"
    assert list(table("out.csv")) == ["year", "filtered", "filtered_std"]
    first = [1871, 1120 * 1e7 / (1e7 + 15099), (1 / 1e7 + 1 / 15099) ** -0.5]
    np.testing.assert_allclose(numbers("out.csv", "year", "filtered", "filtered_std")[0], first)
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize("model", ["cart.toml", "cart.json"])
@pytest.mark.parametrize("kind", ["filtered", "smoothed"])
def test_inputs_gaps_and_dates_across_blocks(command, monkeypatch, model, kind):
    monkeypatch.setattr(kalman, "ROWS", 3)
    cart = fg.GaussianModel(
        A=[[1, 1], [0, 1]], B=[0.5, 1], C=[1, 0], Q=np.diag([0.1, 0.01]), R=4, P0="diffuse"
    )
    if model == "cart.json":
        fg.save(cart, model)
    expected = fg.kalman_smoother(cart, [1, np.nan, 4, 7], u=[0, 1, 0, 2])
    smooth = "--smooth" * (kind == "smoothed")
    printed = command(f"kalman {model} log.csv --inputs force -o out.csv --plot p.svg {smooth}")
    assert "4 rows of 'Position', with 1 missing value" in printed
    assert f"{expected.loglikelihood:.6f}" in printed
    assert table("out.csv")["date"] == table("log.csv")["date"]
    np.testing.assert_allclose(
        numbers("out.csv", f"{kind}_0", f"{kind}_1"), getattr(expected, kind)
    )
    np.testing.assert_allclose(
        numbers("out.csv", f"{kind}_std_0", f"{kind}_std_1") ** 2,
        np.diagonal(getattr(expected, f"{kind}_cov"), 0, 1, 2),
    )


def test_a_channel_of_a_wav_to_each_format(command):
    sound = np.random.default_rng(0).uniform(-0.5, 0.5, (20, 2)).astype("f4")
    wavfile.write("s.wav", 8000, sound)
    expected = fg.kalman_filter(read_model(Path("level.toml")), sound[:, 1]).filtered[:, 0]
    assert "'s[0]', 's[1]'" in command("kalman level.toml s.wav", code=2)
    for suffix in ("npy", "mat", "wav"):
        command(f"kalman level.toml s.wav --columns s[1] -o out.{suffix}")
    np.testing.assert_allclose(np.load("out.npy"), expected)
    np.testing.assert_allclose(loadmat("out.mat")["filtered"].ravel(), expected)
    assert wavfile.read("out.wav")[0] == 8000


@pytest.mark.slow
def test_memory_does_not_grow_with_the_file(command, monkeypatch):
    monkeypatch.setattr(kalman, "ROWS", 4096)
    peaks = []
    for rows in (20_000, 20_000, 400_000):
        np.save("y.npy", np.ones(rows))
        tracemalloc.start()
        command("kalman level.toml y.npy -o out.npy")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 8 * 400_000 / 2


def test_a_long_plot_is_thinned_evenly():
    from flowgraph.cli.kalman_plot import Plot

    plot = Plot(read_model(Path("level.toml")), "filtered")
    for part in np.array_split(np.arange(30_000.0)[:, None], 7):
        plot.add(part, part, part, {})
    np.testing.assert_array_equal(plot.kept["y"][:, 0], np.arange(0, 30_000, 8))


@pytest.mark.parametrize("steps", [None, 2, 3, 7])
def test_run_keeps_its_state_and_the_dates_across_blocks(command, monkeypatch, steps):
    monkeypatch.setattr(run, "ROWS", 3)
    write("in.csv", "when,t,v\n" + "".join(f"2024-01-1{k},{k},{k * k}\n" for k in range(10)))
    command("run g.py:lowpass -o out.csv in.csv --input u=v" + f" --steps {steps}" * bool(steps))
    expected = signal.lfilter([0.1], [1, -0.9], np.arange(10.0) ** 2)[:steps]
    np.testing.assert_allclose(numbers("out.csv", "y")[:, 0], expected)
    for name in ("when", "t"):
        assert table("out.csv")[name] == table("in.csv")[name][:steps]


def test_run_prints_only_its_table(command, monkeypatch):
    assert command("run g.py:cubed --values u=1,-2").split() == ["y", "1.0", "-8.0"]
    assert command("run g.py:cubed --values u=[1,2],[3,4]").split()[2] == "27.0,64.0"
    assert command("run g.py:cubed log.csv --input u=force,force").split()[-1].endswith(",8.0,8.0")
    monkeypatch.setattr(run, "ROWS", 2)
    assert command("run g.py:ones --steps 5").split() == ["y"] + ["1.0"] * 5


def test_a_change_of_rate_keeps_neither_the_dates_nor_the_rate(command):
    with pytest.warns(UserWarning, match="'date' cannot be carried"):
        run.run(parse("run g.py:halved log.csv --input u=force -o out.csv".split()))
    assert list(table("out.csv")) == ["y"]
    wavfile.write("s.wav", 8000, np.zeros(8, "f4"))
    assert "--rate" in command("run g.py:halved s.wav -o out.wav", code=2)
    command("run g.py:both s.wav -o out.wav --outputs slow --rate 4000")
    rate, sound = wavfile.read("out.wav")
    assert (rate, len(sound)) == (4000, 4)


@pytest.mark.slow
def test_a_saved_graph_with_nodes_of_ones_own(command):
    save = "import flowgraph as fg, g; fg.save(g.cubed(), 'cubed.json')"
    subprocess.run([sys.executable, "-c", save], check=True, capture_output=True)
    assert "--nodes" in command("run cubed.json --values u=2", code=1)
    assert command("run cubed.json --values u=2 --nodes g.py").split() == ["y", "8.0"]
    assert command("kalman cubed.json log.csv", code=1).endswith("Give a saved GaussianModel.\n")


def test_draw_step_replay_and_analyze(command, monkeypatch):
    assert "<svg" in command("draw g.py")
    command("draw g.py:lowpass --view classical -o g.pdf")
    assert Path("g.pdf").read_bytes().startswith(b"%PDF")
    command("replay g.py:cubed log.csv --input u=force --window 1 3 -o g.html")
    assert "cube" in Path("g.html").read_text("utf-8")
    monkeypatch.setattr(sys, "stdin", io.StringIO("next\nback\n"))
    assert "undid #0  it  cube  takes x=2  gives out=8" in command("step g.py:cubed --values u=2")
    report = fg.analyze(fg.architectures.direct_form([0.1], [1, -0.9]), latency={fg.nodes.Gain: 7})
    assert command("analyze g.py:lowpass --latency Gain=7") == f"{report}\n"
    fg.save(fg.architectures.norm_filter(), "norm.xml")
    assert "rotor" in command("analyze norm.xml")


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("kalman level.toml log.csv", 2, "would get 2: 'Position', 'force'. Name 1 with --columns"),
        ("kalman level.toml log.csv --columns positon", 2, "'Position'"),
        ("kalman level.toml log.csv --columns date", 1, "date"),
        ("kalman level.toml log.csv --inputs force", 2, "neither B nor D"),
        ("kalman cart.toml log.csv", 2, "--inputs"),
        ("kalman cart.toml log.csv --inputs position", 1, "'Position' in row 2"),
        ("kalman log.csv cart.toml", 2, "model first"),
        ("kalman none.toml log.csv", 1, "none.toml: there is no such file"),
        ("kalman level.toml none.csv", 1, "none.csv"),
        ("kalman level.toml log.csv --plot p.bmp", 2, ".png"),
        ("kalman level.toml log.csv --plot none/p.png", 2, "no folder none"),
        ("kalman level.toml log.csv --smoth", 2, "flowgraph kalman --help"),
        ("run g.py:lowpas", 2, "Did you mean 'lowpass'?"),
        ("run g.py:lowpass", 2, "--values u=1,2,3"),
        ("run g.py:lowpass log.csv", 2, "--input u=COLUMN"),
        ("run g.py:lowpass --values x=1", 2, "no input 'x'"),
        ("run g.py:lowpass --values u=1 --values u=2", 2, "twice"),
        ("run g.py:lowpass --values u=one", 2, "cannot read the samples"),
        ("run g.py:lowpass --values u=1 --steps -1", 2, "whole number"),
        ("run g.py:cubed --values u=1,[1,2]", 1, "change shape"),
        ("run g.py:both --values u=1,2", 2, "'slow' has 1, 'fast' has 2"),
        ("run g.py:ones", 1, "--steps N"),
        ("run g.py:forgetful", 1, "returns a value that is None"),
        ("run g.py:chain", 1, "argument: 'node'"),
        ("run g.py:failing --values u=1,3", 1, "too large"),
        ("run g.py:failing --values u=1,130", 130, "interrupted"),
        ("run g.py:stuck --values u=1", 1, "g.py:"),
    ],
)
def test_a_mistake_gives_one_message_and_loses_nothing(line, code, words, capsys):
    write("out.csv", "precious")
    before = set(os.listdir())
    assert main([*line.split(), "-o", "out.csv"]) == code
    printed = capsys.readouterr()
    assert words in printed.err
    assert printed.err.count("flowgraph: ") == 1
    assert "raceback" not in printed.err
    assert not printed.out
    assert Path("out.csv").read_text() == "precious"
    assert set(os.listdir()) == before


def test_a_fault_late_in_a_file_leaves_both_outputs_whole(command, monkeypatch):
    monkeypatch.setattr(kalman, "ROWS", 2)
    np.save("y.npy", [1, 2, 3, 4, np.inf])
    write("out.csv", "table")
    write("out.svg", "picture")
    assert "row 5" in command("kalman level.toml y.npy -o out.csv --plot out.svg", code=1)
    assert (Path("out.csv").read_text(), Path("out.svg").read_text()) == ("table", "picture")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("x = 1\ndef g(:\n", "bad.py, line 2: SyntaxError"),
        ("def g():\n    return 1 / 0\n", "bad.py, line 2: ZeroDivisionError"),
        ("import sys\nsys.exit(0)\n", "bad.py, line 2: it exits"),
        ("import flowgraph as fg\n\nfg.Graph().add(3)\n", "bad.py, line 3: "),
        ("g = 3\n", "bad.py:g is of type int"),
    ],
)
def test_a_mistake_in_python_names_its_line(command, source, words):
    write("bad.py", source)
    assert words in command("draw bad.py:g", code=1)
    with pytest.raises(fg.DataError):
        main(["draw", "bad.py:g", "--traceback"])


def test_analyze_fails_on_a_deadlock(command):
    assert "deadlocks" in command("analyze g.py:stuck", code=1)


def test_an_input_is_never_overwritten(command):
    os.link("log.csv", "same.csv")
    for name in ("log.csv", "./log.csv", "same.csv"):
        assert "overwrite" in command(f"kalman level.toml log.csv --columns 2 -o {name}", code=2)
        assert "overwrite" in command(f"run g.py:cubed log.csv --input u=force -o {name}", code=2)


def test_help_has_examples_and_loads_no_numpy(command):
    for name in ("", "demo", "kalman", "draw", "run", "step", "replay", "analyze"):
        assert f"examples:\n  flowgraph {name}" in command(f"{name} --help")
    assert "kalman" in command("", code=2)
    line = [sys.executable, "-X", "importtime", "-m", "flowgraph", "kalman", "--help"]
    assert "numpy" not in subprocess.run(line, capture_output=True, text=True, check=True).stderr


@pytest.mark.slow
def test_a_closed_pipe_is_no_error():
    line = [sys.executable, "-m", "flowgraph", "run", "g.py:ones", "--steps", "100000"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read().split() == [b"loading"]
    assert process.returncode == 0


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_killed_command_leaves_no_draft(command):
    source = GRAPHS.replace("return x**3", "import signal; signal.raise_signal(signal.SIGTERM)")
    write("g.py", source)
    before = set(os.listdir())
    command("run g.py:cubed --values u=1 -o out.csv", code=130)
    assert set(os.listdir()) == before


def test_a_bar_shows_on_a_terminal_only(capsys, monkeypatch):
    line = "kalman level.toml log.csv --columns position".split()
    assert (main(line), capsys.readouterr().err) == (0, "")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(line) == 0
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_a_model_as_editors_save_it(encoding, end):
    Path("m.toml").write_bytes(("# Größe\n" + CART).replace("\n", end).encode(encoding))
    np.testing.assert_array_equal(read_model(Path("m.toml")).Q, [[0.1, 0], [0, 0.01]])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("P0", "p_0", "Did you mean 'P0'"),
        ("C", "H", "Did you mean 'C'"),
        ("R = 4", "", "R is missing"),
        ("R = 4", "R = 4,5", "'R = 4,5'.*line 4"),
        ("R = 4", "R = 4\nR = 5", "given twice"),
        ("R = 4", 'R = "4"', "without quotes"),
        ("R = 4", "R = true", "Give a number"),
        ("R = 4", "R = -4", "R"),
        ("R = 4", "R = nan", "R"),
        ("R = 4", "R = []", "0 entries"),
        ("10", '"difuse"', "'diffuse'"),
        ("A = 1", "[model]\nA = 1", "section"),
        ("A = 1", "A = [1 0; 0 1]", r"A = \[\[1, 0.5\]"),
        ("A = 1", "A = [[1, 0,5], [0, 1]]", "row 2 of A has 2 numbers"),
        ("A = 1", "A = [[1], 1]", "mixes"),
        ("A = 1", "A = [[[1]]]", "inside a row"),
        pytest.param("A = 1", "A = " + "[" * 50_000, "too deeply", id="deep"),
        pytest.param("A = 1", "A = 1" + "0" * 400, "beyond", id="large"),
        pytest.param("A = 1", "A = 1" + "0" * 5000, "digits", id="long"),
        pytest.param("A = 1", "a." * 5000 + "a = 1", "dotted", id="dotted"),
        pytest.param("C = 1", "C = [" + "[1]," * 501 + "]", "501 entries", id="tall"),
        pytest.param("A = 1", "#" * 1_000_001, "larger than 1 MB", id="huge"),
    ],
)
def test_a_mistyped_model_is_refused(old, new, words):
    write("m.toml", LEVEL.replace(old, new))
    with pytest.raises(fg.DataError, match=f"m.toml.*{words}"):
        read_model(Path("m.toml"))


@pytest.mark.slow
def test_a_mangled_model_is_read_or_refused():
    rng, refused = random.Random(0), 0
    pieces = [
        *"[]{},.=\"'#\n-e0 \0é",
        "inf",
        "nan",
        "1e308",
        "1e-320",
        "[[]]",
        "x0=",
        "G=",
        "D=",
        "",
    ]
    for _ in range(1000):
        text = list(CART)
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(len(text))] = rng.choice(pieces)
        write("m.toml", "".join(text))
        try:
            read_model(Path("m.toml"))
        except fg.DataError:
            refused += 1
    assert 0 < refused < 1000
