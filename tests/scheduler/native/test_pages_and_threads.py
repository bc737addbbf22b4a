"""The memory of outputs, large and small, and the shares of a batch."""

import itertools
import sys
import threading

import numpy as np
import pytest
from support import normal

import flowgraph as fg
from flowgraph.scheduler.native import pages
from flowgraph.scheduler.native.threads import Turns


@pytest.mark.parametrize("can_start_threads", [True, False])
def test_large_outputs_hold_what_small_ones_do(can_start_threads, monkeypatch, rng):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(pages, "cores", lambda: 2)
    if not can_start_threads:
        monkeypatch.setattr(threading.Thread, "start", refuse)
    g, u, gains = fg.Graph(), normal(rng, 70_001), np.arange(31) * 1j
    wire = g.input("u")
    g.output("wide", wire * gains)
    g.output("narrow", -wire)
    fg.run(g, {"u": u[:9]}, engine="native")
    threads = threading.active_count()
    found = fg.run(g, {"u": u}, engine="native")
    assert threading.active_count() == threads
    assert np.array_equal(found["wide"], u[:, None] * gains)
    assert np.array_equal(found["narrow"], -u)
    assert found["wide"].flags.carray


@pytest.mark.skipif(sys.platform != "linux", reason="only there is memory kept as spare")
def test_memory_is_used_again_only_once_no_view_of_it_is_left(rng):
    g, u, gains = fg.Graph(), normal(rng, 70_001), np.arange(31) * 1j
    g.output("y", g.input("u") * gains)
    fg.run(g, {"u": u[:9]}, engine="native")
    first = fg.run(g, {"u": u})["y"]
    address, part = first.ctypes.data, first.T[3, ::2].imag
    del first
    second = fg.run(g, {"u": -u})["y"]
    assert np.array_equal(part, 3 * u[::2])
    del part
    third = fg.run(g, {"u": 2 * u})["y"]
    assert third.ctypes.data == address
    assert np.array_equal(third, -2 * second)


@pytest.mark.parametrize(("count", "threads"), [(2, 2), (7, 3), (20, 4)])
def test_each_turn_is_taken_once(count, threads):
    turns = Turns(count, threads)
    by_round = itertools.zip_longest(*(turns.of(k) for k in range(threads)))
    assert sorted(k for each in by_round for k in each if k is not None) == list(range(count))
    assert sorted(Turns(count, threads).of(1)) == list(range(count))


def test_short_runs_of_one_length_share_no_memory(rng):
    """From the third on, they pass through the arrays of one workspace."""
    g = fg.Graph()
    g.output("y", g.input("u") + g.input("v").delay())
    pairs = [normal(rng, (length, 2)).T for length in (5, 5, 5, 5, 7, 5, 5, 5)]
    found = [fg.run(g, {"u": u, "v": v}, engine="native")["y"] for u, v in pairs]
    for y, (u, v) in zip(found, pairs, strict=True):
        assert np.array_equal(y, u + np.r_[0, v[:-1]])
