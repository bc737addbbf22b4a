"""Time and buffers: the analysis against the timed run, and both against known values."""

import numpy as np
import pytest
import simpy
from random_graphs import dataflow, random_graph
from support import assert_close, gains, normal, smoother, wrap

import flowgraph as fg
from flowgraph import architectures, nodes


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


def correlator(closed):
    """Closed through its host, it is Leiserson and Saxe's example: a path of 24 retimes to 13."""
    graph = fg.Graph()
    host = graph.add(nodes.Sum(), graph.input("u"), name="host")
    taps = [host.out]
    for k in range(4):
        taps.append(
            graph.add(nodes.Gain(0.2 * k - 0.5), graph.add(nodes.Delay(), taps[-1]).out).out
        )
    total = taps[4] + taps[3] + taps[2] + taps[1]
    graph.connect(total if closed else graph.add(nodes.Constant(0)).out, host.in1)
    graph.output("y", host.out if closed else total)
    return graph


@pytest.mark.parametrize(("closed", "delay", "shortest"), [(True, 0, 13), (False, 3, 7)])
def test_retiming_reaches_the_known_optimum(closed, delay, shortest, engine, rng):
    latency, u = {nodes.Gain: 3, nodes.Sum: 7, "host": 0}, normal(rng, 20)
    expected = fg.run(correlator(closed), {"u": u})["y"]
    assert fg.analyze(correlator(closed), latency=latency).critical_path_time == 24
    retimed = fg.retime(correlator(closed), latency=latency, delay=delay)
    assert fg.analyze(retimed, latency=latency).critical_path_time == shortest
    assert_close(
        fg.run(retimed, {"u": u}, engine=engine)["y"], np.r_[np.zeros(delay), expected][:20]
    )


@pytest.mark.parametrize("seed", range(20))
def test_retiming_keeps_initial_values_and_nonlinear_nodes_right(seed):
    rng, graph = np.random.default_rng(seed), fg.Graph()
    loop = graph.add(nodes.Delay(rng.integers(2)))
    wires = [graph.input("u"), loop.out]
    kinds = [
        nodes.Delay(),
        nodes.Delay(),
        nodes.Delay(0.5),
        nodes.Gain(0.3),
        fg.node(lambda x: np.cos(x)),
        fg.node(lambda state, x: (x, state), state=1.0),
    ]
    for _ in range(10):
        wires.append(
            graph.add(kinds[rng.integers(6)], wires[-1] + wires[rng.integers(len(wires))]).out
        )
    graph.connect(0.01 * wires[-1], loop.inp)
    graph.output("y", wires[-2])
    retimed, u = fg.retime(graph), {"u": normal(rng, 15)}
    assert_close(fg.run(retimed, u)["y"], fg.run(graph, u)["y"])
    assert fg.analyze(retimed).critical_path_time <= fg.analyze(graph).critical_path_time


def test_pipelining_across_a_cut(rng):
    graph, u = architectures.sos_cascade([[1, 2, 1, 1, -0.5, 0.1]] * 2), normal(rng, 20)
    piped = fg.pipeline(graph, "section1", delay=2)
    assert_close(fg.run(piped, {"u": u})["y"], np.r_[0, 0, fg.run(graph, {"u": u})["y"][:-2]])
    assert fg.analyze(piped).critical_path_time < fg.analyze(graph).critical_path_time
    with pytest.raises(fg.GraphError, match="would not stay at rest"):
        fg.pipeline(wrap(nodes.Delay(1.0)), ["it"])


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
        (lambda g: fg.retime(g, shapes={"x": (2,)}), "shapes names 'x'"),
        (lambda g: fg.pipeline(g, g.nodes["gain"]), "Give the name"),
        (lambda g: fg.pipeline(architectures.echelon(2), []), "depends on the data"),
        (lambda g: fg.replace_rotors(g, "cordic"), "Give a class"),
        (lambda g: fg.replace_rotors(g, nodes.CordicRotor, loss=0.1), "loss"),
        (lambda g: fg.replace_rotors(g, nodes.CordicRotor), "has no Rotor"),
        (lambda g: fg.run_rounded(g, format=np.float32), "Give 'float16'"),
        (lambda g: fg.run_rounded(g, format="float32", formats="float16"), "by key"),
        (lambda g: fg.plot_gantt(fg.analyze(g)), "simulate_timed"),
    ],
)
def test_a_newcomers_mistakes_are_explained(mistake, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        mistake(gains())


def test_an_input_has_a_word_length_of_its_own():
    found = fg.run_rounded(
        gains(1),
        {"u": [0.3, np.inf, np.nan]},
        format="float64",
        formats={"input u": fg.FixedPoint(2, 2)},
    )
    np.testing.assert_array_equal(found["y"], [0.5, 3.5, np.nan])
    assert found.overflows == {"input u": 1}


def test_sdf3_warns_that_it_frees_room_later(tmp_path):
    graph = gains(1)
    graph.connect(graph.nodes["gain"].out, graph.add(nodes.Gain(1)).inp, capacity=1)
    with pytest.warns(UserWarning, match="only when the reader ends"):
        fg.save(graph, tmp_path / "g.xml")
