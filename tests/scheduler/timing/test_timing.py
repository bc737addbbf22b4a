"""Time and buffers: the analysis against the timed run, and both against known values."""

import numpy as np
import pytest
import simpy
from random_graphs import dataflow, random_graph
from support import assert_close, gains, normal, smoother, wrap

import flowgraph as fg
from flowgraph import architectures, nodes


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_the_analysed_period_is_the_simulated_one_and_the_sizes_are_enough(seed):
    graph, options = dataflow(seed)
    report = fg.analyze(graph, **options)
    if not report.live:
        with pytest.raises(fg.DeadlockError):
            fg.run(graph, steps=20, engine="tokens")
        return
    assert fg.simulate_timed(graph, steps=60, **options).period == pytest.approx(report.period)
    bounded = fg.simulate_timed(graph, steps=60, capacity=report.buffers, **options)
    assert all(bounded.peaks[name] <= size for name, size in report.buffers.items())
    if report.period:
        assert bounded.period == pytest.approx(report.period)
    tight = fg.analyze(graph, capacity=report.least_buffers, **options)
    assert fg.simulate_timed(
        graph, steps=60, capacity=report.least_buffers, **options
    ).period == pytest.approx(tight.period)


@pytest.mark.parametrize("seed", range(16))
@pytest.mark.slow
def test_timed_values_are_those_of_the_token_engine(seed):
    graph, signals = random_graph(seed, data_dependent=seed % 4 == 0)
    options = {"latency": {nodes.Gain: 3, nodes.Sum: 2}, "interval": {nodes.Gain: 1}}
    timed = fg.simulate_timed(graph, signals, **options)
    shared = fg.simulate_timed(
        graph, signals, pace=0.5, processors={frozenset([nodes.Gain, nodes.Sum]): 1}, **options
    )
    for name, expected in fg.Stream(graph, engine="tokens").feed(signals).items():
        np.testing.assert_array_equal(timed[name], expected)
        np.testing.assert_array_equal(shared[name], expected)
    if seed % 4:
        assert fg.analyze(graph, **options).period == pytest.approx(timed.period)


def test_the_smoother_as_hardware():
    report = fg.analyze(smoother(), latency={nodes.Gain: 2})
    assert (report.period, set(report.critical_cycle)) == (3, {"z", "gain_2", "sum"})
    assert (report.critical_path[-1], report.critical_path_time) == ("sum", 3)
    assert report.operations == {
        "Delay.emit": 1,
        "Delay.store": 1,
        "Gain.multiply": 2,
        "Sum.add": 1,
    }
    assert report.schedule.index(("sum", "add")) == 3
    assert (
        fg.draw(smoother(), highlight=report.critical_cycle).dot.source.count("penwidth=2.5") == 6
    )
    timed = fg.simulate_timed(smoother(), {"u": np.ones(9)}, latency={nodes.Gain: 2})
    assert timed.output_times["y"] == [3 * k for k in range(1, 10)]
    assert (timed.throughput, timed.latency, timed.utilization["sum"]) == (1 / 3, 3, 1 / 3)
    assert timed.stalls["sum"] == {"input": 18, "room": 0, "processor": 0}
    assert "period 3" in repr(timed)


def test_back_pressure_pace_and_shared_processors():
    u, slow = {"u": np.ones(12)}, {"gain_2": 3}
    free, held = (
        fg.simulate_timed(smoother(), u, latency=slow, capacity=size) for size in (None, 1)
    )
    assert (free.peaks["gain.out -> sum.in0"] > 5, held.peaks["gain.out -> sum.in0"]) == (True, 1)
    assert (free.stalls["gain"]["room"], held.stalls["gain"]["room"] > 0, held.period) == (
        0,
        True,
        4,
    )
    paced = fg.simulate_timed(smoother(), u, pace=10)
    assert (paced.period, set(paced.latencies)) == (10, {2})
    graph = architectures.direct_form([1, 2, 3, 4])
    assert [fg.simulate_timed(graph, u, processors={nodes.Gain: n}).period for n in (1, 2, 4)] == [
        4,
        2,
        1,
    ]


