"""The unit of the times changes nothing: each run is compared with one in whole numbers."""

import math
from fractions import Fraction

import numpy as np
import pytest
import simpy
from random_graphs import dataflow
from support import gains, smoother

import flowgraph as fg
from flowgraph import architectures, nodes

UNITS = [0.1, 0.7, 1 / 3, 1e-9, 1 / 48_000, math.pi, 1 / 7.3728e6, 1e20 / 7, Fraction(2, 7)]


def in_units(times, unit):
    """Times that have to be whole in a unit, as those whole numbers."""
    counts = np.array(times) / float(unit)
    np.testing.assert_allclose(counts, np.rint(counts), rtol=1e-14)
    return np.rint(counts).tolist()


def story(timed, unit):
    return (
        [(each.firing.node, *in_units(each[:2], unit)) for each in timed.trace],
        in_units(timed.latencies, unit),
        [in_units(list(waits.values()), unit) for waits in timed.stalls.values()],
        timed.utilization,
        timed.peaks,
    )


def shared_filter(unit, **options):
    return fg.simulate_timed(
        architectures.direct_form([1, 2, 3, 4], [1, 0.5, 0.2]),
        latency={nodes.Gain: 2 * unit, nodes.Sum: unit},
        processors={nodes.Gain: 2},
        **options,
    )


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("pace", [3, 10])
def test_ties_for_a_processor_fall_alike_in_any_unit(unit, pace):
    whole, scaled = (shared_filter(x, inputs={"u": np.ones(12)}, pace=pace * x) for x in (1, unit))
    assert story(scaled, unit) == story(whole, 1)
    assert scaled.period == pytest.approx(whole.period * unit, rel=1e-14)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [0.1, 1 / 3, math.pi])
@pytest.mark.parametrize("start", [0, 100])
def test_a_users_process_feeds_on_the_same_grid(unit, start):
    def run(unit, *, stepping=False):
        env = simpy.Environment(start * unit)
        timed = shared_filter(unit, env=env)

        def sensor():
            for _ in range(12):
                yield env.timeout(3 * unit)
                timed.feed({"u": [1]})

        env.process(sensor())
        if stepping:
            assert list(iter(timed.step, None)) == timed.trace
        env.run()
        assert isinstance(env.now, float)
        return story(timed, unit)

    assert run(unit) == run(1) == run(unit, stepping=True)


@pytest.mark.parametrize("seed", range(18))
def test_the_analysis_is_the_same_in_any_unit(seed):
    graph, unit = dataflow(seed)[0], UNITS[seed % len(UNITS)]
    times = dict(zip(graph.nodes, np.random.default_rng(seed).integers(1, 5, 99), strict=False))
    whole, scaled = (
        fg.analyze(graph, latency={name: int(time) * x for name, time in times.items()})
        for x in (1, unit)
    )
    for name in ("live", "critical_cycle", "critical_path", "buffers", "least_buffers"):
        assert getattr(scaled, name) == getattr(whole, name)
    if whole.live:
        assert scaled.period == pytest.approx(whole.period * unit, rel=1e-14)


@pytest.mark.parametrize("unit", UNITS)
def test_retiming_is_the_same_in_any_unit(unit):
    graph = architectures.direct_form([1, 2, 3, 4, 5, 6], [1, 0.5, 0.2])
    whole, scaled = (
        fg.retime(graph, latency={nodes.Gain: 3 * x, nodes.Sum: x}, delay=1) for x in (1, unit)
    )
    assert [len(edge.initial) for edge in scaled.edges] == [len(e.initial) for e in whole.edges]


def test_a_difference_of_one_in_a_trillion_counts():
    graph = fg.Graph()
    for name in "ab":
        state = graph.state(0.0)
        state.next = graph.add(nodes.Gain(1), state, name=name).out
    for slow, quick in ("ab", "ba"):
        report = fg.analyze(graph, latency={slow: 10**12 + 1, quick: 10**12}, interval=0)
        assert (report.period, slow in report.critical_cycle) == (10**12 + 1, True)


@pytest.mark.parametrize("tenth", [0.1, np.float32(0.1), Fraction(1, 10), 1 - 0.9])
def test_decimal_times_add_up_as_decimals(tenth):
    timed = fg.simulate_timed(gains(1), {"u": np.ones(30)}, latency=tenth)
    assert timed.output_times["y"] == [k / 10 for k in range(1, 31)]
    assert (timed.period, timed.throughput, timed.time) == (0.1, 10, 3)


@pytest.mark.parametrize("samples", range(1, 9))
def test_running_until_a_time_includes_that_time(samples):
    timed = fg.simulate_timed(smoother(), {"u": np.ones(9)}, latency=0.1, env=simpy.Environment())
    timed.run(until=samples / 5)
    assert len(timed["y"]) == samples
