"""Counters, long edges and states that turn complex are carried as the token engine holds them."""

import numpy as np
import pytest
import scipy.signal
from support import assert_close, normal

import flowgraph as fg
from flowgraph import architectures, nodes

TABLE = np.arange(8.0) ** 2
CHIPS, CODE = [1.0, -1.0, 0.5], (3, 1, 2)


def graph_of(body, state):
    graph = fg.Graph()
    graph.output("y", graph.add(fg.node(body, state=state), graph.input("u"), name="node").out)
    return graph


def table_reader(state, x):
    return (state + 1) % 8, TABLE[state] * x


def clock(state, x):
    seconds, total, minutes = state
    return ((seconds + 1) % 6, total + x, minutes + (seconds == 5)), total * minutes + seconds


def event_counter(state, x):
    return state + (x > 0).astype(int), state / 2


def shift_register(state, x):
    return (state >> 1) | (((state ^ (state >> 2)) & 1) << 4), x * (state & 1)


def running_mean(state, x):
    count, mean = state[0] + 1, state[1]
    return (count, mean + (x - mean) / count), mean


def through_where(state, x):
    return np.where(x > 0, state + 1, 0), state


@pytest.mark.parametrize(
    ("body", "state"),
    [
        (table_reader, 3),
        (clock, (0, 0.0, 0)),
        (event_counter, -4),
        (shift_register, 9),
        (running_mean, (0, 0.0)),
        (through_where, 0),
        (lambda state, x: ((state + 1) % 3, x * CHIPS[state] + CODE[state - 1] * len(CODE)), 0),
        (lambda state, x: (state - 1, state // 3 + state % -4 + TABLE[state % 8]), 5),
    ],
)
def test_counters_compile_and_stay_what_they_are(body, state, rng):
    graph = graph_of(body, state)
    streams = [fg.Stream(graph, engine=engine) for engine in ("tokens", "native")]
    for count in (5, 1, 40):
        block = {"u": rng.standard_normal(count)}
        expected, found = (stream.feed(block) for stream in streams)
        np.testing.assert_array_equal(found["y"], expected["y"])
    assert found.reason.startswith("40 of 40")
    expected, found = ([x.state for x in each.core.machine.cells.values()] for each in streams)
    assert repr(found) == repr(expected)


def test_counters_in_a_batch_and_a_checkpoint(rng, tmp_path):
    graph, u = graph_of(table_reader, 0), rng.standard_normal((5, 20))
    expected = TABLE[np.arange(20) % 8] * u
    assert_close(fg.run(graph, {"u": u}, batch=True, engine="native")["y"], expected)
    stream = fg.Stream(graph, engine="native")
    stream.feed({"u": u[0, :11]})
    saved = fg.save(stream, tmp_path / "counter.json")
    stream = fg.load(saved, nodes=[fg.node(table_reader, state=0)])
    assert_close(stream.feed({"u": u[0, 11:]})["y"], expected[0, 11:])


def test_a_counter_that_outgrows_the_reals_stays_exact():
    found = fg.run(graph_of(lambda state, x: (state * 3, x + state % 7), 1), {"u": np.zeros(2000)})
    assert found.reason.startswith("33 of 2,000")
    assert found["y"].tolist() == [3**k % 7 for k in range(2000)]


@pytest.mark.parametrize(
    ("body", "error"),
    [
        (lambda state, x: (state - 1, x * (12 // state)), "ZeroDivisionError"),
        (lambda state, x: (state - 1, x * (1 / state)), "ZeroDivisionError"),
        (lambda state, x: (state - 1, x * (1 << state)), "negative shift"),
        (lambda state, x: (state + 1, TABLE[state]), "IndexError"),
    ],
)
def test_what_python_refuses_of_a_counter_is_refused_on_both_engines(body, error, engine):
    with pytest.raises(fg.NodeError, match=error):
        fg.run(graph_of(body, 4), {"u": np.ones(9)}, engine=engine)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (lambda state, x: (0 if state == 7 else state + 1, x), "branches on the data"),
        (lambda state, x: (state + 1, x * ((state > 3) + (state > 5))), "adds or inverts"),
    ],
)
def test_a_counter_that_cannot_compile_says_why(body, cause):
    with pytest.raises(fg.EngineError, match=f"a whole number in the state.*{cause}"):
        fg.run(graph_of(body, 0), {"u": np.ones(9)}, engine="native")


def test_a_whole_number_that_changes_once_may_still_steer_a_branch():
    graph = graph_of(lambda state, x: (1, x if state else -x), 0)
    found = fg.run(graph, {"u": np.ones(9)}, engine="native")
    assert found.reason.startswith("8 of 9")
    assert found["y"].tolist() == [-1] + [1] * 8


def comb(initial, *, rate=1, capacity=None):
    graph = fg.Graph()
    total = graph.add(nodes.Sum(), nodes.Upsample(rate, hold=True)(graph.input("u")))
    graph.connect(0.5 * total.out, total.in1, initial=initial, capacity=capacity)
    graph.output("y", total.out)
    return graph


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1, 3, 20, 70])
@pytest.mark.parametrize(("shape", "is_complex"), [((), False), ((2,), True)])
def test_a_long_edge_is_one_array_at_any_rate(rate, shape, is_complex, rng):
    graph = comb(normal(rng, (20, *shape), is_complex), rate=rate, capacity=21)
    streams = [fg.Stream(graph, engine=engine) for engine in ("tokens", "native")]
    for count in (3, 1, 25):
        block = {"u": normal(rng, (count, *shape), is_complex)}
        expected, found = (stream.feed(block) for stream in streams)
        np.testing.assert_array_equal(found["y"], expected["y"])
    assert found.reason.startswith("25 of 25")


@pytest.mark.parametrize("is_complex", [False, True])
def test_an_edge_may_hold_a_second_of_audio(is_complex, rng):
    u = normal(rng, (3, 48_000), is_complex)
    found = fg.run(comb(np.zeros(48_000)), {"u": u.ravel()})
    assert found.reason.startswith("144,000 of 144,000")
    assert_close(found["y"], scipy.signal.lfilter([1], [1, -0.5], u, axis=0).ravel())


@pytest.mark.slow
@pytest.mark.parametrize("transposed", [False, True])
def test_a_complex_signal_does_not_wait_for_each_delay_to_turn_complex(transposed, rng):
    b, a, u = rng.standard_normal(30), [1, -0.5], normal(rng, 50, True)
    stream = fg.Stream(architectures.direct_form(b, a, transposed=transposed), engine="native")
    found = [stream.feed({"u": block}) for block in (u[:3], u[3:])]
    assert [each.reason.split(" periods")[0] for each in found] == ["3 of 3", "47 of 47"]
    assert_close(np.concatenate([each["y"] for each in found]), scipy.signal.lfilter(b, a, u))


@pytest.mark.parametrize("ending", [lambda x, u: np.sqrt(x) + u, lambda x, u: x])
def test_a_state_stays_real_for_as_long_as_that_shows(ending):
    graph = fg.Graph()
    u = graph.input("u")
    graph.output("y", ending(u.delay(initial=-1).delay(initial=-1).delay(initial=-1), u))
    signal = {"u": np.array([1j, 2j])}
    found, expected = (fg.run(graph, signal, engine=e)["y"] for e in ("native", "tokens"))
    np.testing.assert_array_equal(found, expected, strict=True)


def shifting(state, x):
    middle = np.concatenate([state[-300:-100], state[:2] * 2])[150:]
    return np.concatenate((state[3:], np.stack([x, state[-2], middle[-1]]))), state[7] + middle.sum(
        0
    )


@pytest.mark.slow
@pytest.mark.parametrize("rate", [1, 5, 140])
def test_a_long_state_may_be_cut_and_joined_many_times_in_a_period(rate, rng):
    graph = fg.Graph()
    late = nodes.Delay(fg.Stages(rng.integers(0, 9, (300, 2))), length=300)(graph.input("u"))
    node = fg.node(shifting, state=rng.integers(0, 9, (400, 2)).astype(float))
    graph.output("y", nodes.Downsample(rate)(node(late)))
    u = {"u": rng.integers(0, 9, (420, 2))}
    found, expected = (fg.run(graph, u, engine=engine)["y"] for engine in ("native", "tokens"))
    np.testing.assert_array_equal(found, expected)


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_channels_do_not_wait_for_each_delay_to_take_their_shape(is_complex, rng):
    b, a, u = rng.standard_normal(12), [1, -0.5], normal(rng, (50, 2), is_complex)
    graph = architectures.direct_form(b, a)
    stream = fg.Stream(graph, engine="native")
    found = [stream.feed({"u": block}) for block in (u[:3], u[3:])]
    assert [each.reason.split(" periods")[0] for each in found] == ["3 of 3", "47 of 47"]
    expected = scipy.signal.lfilter(b, a, u, axis=0)
    assert_close(np.concatenate([each["y"] for each in found]), expected)
    for _ in range(2):
        assert_close(fg.run(graph, {"u": u}, engine="native")["y"], expected)


@fg.node
def size_of(x):
    return x * 0 + x.size


@pytest.mark.parametrize(
    "ending",
    [
        lambda x, u: x,
        lambda x, u: nodes.Sum(broadcast=True)(size_of(x), u),
        lambda x, u: nodes.Gain()(u, x),
    ],
    ids=["an output", "a user's node", "a gain that becomes a matrix"],
)
def test_a_state_stays_scalar_for_as_long_as_that_shows(ending):
    graph = fg.Graph()
    u = graph.input("u")
    graph.output("y", ending(u.delay(initial=2).delay(initial=3).delay(initial=4), u))
    signal = {"u": np.array([[1.0, 2.0], [3.0, 4.0]])}
    found, expected = (fg.run(graph, signal, engine=e)["y"] for e in ("native", "tokens"))
    np.testing.assert_array_equal(found, expected, strict=True)


def test_a_sum_still_refuses_a_scalar_that_meets_channels_later():
    graph = fg.Graph()
    late = graph.input("u").delay()
    graph.output("y", nodes.Sum(broadcast=True)(late + late.delay(), graph.input("v")))
    with pytest.raises(fg.DataError, match="Nothing is broadcast"):
        fg.run(graph, {"u": np.ones((9, 2)), "v": np.ones((9, 2))}, engine="native")
