"""``flowgraph export``."""

import pytest
from exported_c import Program
from support import ROOT, assert_close, normal, smoother

import flowgraph as fg
from flowgraph.cli import main

CART = 'A = [[1, 1], [0, 1]]\nB = [[0], [1]]\nC = [1, 0]\nQ = 0.1\nR = 4\nP0 = "diffuse"\n'


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "cart.toml").write_text(CART)
    (tmp_path / "free.toml").write_text(CART.replace("0.1", '"free"'))
    fg.save(smoother(), "smoother.json")
    fg.save(fg.architectures.gentleman_kung(2), "array.json")
    fg.save(fg.Realization(A=0.5, B=1, C=1, D=0), "system.json")


@pytest.mark.slow
def test_a_typed_or_saved_model_becomes_its_filter(tmp_path, rng):
    turning = fg.GaussianModel(A=0.9j, C=[[1], [2]], Q=1, R=1, P0=1)
    fg.save(turning, "turning.json")
    assert main("export cart.toml --format float32 --outputs filtered -o cart.c".split()) == 0
    assert main("export turning.json -o turning.c".split()) == 0
    program, (y, u), z = Program(tmp_path), normal(rng, (2, 20)), normal(rng, (20, 2), True)
    cart = fg.GaussianModel(A=[[1, 1], [0, 1]], B=[0, 1], C=[1, 0], Q=0.1, R=4, P0="diffuse")
    found = program.run("cart", [y, u]).outputs
    assert list(found) == ["filtered"]
    assert_close(found["filtered"], fg.kalman_filter(cart, y, u=u).filtered, 1e-5)
    found = program.run("turning", [z]).outputs
    assert_close(found["filtered"], fg.kalman_filter(turning, z).filtered)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("array.json --shape row=2", "double row[2];"),
        ("array.json --shape row=(2,) --like row=1j --format float32", "float _Complex row[2];"),
        ("array.json --like row=[1,2]", "double row[2];"),
        ("smoother.json --probe z", "double z;\n} a_outputs"),
        (f"{ROOT / 'examples' / 'biquad.py'} --parameter r=0.125", "parameters.r = 0.125;"),
    ],
)
def test_options_reach_the_code(words, expected, tmp_path):
    assert main(["export", *words.split(), "-o", "a.c"]) == 0
    assert expected in (tmp_path / "a.h").read_text() + (tmp_path / "a.c").read_text()


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("array.json -o a.c", 1, "--shape NAME=SIZES"),
        ("array.json --shape rows=2 -o a.c", 2, "Did you mean 'row'?"),
        ("array.json --shape row=two -o a.c", 2, "not a whole number"),
        ("smoother.json --format half -o a.c", 2, "Give float64, float32"),
        ("smoother.json --outputs x -o a.c", 2, "no output 'x'"),
        ("smoother.json -o a.txt", 2, "End the name in .c"),
        ("smoother.json", 2, "--output"),
        ("system.json -o a.c", 1, "holds a Realization"),
        ("cart.toml --format Q16.16 -o a.c", 1, "Give P0 a variance"),
        ("free.toml -o a.c", 1, "free"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(words, code, message, tmp_path, capsys):
    assert main(["export", *words.split()]) == code
    assert message in capsys.readouterr().err
    assert not list(tmp_path.glob("a.*"))


@pytest.mark.slow
def test_a_model_in_fixed_point_is_built_of_rotors(tmp_path, rng):
    (tmp_path / "level.toml").write_text("A = 0.9\nC = 1\nQ = 0.1\nR = 4\nP0 = 1\n")
    assert main("export level.toml --format Q8.20 -o level.c".split()) == 0
    codes = rng.integers(-(2**22), 2**22, 20)
    found = Program(tmp_path).run("level", [codes]).outputs["filtered"]
    expected = fg.kalman_filter(fg.GaussianModel(A=0.9, C=1, Q=0.1, R=4, P0=1), codes / 2**20)
    assert abs(found / 2**20 - expected.filtered).max() < 1e-4
