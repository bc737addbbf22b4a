"""A delay line shifts without a copy, and no state that it has had ever changes."""

import copy
import pickle

import numpy as np
import pytest

import flowgraph as fg
from flowgraph.model.shifting import shifted
from flowgraph.model.tokens import as_state


def line_of(length):
    graph = fg.Graph()
    graph.output("y", graph.input("u").delay(length))
    return graph


@pytest.mark.parametrize("shape", [(), (2,), (0,)])
def test_every_state_keeps_its_tokens_whichever_goes_on(shape, rng):
    start = rng.standard_normal((3, *shape))
    states = [(start, list(start))]
    for k in range(60):
        line, tokens = states[-1 if k % 4 else rng.integers(len(states))]
        token = rng.standard_normal(shape)[()] * (1j if k == 41 else 1)
        states.append((as_state(shifted(line, token)), [*tokens[1:], token]))
    for line, tokens in states[1:]:
        np.testing.assert_array_equal(line, tokens)
        assert not line.flags.writeable


def test_a_shift_shares_the_memory_of_the_line():
    first = as_state(shifted(np.zeros(100), np.float64(1)))
    assert np.shares_memory(first, as_state(shifted(first, np.float64(2))))


@pytest.mark.parametrize(
    "twin_of", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_of_a_stream_go_their_own_ways(twin_of):
    stream = fg.Stream(line_of(3), engine="tokens")
    stream.feed({"u": [1, 2]})
    twin = twin_of(stream)
    stream.feed({"u": [3]})
    twin.feed({"u": [-3]})
    assert stream.feed({"u": [0, 0, 0]})["y"].tolist() == [1, 2, 3]
    assert twin.feed({"u": [0, 0, 0]})["y"].tolist() == [1, 2, -3]


def test_a_checkpoint_holds_the_line(tmp_path):
    stream = fg.Stream(line_of(3), engine="tokens")
    stream.feed({"u": [1, 2]})
    loaded = fg.load(fg.save(stream, tmp_path / "line.json"))
    assert loaded.feed({"u": [0, 0, 0]})["y"].tolist() == [0, 1, 2]