def test_latencies_by_function_and_by_nested_graph():
    graph = fg.Graph()
    graph.output(
        "y",
        graph.add(
            wrap(nodes.Rotor("v r r")), graph.input("b"), graph.input("a"), name="part"
        ).a_out,
    )
    for latency, period in [
        (2, 6),
        ({"v": 5}, 7),
        ({"part": 3, nodes.Rotor: 9}, 9),
        ({("part/it", "r"): 4, "part/it": 2}, 10),
    ]:
        assert fg.analyze(graph, latency=latency).period == period
    with pytest.raises(fg.DataError, match="Did you mean 'part/it'"):
        fg.analyze(graph, latency={"part/i": 1})


@pytest.mark.slow
@pytest.mark.parametrize("width", [2, 4, 8, 16])
def test_the_gentleman_kung_array_takes_a_row_a_tick(width, rng):
    graph = architectures.gentleman_kung(width)
    timed = fg.simulate_timed(graph, {"row": normal(rng, (10, width))}, latency=1)
    assert (timed.period, fg.analyze(graph).period, timed.latency) == (1, 1, 2 * width + 1)


def test_stepping_within_a_users_environment():
    env, heard = simpy.Environment(initial_time=100), []
    timed = fg.simulate_timed(smoother(), env=env)

    def sensor():
        for sample in (1, 1):
            yield env.timeout(10)
            timed.feed({"u": [sample]})
            heard.append(((yield timed.stores["y"].get()), env.now))

    env.process(sensor())
    assert (timed.step().start, timed.trace[-1].firing.node) == (110, "z")
    env.run()
    assert_close(heard, [(0.1, 112), (0.19, 124)])
    assert '"110 to 111"' in fg.replay(timed).html


def test_what_the_analysis_cannot_know_is_named():
    graph = fg.Graph()
    u = graph.input("u")
    graph.output("y", u + graph.add(nodes.Downsample(2), u).out)
    assert (fg.analyze(graph).consistent, fg.analyze(graph).period) == (False, None)
    assert "the control of it (support.py" in repr(fg.analyze(wrap(nodes.Split(route="control"))))
    graph = fg.Graph()
    graph.connect(
        graph.add(nodes.Upsample(2), graph.input("u")).out,
        graph.add(nodes.FromColumns(3)).inp,
        capacity=3,
    )
    report = fg.analyze(graph)
    assert (report.live, list(report.least_buffers.values()), report.repetitions) == (
        False,
        [4],
        {"upsample": 3, "fromcolumns": 2},
    )
    with pytest.raises(fg.DeadlockError, match="at least 4"):
        fg.simulate_timed(graph, {"u": [1, 2, 3]})


def test_the_gantt_chart():
    ax = fg.plot_gantt(fg.simulate_timed(smoother(), {"u": [1, 2]}))
    assert {label.get_text() for label in ax.get_yticklabels()} == {"gain", "gain_2", "sum"}
    assert [path.vertices[:, 0].min() for path in ax.collections[-1].get_paths()] == [1, 3]


@pytest.mark.parametrize("samples", [4, 10, 24])
def test_the_drain_does_not_flatter_shared_processors(samples):
    assert fg.simulate_timed(gains(), {"u": np.ones(samples)}, processors={fg.Node: 1}).period == 3


def test_overlapping_firings_count_once_and_get_their_own_lanes():
    timed = fg.simulate_timed(gains(), {"u": np.ones(4)}, latency=3, interval=0)
    assert set(timed.utilization.values()) == {1 / 3}
    bars = [path for each in fg.plot_gantt(timed).collections for path in each.get_paths()]
    assert len({path.vertices[:, 1].min() for path in bars}) == 12
    assert fg.simulate_timed(gains(1), {"u": [1, 1]}, interval=5).utilization == {"gain": 1}


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda g: fg.simulate_timed(g, processors=2), "Say who shares"),
        (lambda g: fg.simulate_timed(g, env=object), "Give an instance"),
        (lambda g: fg.analyze(g, capacity={"u -> gain.inp": 1}), "at an input"),
        (lambda g: fg.plot_gantt(fg.analyze(g)), "simulate_timed"),
    ],
)
def test_a_newcomers_mistakes_are_explained(mistake, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        mistake(gains())
