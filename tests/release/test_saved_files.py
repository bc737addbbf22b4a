"""What a release saved opens whole, and gives the outputs that it gave then."""

import json
from pathlib import Path

import pytest
from recordings import read_signals
from support import assert_close

import flowgraph as fg

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("*/*.json"))


def of_kind(kind):
    paths = [path for path in FILES if "".join(path.suffixes[:-1]) == kind]
    assert paths
    return pytest.mark.parametrize(
        "path", paths, ids=lambda path: f"{path.parent.name}/{path.stem}"
    )


def assert_same_outputs(found, expected, tolerance=1e-12):
    assert list(found) == list(expected)
    for name, signal in expected.items():
        if isinstance(signal, list):
            for token, expected_token in zip(found[name], signal, strict=True):
                assert_close(token, expected_token, tolerance)
        else:
            assert_close(found[name], signal, tolerance)


@of_kind("")
def test_a_graph_gives_its_outputs(path):
    inputs, outputs = read_signals(path.with_suffix(".npz"))
    assert_same_outputs(fg.run(fg.load(path), inputs, engine="tokens"), outputs)


@of_kind("")
def test_a_graph_loses_nothing(path, tmp_path):
    again = fg.save(fg.load(path), tmp_path / "again.json")
    old, new = (json.loads(each.read_text("utf-8")) for each in (path, again))
    assert new["graphs"] == old["graphs"]
    assert [each["type"] for each in new["definitions"]] == [x["type"] for x in old["definitions"]]


@pytest.mark.parametrize("name", ["kalman_diffuse_exact_block", "rls_rotor", "sos_cascade"])
def test_a_graph_still_compiles(name):
    inputs, outputs = read_signals(HERE / "dc5c72b" / f"{name}.npz")
    result = fg.run(fg.load(HERE / "dc5c72b" / f"{name}.json"), inputs, engine="native")
    assert result.engine == "native"
    assert_close(result[next(iter(outputs))], next(iter(outputs.values())))


@of_kind(".stream")
def test_a_stream_goes_on(path):
    inputs, outputs = read_signals(path.with_suffix(".npz"))
    assert_same_outputs(fg.load(path).feed(inputs), outputs)


@of_kind(".simulation")
def test_a_simulation_goes_on(path):
    simulation = fg.load(path)
    simulation.run()
    assert_same_outputs(simulation.outputs, read_signals(path.with_suffix(".npz"))[1])
