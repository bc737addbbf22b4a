"""States that shift are compiled as sliding windows, and give the token engine's bits."""

import numpy as np
import pytest
from support import normal

import flowgraph as fg
from flowgraph.scheduler.native.passes.lines import shifts_of
from flowgraph.scheduler.native.plan import plan_of


def lines(seed):
    """Three lines of any direction and stride, which feed and read each other."""
    rng, graph = np.random.default_rng(seed), fg.Graph()
    shape, is_complex = [(), (2,)][seed % 2], seed % 3 == 0
    sizes = rng.integers(17, 60, 3)
    states = [graph.state(normal(rng, (size, *shape), is_complex)) for size in sizes]
    copy = graph.state(normal(rng, (sizes[0], *shape), is_complex))
    copy.next = states[0]
    for k, (state, size) in enumerate(zip(states, sizes, strict=True)):
        count = int(rng.choice([1, 1, 3, size - 1]))
        fresh = [0.5 * states[k - 1][:1] + graph.input(f"u{k}")[None]]
        fresh += [
            [*states, copy][rng.integers(4)][[int(rng.integers(17))]] for _ in range(count - 1)
        ]
        parts = [state[count:], *fresh] if rng.random() < 0.5 else [*fresh, state[:-count]]
        state.next = np.concatenate(parts)
        graph.output(f"y{k}", state.next if rng.random() < 0.3 else state[::7])
    return graph, lambda *count: {
        n: normal(rng, (*count, *shape), is_complex) for n in graph.inputs
    }


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_lines_agree_with_tokens_across_blocks(seed):
    graph, signals = lines(seed)
    fg.run(graph, signals(1), engine="native")
    (program,) = (recording.program for recording in plan_of(graph).recordings.values())
    assert len(shifts_of(program)) == 3
    streams = [fg.Stream(graph, engine=engine) for engine in ("tokens", "native")]
    for count in (1, 130, 7, 61):
        block = signals(count)
        expected, found = (stream.feed(block) for stream in streams)
        for name in expected:
            np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_lines_in_lanes(seed):
    graph, signals = lines(seed)
    runs = signals(5, 70)
    expected, found = (fg.run(graph, runs, batch=True, engine=e) for e in ("tokens", "native"))
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name])


def test_a_line_is_whole_when_a_period_goes_to_the_token_engine():
    graph = fg.Graph()
    u = graph.input("u")
    graph.output("late", u.delay(20))
    graph.output("large", fg.node(lambda x: x.astype(int) * 2)(u))  # too large for compiled code
    signal = np.where(np.arange(90) == 50, 2.0**60, np.arange(90))
    result = fg.run(graph, {"u": signal}, engine="native")
    assert result.reason.startswith("89 of 90")
    np.testing.assert_array_equal(result["late"], np.pad(signal, (20, 0))[:90])


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(("shape", "is_complex"), [((), False), ((2,), True)])
def test_a_variable_delay_reads_the_window_with_its_new_sample(
    newest_first, shape, is_complex, rng
):
    graph = fg.Graph()
    past, u = graph.state(np.zeros((99, *shape))), graph.input("u")[None]
    samples = np.concatenate([u, past] if newest_first else [past, u])
    past.next = samples[:-1] if newest_first else samples[1:]
    graph.output("y", (samples if newest_first else samples[::-1])[graph.input("delay")])
    signal, delay = normal(rng, (350, *shape), is_complex), rng.integers(0, 100, 350)
    found = fg.run(graph, {"u": signal, "delay": delay}, engine="native")["y"]
    padded = np.concatenate([np.zeros((99, *shape)), signal])
    np.testing.assert_array_equal(found, padded[99 + np.arange(350) - delay])
