"""Seeded damage to the sample files: a reader may only succeed or raise a FlowgraphError."""

import contextlib
import json
import random
import re

import pytest
from support import SAMPLES
from test_json_format import Scale, total

import flowgraph as fg

JUNK = [
    *(None, True, -1, 0, 1, 3, 10**9, 10**30, 10**400, 0.5, 1e308, "", "x", "v*3", "out"),
    *([], {}, [[]], [None, "u"], [1, 0], {"float": "nan"}, {"complex": [1, 2]}, {"tuple": [1, 2]}),
    *({"array": [], "shape": [0]}, {"array": [1], "shape": []}, {"array": [1, 2], "shape": [2]}),
    *({"array": [], "shape": [2, 0, 0]}, {"array": "AA==", "shape": [1, 1], "dtype": "bool"}),
    *({"stages": []}, {"settings": [[1, 2]]}, {"dict": [[1, 2]]}, {"slice": [1, "x", None]}),
    *({"range": [0, 3, 1]}, {"record": ["Truncation", [1, 2]]}, {"ellipsis": None}),
]
WORDS = [
    "",
    "0",
    "-1",
    "1e999",
    "nan",
    "1,2",
    "0,1",
    "9*9",
    "2*",
    "²",
    "9" * 5000,
    "in",
    "out",
    "z",
]


def slots(data):
    for key, value in data.items() if isinstance(data, dict) else enumerate(data[:80]):
        yield data, key
        if isinstance(value, dict | list):
            yield from slots(value)


def damaged_json(text, rng):
    data = json.loads(text)
    places = list(slots(data))
    (owner, key), (other, other_key) = rng.choice(places), rng.choice(places)
    match rng.randrange(6):
        case 0:
            del owner[key]
        case 1:
            owner[key] = json.loads(json.dumps(other[other_key]))
        case 2 if isinstance(owner, dict):
            name = rng.choice(["trace", "state", "coefficients", "latency"])
            owner["set"] = {name: rng.choice(JUNK)}
        case _:
            owner[key] = rng.choice(JUNK)
    return json.dumps(data).encode()


def damaged_xml(text, rng):
    values = list(re.finditer(r'"[^"]*"', text))
    found = rng.choice(values)
    word = rng.choice([f'"{rng.choice(WORDS)}"', rng.choice(values)[0]])
    return (text[: found.start()] + word + text[found.end() :]).encode()


def damaged(sample, rng):
    if rng.random() < 0.85:
        return (damaged_json if sample.suffix == ".json" else damaged_xml)(sample.read_text(), rng)
    contents = sample.read_bytes()
    at = rng.randrange(len(contents))
    return contents[:at] + rng.randbytes(rng.randrange(3)) + contents[at + rng.randrange(9) :]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*no default processor")  # which a damaged file may well lack
@pytest.mark.parametrize("sample", sorted(SAMPLES.iterdir()), ids=lambda path: path.name)
def test_only_flowgraph_errors_come_out(sample, tmp_path):
    rng, path = random.Random(sample.name), tmp_path / sample.name
    for _ in range(80):
        path.write_bytes(damaged(sample, rng))
        with contextlib.suppress(fg.FlowgraphError):
            fg.load(path, nodes=[Scale, total])
