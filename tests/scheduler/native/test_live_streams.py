"""Streams whose state stays in compiled code between calls."""

import copy
import pickle

import numpy as np
import pytest
import scipy.signal
from support import assert_close

import flowgraph as fg
from flowgraph import nodes
from flowgraph.scheduler import runner
from flowgraph.scheduler.native import driver
from flowgraph.scheduler.native.lowering import jit

rng = np.random.default_rng(0)
SCALE = [2.0]


def echo(length=3):
    g = fg.Graph("echo")
    line = g.state(length=length)
    line.next = g.input("u") + g.parameter("r", 0.5) * line
    g.output("y", line.next)
    return g


def echoed(u, length=3):
    return scipy.signal.lfilter([1], [1, *[0] * (length - 1), -0.5], u)


@fg.node
def level(symbol):
    return np.array([1.0, 10.0, 100.0])[symbol.astype(int)]


def running_level():
    g = fg.Graph("levels")
    total = g.state()
    total.next = total + g.parameter("r", 1.0) * level(g.input("u"))
    g.output("y", total.next)
    return g


@pytest.fixture
def forbid(monkeypatch):
    """A function after whose call nothing may be recorded or compiled, nor go the long way."""

    def refuse(*_, **__):
        raise AssertionError("the stream stalls")

    def start(*, long_way=True):
        monkeypatch.setattr(jit, "machine_code", refuse)
        monkeypatch.setattr(driver, "record", refuse)
        if long_way:
            monkeypatch.setattr(runner.Runner, "feed", refuse)

    return start


@pytest.mark.parametrize("length", [1, 3, 700])
def test_blocks_of_any_length_and_kind_take_the_short_way(length, forbid):
    u = rng.integers(-9, 9, 30_000)
    stream = fg.Stream(echo(length), engine="native")
    forbid()
    y = [stream.push(u=kind(x))["y"] for kind, x in zip((int, float, np.int16), u, strict=False)]
    cuts = np.cumsum([3, 1, 64, 5, 64, 20_000, 2, 1000])
    kinds = (np.ndarray.tolist, np.float32, tuple, np.asarray) * 2
    for kind, block in zip(kinds, np.split(u, cuts)[1:], strict=True):
        y += list(stream.feed({"u": kind(block)})["y"])
    assert_close(y, echoed(u, length))


def test_auto_comes_to_the_short_way(forbid):
    u, stream = rng.standard_normal(700), fg.Stream(echo())
    y = [stream.push(u=x)["y"] for x in u[:600]]
    forbid()
    assert_close([*y, *(stream.push(u=x)["y"] for x in u[600:])], echoed(u))


def test_results_do_not_change_with_later_calls():
    g = fg.Graph()
    g.output("y", 2 * g.input("u"))
    g.output("total", (1j * g.input("v")).sum())
    stream = fg.Stream(g)
    stream.compile(u=[0, 0], v=np.zeros((2, 2)))
    pushed = stream.push(u=[1, 2], v=np.eye(2))
    fed = stream.feed({"u": [[3, 4]], "v": [2 * np.eye(2)]})
    stream.push(u=[0, 0], v=np.zeros((2, 2)))
    assert_close(pushed["y"], [2, 4])
    assert type(pushed["total"]) is np.complex128
    assert pushed["total"] == 2j
    assert_close(fed["y"], [[6, 8]])
    assert_close(pickle.loads(pickle.dumps(fed))["total"], [4j])
    assert (list(fed), fed.reason) == (["y", "total"], "1 of 1 period ran as compiled code")
    with pytest.raises(KeyError, match="there is no output 'z'"):
        fed["z"]
    assert stream.feed({})["y"].shape == (0, 2)


def test_parameters_change_on_the_short_way_and_last_beyond_it(forbid, monkeypatch):
    live, tokens = fg.Stream(echo(), engine="native"), fg.Stream(echo(), engine="tokens")
    calls = [({"u": rng.standard_normal(5)}, r) for r in ({"r": 0.9}, None, {"r": -1}, None)]
    expected = [tokens.feed(u, parameters=r)["y"] for u, r in calls]
    forbid()
    assert_close([live.feed(u, parameters=r)["y"] for u, r in calls], expected)
    monkeypatch.undo()
    for u, r in ({"u": iter([1, 2])}, None), ({"u": [1, 2, 3]}, {"r": 1j}), ({"u": [4j]}, None):
        u, same = copy.deepcopy(u), u
        assert_close(live.feed(u, parameters=r)["y"], tokens.feed(same, parameters=r)["y"])


