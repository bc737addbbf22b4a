"""Stepping, and what it shows."""

import sys
import tracemalloc

import numpy as np
import pytest
from support import assert_close, gains, smoother, wrap

import flowgraph as fg
from flowgraph import architectures, nodes


def test_stepping_forward_and_back():
    simulation = fg.Simulation(smoother(), {"u": [1.0, 2.0]})
    start = simulation.marking
    assert set(simulation.enabled) == {"z", "gain"}
    assert start["u -> gain.inp"] == (1, 2)
    assert simulation.back() is None
    simulation.step()
    firing = simulation.step()
    assert (firing.number, firing.node, firing.function) == (1, "gain", "multiply")
    assert (firing.consumed, firing.produced) == ({"inp": [1]}, {"out": [0.1]})
    assert simulation.marking != start
    assert simulation.back() is firing
    simulation.back()
    assert simulation.marking == start
    simulation.feed({"u": [3.0]})
    simulation.run(until=lambda s: s.trace[-1].node == "sum")
    assert_close(simulation.outputs["y"], [0.1])
    simulation.run()
    assert_close(simulation.outputs["y"], [0.1, 0.29, 0.561])
    assert simulation.states == {"z": simulation.outputs["y"][-1]}
    assert (simulation.step(), simulation.enabled, len(simulation.trace)) == (None, (), 15)


def test_a_student_can_read_it():
    simulation = fg.Simulation(architectures.norm_filter(), {"x": [3, 4, 12]})
    assert str(simulation.step()) == "#0  rotor  v  takes b=3  a=0  gives b_out=0  a_out=3"
    assert str(simulation.marking).splitlines() == [
        "x -> rotor.b            4, 12",
        "rotor.a_out -> rotor.a  3",
    ]
    simulation.run()
    assert str(simulation.trace[1:]).splitlines() == [
        "#1  rotor  v  takes b=4  a=3   gives b_out=0  a_out=5",
        "#2  rotor  v  takes b=12  a=5  gives b_out=0  a_out=13",
    ]
    simulation.feed({"x": np.zeros(200)})
    assert "(200 in all)" in str(simulation.marking)
    simulation.run()
    assert "103 more firings" in str(simulation.trace)


@pytest.mark.parametrize("order", ["fifo", "random"])
@pytest.mark.parametrize("raised", [ZeroDivisionError, KeyboardInterrupt])
def test_a_function_that_raises_leaves_the_simulation_as_it_was(order, raised):
    broken = [True]

    @fg.node(state=0.0)
    def fragile(state, x):
        if x == 3 and broken:
            raise raised("not three")
        return state + x, state + x

    simulation = fg.Simulation(wrap(fragile), {"x": [1, 2, 3, 4]}, order=order, seed=0)
    simulation.run(until=lambda s: len(s.trace) == 2)
    before = simulation.marking, simulation.states, simulation.enabled, simulation.trace[:]
    with pytest.raises((fg.NodeError, KeyboardInterrupt), match="not three") as caught:
        simulation.step()
    if raised is ZeroDivisionError:
        assert "it (support.py:" in str(caught.value)
        assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert before == (simulation.marking, simulation.states, simulation.enabled, simulation.trace)
    broken.clear()
    simulation.run()
    assert_close(simulation.outputs["out"], [1, 3, 6, 10])


def test_a_block_that_raises_leaves_the_stream_as_it_was(engine):
    stream = fg.Stream(architectures.rls(1), engine=engine)
    stream.feed({"x": [1, 1], "d": [1, 2, 3]})
    with pytest.raises(fg.DataError, match="NaN"):
        stream.feed({"x": [1, 5, np.nan], "d": [9, 9]})
    assert_close(stream.feed({"x": [1, 1], "d": [6]})["weights"], [[2], [3]])


def test_a_refused_feed_feeds_nothing():
    simulation = fg.Simulation(wrap(nodes.Sum()))
    with pytest.raises(fg.DataError):
        simulation.feed({"in0": [1], "in1": ["x"]})
    simulation.feed({"in0": [2], "in1": [3]})
    simulation.run()
    assert_close(simulation.outputs["out"], [5])


def test_a_deadlock_raises_when_it_is_reached():
    graph = fg.Graph()
    total = graph.add(nodes.Sum(), 2 * graph.input("u"))
    graph.connect(total.out, total.in1)
    simulation = fg.Simulation(graph, {"u": [1]})
    assert simulation.step().node == "gain"
    with pytest.raises(fg.DeadlockError):
        simulation.step()
    assert simulation.back().node == "gain"


@pytest.mark.slow
def test_a_step_executes_as_many_lines_in_a_large_graph_as_in_a_small_one():
    def lines(count):
        simulation, events = fg.Simulation(gains(count, 1.0), {"u": [1, 2]}), []

        def note(frame, event, argument):
            events.append(event)
            return note

        simulation.step()
        previous = sys.gettrace()
        sys.settrace(note)
        try:
            for _ in range(6):
                simulation.step()
            simulation.back()
        finally:
            sys.settrace(previous)
        return len(events)

    assert lines(10_000) == lines(10) > 100


def test_a_run_keeps_no_history():
    graph, u = gains(5, 1.0), np.ones(20_000)
    tracemalloc.start()
    try:
        fg.run(graph, {"u": u}, engine="tokens")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * u.nbytes  # a pointer for each firing would take five times the signal
