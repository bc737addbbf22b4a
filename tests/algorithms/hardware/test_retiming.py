"""Moved and added delays: the same outputs, and the known shortest paths."""

import numpy as np
import pytest
from support import assert_close, gains, normal, wrap

import flowgraph as fg
from flowgraph import architectures, nodes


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


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda g: fg.retime(g, shapes={"x": (2,)}), "shapes names 'x'"),
        (lambda g: fg.pipeline(g, g.nodes["gain"]), "Give the name"),
        (lambda g: fg.pipeline(architectures.echelon(2), []), "depends on the data"),
    ],
)
def test_mistakes_in_moving_delays_are_explained(mistake, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        mistake(gains())


def tunable_fir(taps):
    graph = fg.Graph()
    u = graph.input("u")
    products = [graph.parameter(f"b{k}", tap) * u.delay(k) for k, tap in enumerate(taps)]
    graph.output("y", sum(reversed(products)))
    return graph


def test_delays_cross_a_gain_that_is_a_parameter(engine, rng):
    u, times = normal(rng, 12), {nodes.Gain: 2}
    tunable = fg.retime(tunable_fir([1, 0, 3, 4]), latency=times)
    fixed = fg.retime(architectures.direct_form([1, 2, 3, 4]), latency=times)
    assert [fg.analyze(x, latency=times).critical_path_time for x in (tunable, fixed)] == [3, 3]
    found = fg.run(tunable, {"u": u}, parameters={"b1": 7, "b3": -2}, engine=engine)
    assert_close(found["y"], np.convolve(u, [1, 7, 3, -2])[:12])


@pytest.mark.parametrize("seed", range(40))
def test_no_parameter_is_baked_into_a_retimed_graph(seed):
    rng, graph = np.random.default_rng(seed), fg.Graph()
    r, loop = graph.parameter("r", rng.choice([0.0, 0.5])), graph.state(rng.integers(2))
    steps = [
        lambda x: x.delay(),
        lambda x: x.delay(3),
        lambda x: x.delay(2, initial=fg.Stages([0, 0.5])),
        lambda x: r * x,
        lambda x: r * x.delay(2),
        lambda x: (1 - r**2) * x,
        lambda x: x + r,
        lambda x: np.maximum(x, r),
        np.cos,
        np.tanh,
    ]
    wires = [graph.input("u"), loop]
    for _ in range(10):
        x = wires[-1] + wires[rng.integers(len(wires))] if rng.integers(2) else wires[-1]
        wires.append(steps[rng.integers(len(steps))](x))
    loop.next = 0.1 * wires[-1]
    graph.output("y", wires[-2])
    late, u = seed % 3, {"u": normal(rng, 15)}
    found, expected = (
        fg.run(each, u, parameters={"r": -0.7}, engine="tokens")["y"]
        for each in (fg.retime(graph, delay=late), graph)
    )
    assert_close(found[late:], expected[: 15 - late])


def test_a_pipeline_cuts_a_parameter_at_each_of_its_rates():
    graph = fg.Graph()
    r = graph.parameter("r", 2.0)
    graph.output("y", r * nodes.Downsample(2)(np.abs(r * graph.input("u")).delay(2)))
    for before in ("gain", "gain_2"):
        piped = fg.pipeline(graph, before)
        found = fg.run(piped, {"u": np.arange(1, 9)}, parameters={"r": 3})
        assert found["y"].tolist() == [0, 0, 9, 27]