@pytest.mark.parametrize("good", [0, 5, 20_000])
def test_an_error_leaves_the_stream_as_it_was(good):
    stream = fg.Stream(running_level(), engine="native")
    assert stream.push(u=1)["y"] == 10
    with pytest.raises(fg.FlowgraphError, match=f"firing {good + 1}"):
        stream.feed({"u": [2] * good + [7]}, parameters={"r": 3})
    assert_close(stream.feed({"u": [0, 2]})["y"], [11, 111])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.push(u="1"), "not numeric"),
        (lambda s: s.push(v=1.0), "no sample for 'u'"),
        (lambda s: s.push(u=1.0, v=1.0), "has no input 'v'"),
        (lambda s: s.push(u=[1.0, 2.0]), "shape"),
        (lambda s: s.feed({"u": 1.0}), "one sample is"),
        (lambda s: s.feed({"u": np.ma.masked_invalid([np.nan])}), "masked"),
        (lambda s: s.feed({"u": [1]}, steps=-1), "steps is -1"),
        (lambda s: s.feed({"u": [1]}, parameters={"r": [1, 2]}), "Give shape"),
        (lambda s: s.feed({"u": [1]}, parameters={"q": 1}), "no parameter"),
    ],
)
def test_a_wrong_call_is_refused_and_costs_nothing(call, message):
    stream = fg.Stream(echo(), engine="native")
    stream.feed({"u": [1, 2, 3]})
    with pytest.raises(fg.FlowgraphError, match=message):
        call(stream)
    result = stream.feed({"u": [0, 0]})
    assert result.engine == "native"
    assert_close(result["y"], [0.5, 1])


def test_an_interrupt_leaves_the_stream_as_it_was(monkeypatch):
    stream, run = fg.Stream(echo(), engine="native"), jit.Kernel.run
    stream.feed({"u": [1, 2, 3]})

    def interrupted(*arguments):
        run(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(jit.Kernel, "run", interrupted)
        with pytest.raises(KeyboardInterrupt):
            stream.feed({"u": np.ones(20_000)}, parameters={"r": 0})
    assert_close(stream.feed({"u": [0, 0]})["y"], [0.5, 1])


@pytest.mark.parametrize("way", ["copy", "deepcopy", "pickle", "checkpoint"])
def test_a_duplicate_goes_on_by_itself(way, tmp_path):
    g = echo(40)
    g.output("noise", g.add(nodes.Noise(seed=1)).out)
    stream = fg.Stream(g, engine="native")
    stream.feed({"u": rng.standard_normal(55)}, parameters={"r": 0.25})
    other = {
        "copy": copy.copy,
        "deepcopy": copy.deepcopy,
        "pickle": lambda x: pickle.loads(pickle.dumps(x)),
        "checkpoint": lambda x: fg.load(fg.save(x, tmp_path / "stream.json")),
    }[way](stream)
    u = {"u": rng.standard_normal(50)}
    first, second = stream.feed(u), other.feed(u)
    assert_close(first["y"], second["y"], 0)
    assert_close(first["noise"], second["noise"], 0)


def test_sources_and_stages_move_on_and_end(forbid, monkeypatch):
    g = fg.Graph()
    g.output("y", fg.Stages(np.arange(6)) * g.add(nodes.Noise(seed=2)).out)
    expected = fg.run(g, steps=6, engine="tokens")["y"]
    stream = fg.Stream(g, engine="native")
    forbid()
    assert_close([stream.push()["y"], *stream.feed(steps=4)["y"]], expected[:5])
    monkeypatch.undo()
    with pytest.raises(fg.DataError, match="6 stages"):
        stream.feed(steps=2)
    assert_close(stream.feed(steps=1)["y"], expected[5:])


def test_a_constant_that_a_function_reads_is_still_watched():
    g = fg.Graph()
    g.output("y", fg.node(lambda x: SCALE[0] * x)(g.input("u")))
    stream = fg.Stream(g, engine="native")
    for SCALE[0] in (2.0, 3.0, 2.0):
        assert stream.push(u=1.0)["y"] == SCALE[0]
    SCALE[0] = 4.0
    assert stream.feed({"u": [1.0]})["y"] == 4


def test_compiling_ahead_looks_past_the_first_periods(forbid):
    g, u = fg.Graph(), 1j * rng.standard_normal(9)
    g.output("y", echo(1)(g.input("u")).delay())  # whose first sample is real
    stream = fg.Stream(g)
    stream.compile(u=0j)
    forbid(long_way=False)
    result = stream.feed({"u": u})
    assert result.reason == "8 of 9 periods ran as compiled code"
    assert_close(result["y"], [0, *echoed(u, 1)[:-1]])


def test_blocks_that_end_within_a_period_compile_nothing_more(forbid):
    g, u = fg.Graph(), rng.standard_normal(210)
    g.output("y", nodes.Downsample(4)(echo()(g.input("u"))))
    stream = fg.Stream(g, engine="native")
    forbid(long_way=False)
    results = [stream.feed({"u": block}) for block in np.split(u, 10)]
    assert {result.engine for result in results} == {"native"}
    assert_close(np.concatenate([result["y"] for result in results]), echoed(u)[::4])


def test_compile_says_why_it_cannot():
    with pytest.raises(fg.DataError, match="shape"):
        fg.Stream(echo()).compile(u=[0, 0])
    with pytest.raises(fg.DataError, match="has no input 'v'"):
        fg.Stream(echo()).compile(v=0)
    with pytest.raises(fg.EngineError, match="engine='tokens' was asked for"):
        fg.Stream(echo(), engine="tokens").compile()
    g = fg.Graph()
    g.output("y", fg.node(lambda x: x if x > 0 else 0.0)(g.input("u")))
    with pytest.raises(fg.EngineError, match="cannot be compiled ahead"):
        fg.Stream(g).compile()


def test_compiling_for_complex_samples_leaves_a_real_state_real():
    stream = fg.Stream(echo())
    stream.compile(u=0j)
    assert stream.feed({"u": [1, 2]})["y"].dtype == float


@pytest.mark.slow
@pytest.mark.parametrize("size", [0, 3, 5000])
def test_every_push_keeps_its_own_outputs(size):
    g = fg.Graph()
    u = g.input("u")
    g.output("y", u * np.ones(size))
    g.output("z", 1j * u)
    stream = fg.Stream(g, engine="native")
    pushed = [stream.push(u=k) for k in range(1100)]
    assert_close([x["y"] for x in pushed], np.outer(range(1100), np.ones(size)), 0)
    assert_close([x["z"] for x in pushed], 1j * np.arange(1100), 0)


@pytest.mark.slow
def test_the_native_engine_finds_the_vectors_that_a_graph_takes(forbid):
    model = fg.GaussianModel(A=np.eye(3) / 2, B=np.ones((3, 1)), C=np.eye(2, 3), Q=1, R=1, P0=1)
    y, u = rng.standard_normal((5, 2)), rng.standard_normal((5, 1))
    expected = fg.kalman_filter(model, y, u=u, engine="tokens").filtered
    without_input = fg.GaussianModel(A=model.A, C=model.C, Q=1, R=1, P0=1)
    driven, free = (
        fg.Stream(fg.architectures.kalman(each), engine="native") for each in (model, without_input)
    )
    forbid()
    assert_close(driven.feed({"y": y, "u": u[:, 0]})["filtered"], expected)
    assert_close(free.push(y=y[0])["filtered"], expected[0])


def test_a_stream_of_alternating_shapes_seldom_prepares_quick_calls(monkeypatch):
    g, made = fg.Graph(), []
    g.output("y", 2 * g.input("u"))
    stream, go_live = fg.Stream(g, engine="native"), runner.Runner._go_live
    monkeypatch.setattr(runner.Runner, "_go_live", lambda *a: made.append(go_live(*a)))
    for k in range(40):
        assert_close(stream.feed({"u": np.ones((1, 2 + k % 2))})["y"], np.full((1, 2 + k % 2), 2))
    assert len(made) < 10
    for _ in range(40):
        stream.feed({"u": np.ones((1, 2))})
    assert stream.core.live is not None
