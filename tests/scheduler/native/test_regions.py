"""The parts of a graph that compile, beside nodes that do not."""

import copy
import math

import numpy as np
import pytest
import scipy.signal
from random_graphs import random_graph
from support import assert_close, normal

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.scheduler.native import costs

SOS = scipy.signal.butter(2, 0.3, output="sos")
LOW_PASS = architectures.sos_cascade(SOS)
HEARD = []


@pytest.fixture(autouse=True)
def _compile_early(monkeypatch):
    for name in "worthwhile", "repaid_after":
        monkeypatch.setattr(costs, name, lambda *_: 8)


class Positive(fg.Node):
    @fg.function
    def look(self, state, x):
        return x if np.real(x).sum() > 0 else None

    @fg.function(writes="out")
    def give(self, state):
        return None, state

    def choose(self, state):
        return "look" if state is None else "give"


class Numbered(fg.Node):
    state = ""

    @fg.function(writes="out")
    def count(self, state, x):
        return state + "|", x + len(state)


@fg.node
def rectified(x):
    return x if x > 0 else 0.0


@fg.node
def sine(x):
    return math.sin(x)


@fg.node
def listen(x):
    HEARD.append(x)
    return x


@fg.node
def level(symbol):
    return np.array([1.0, 10.0])[symbol.astype(int)]


def low_passed(u):
    return scipy.signal.sosfilt(SOS, u)


def positives(u):
    return u[u > 0]


def graph_of(build):
    g = fg.Graph()
    g.output("y", build(g.input("u")))
    return g


def switched(u):
    control = u > 0
    low, high = nodes.Split(route="control")(u, control)
    return nodes.Join(route="control")(LOW_PASS(low), 2 * high.delay(), control)


def switched_by_numpy(u):
    y = np.empty_like(u)
    y[u <= 0], y[u > 0] = low_passed(u[u <= 0]), 2 * np.r_[0, positives(u)[:-1]]
    return y


def bypassed(u):
    v = LOW_PASS(u)
    return LOW_PASS(rectified(v) - u.graph.parameter("share", 0.5) * v)


CASES = {
    "last": (lambda u: Positive()(LOW_PASS(u)), lambda u: positives(low_passed(u)), 1),
    "first": (lambda u: LOW_PASS(Positive()(u)), lambda u: low_passed(positives(u)), 1),
    "two": (
        lambda u: LOW_PASS(Positive()(LOW_PASS(Positive()(LOW_PASS(u))) - 0.3)),
        lambda u: low_passed(positives(low_passed(positives(low_passed(u))) - 0.3)),
        2,
    ),
    "rates": (
        lambda u: nodes.Downsample(3)(LOW_PASS(Positive()(nodes.Downsample(2)(LOW_PASS(u))))),
        lambda u: low_passed(positives(low_passed(u)[::2]))[::3],
        1,
    ),
    "switch": (switched, switched_by_numpy, 2),
    "bypass": (
        bypassed,
        lambda u: low_passed(np.maximum(low_passed(u), 0) - 0.5 * low_passed(u)),
        1,
    ),
    "if and math": (
        lambda u: LOW_PASS(sine(LOW_PASS(rectified(LOW_PASS(sine(u)))))),
        lambda u: low_passed(np.sin(low_passed(np.maximum(low_passed(np.sin(u)), 0)))),
        3,
    ),
    "label": (
        lambda u: LOW_PASS(Numbered()(LOW_PASS(u))),
        lambda u: low_passed(low_passed(u) + np.arange(len(u))),
        1,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_all_but_the_culprits_compile(case, rng):
    build, expected, culprits = CASES[case]
    u = normal(rng, 600)
    result = fg.run(graph_of(build), {"u": u}, steps=600)
    assert_close(result["y"], expected(u))
    compiled, _, total = result.reason.split()[:3]
    assert result.engine == "native"
    assert culprits <= int(total) - int(compiled) <= culprits + (case == "switch")


@pytest.mark.parametrize("case", CASES)
def test_a_stream_takes_turns_in_blocks_of_any_length(case, rng):
    build, expected, _ = CASES[case]
    u, stream, y = normal(rng, 600), fg.Stream(graph_of(build)), []
    for block in np.split(u, [1, 4, 101, 108, 300, 301, 451]):
        result = stream.feed({"u": block})
        y += list(result["y"])
        stream = copy.copy(stream)
    assert result.engine == "native"
    assert_close(y, expected(u))


def test_the_reason_names_each_culprit():
    result = fg.run(graph_of(lambda u: rectified(LOW_PASS(Positive()(u)))), {"u": np.ones(50)})
    assert "nodes ran as compiled code; positive" in result.reason
    assert "; rectified" in result.reason
    with pytest.raises(fg.EngineError, match="chooses its functions"):
        fg.run(graph_of(CASES["last"][0]), {"u": np.ones(50)}, engine="native")


def test_an_impure_node_hears_each_sample_once(rng):
    HEARD.clear()
    u = normal(rng, 100)
    result = fg.run(graph_of(lambda u: LOW_PASS(listen(LOW_PASS(u)))), {"u": u})
    assert result.engine == "native"
    assert_close(HEARD, low_passed(u))


def test_a_loop_through_a_culprit_stays_on_tokens(rng):
    def build(u):
        x = u.graph.state()
        x.next = rectified(LOW_PASS(u) + 0.5 * x)
        return LOW_PASS(x)

    g, u = graph_of(build), {"u": normal(rng, 100)}
    result = fg.run(g, u)
    compiled, _, total = result.reason.split()[:3]
    assert int(total) - int(compiled) == 4
    assert_close(result["y"], fg.run(g, u, engine="tokens")["y"])


def test_parameters_sources_and_complex_vectors_cross_the_cut(rng):
    def build(u):
        r, noise = u.graph.parameter("r", 0.5), u.graph.add(nodes.Noise(seed=1)).out
        v = Positive()(r * u + noise * u.delay(initial=np.zeros(2)))
        return r * v.delay(3, initial=np.zeros(2))

    auto, tokens = (fg.Stream(graph_of(build), engine=engine) for engine in ("auto", "tokens"))
    for r, is_complex in (0.5, False), (2, False), (1j, False), (3, True):
        u = {"u": normal(rng, (60, 2), is_complex)}
        result = auto.feed(u, parameters={"r": r})
        assert result.engine == "native"
        assert_close(result["y"], tokens.feed(u, parameters={"r": r})["y"])


def test_an_error_in_a_region_is_that_of_the_token_engine():
    g = graph_of(lambda u: LOW_PASS(level(Positive()(u) - 1)))
    good, bad = {"u": np.tile([1, -1, 2], 50)}, {"u": np.r_[np.ones(333), 9, np.ones(50)]}
    auto, tokens = (fg.Stream(g, engine=engine) for engine in ("auto", "tokens"))
    messages = set()
    for stream in auto, tokens:
        stream.feed(good)
        with pytest.raises(fg.FlowgraphError, match="firing 433") as caught:
            stream.feed(bad)
        messages.add(str(caught.value))
    assert len(messages) == 1
    result = auto.feed(good)
    assert result.engine == "native"
    assert_close(result["y"], tokens.feed(good)["y"])


@pytest.mark.parametrize(
    ("give", "choose"),
    [
        (lambda state: 1 / 0, None),
        (lambda state: state, None),
        (lambda state: (None, "text"), None),
        (lambda state: ({}, 1.0), None),
        (lambda state: ("odd", 1.0), "nothing"),
    ],
)
def test_a_deciding_node_fails_as_on_the_token_engine(give, choose):
    class Faulty(Positive):
        @fg.function(writes="out")
        def give(self, state):
            return give(state) if state > 5 else (None, state)

        def choose(self, state):
            return choose if isinstance(state, str) else super().choose(state)

    g, messages = graph_of(lambda u: Faulty()(LOW_PASS(u))), set()
    for engine in "auto", "tokens":
        with pytest.raises(fg.FlowgraphError, match="function 'give'") as caught:
            fg.run(g, {"u": np.linspace(0, 9, 40)}, engine=engine)
        messages.add((type(caught.value), str(caught.value)))
    assert len(messages) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_random_graphs_between_deciding_nodes(seed, rng):
    inner, g = random_graph(seed)[0], fg.Graph()
    placed = g.add(inner, *(Positive()(g.input(name)) for name in inner.inputs))
    for name in inner.outputs:
        g.output(name, placed[name])
    auto, tokens = (fg.Stream(g, engine=engine) for engine in ("auto", "tokens"))
    for lengths in (250, 150), (40, 300), (170, 11):
        signals = {name: normal(rng, n) for name, n in zip("uv", lengths, strict=True)}
        found, expected = auto.feed(signals), tokens.feed(signals)
        assert {k: len(x) for k, x in found.waiting.items()} == {
            k: len(x) for k, x in expected.waiting.items()
        }
        for name in expected:
            assert_close(found[name], expected[name])


class FirstOnes(fg.Node):
    """Pass ``count`` samples, and halt."""

    state = 0

    def __init__(self, count):
        self.count = count

    @fg.function(writes="out")
    def give(self, state, x):
        return state + 1, x

    def choose(self, state):
        return "give" if state < self.count else None


@pytest.mark.slow
@pytest.mark.parametrize("count", [0, 701, 10**9])
@pytest.mark.parametrize("is_pure", [True, False])
def test_sources_run_just_as_far_as_a_deciding_node_asks(count, is_pure):
    g = fg.Graph()
    noise = g.add(nodes.Noise(seed=3)).out
    doubled = nodes.Upsample(2)((noise if is_pure else listen(noise)).delay())
    g.output("y", FirstOnes(count)(doubled).delay())
    auto, tokens = (fg.Stream(g, engine=engine) for engine in ("auto", "tokens"))
    for steps in 2100, 5:
        HEARD.clear()
        expected, heard = tokens.feed(steps=steps), len(HEARD)
        found = auto.feed(steps=steps)
        assert_close(found["y"], expected["y"])
        assert (found.waiting, len(HEARD)) == (expected.waiting, 2 * heard)
        assert [cell.fired for cell in auto.core.machine.cells.values()] == [
            cell.fired for cell in tokens.core.machine.cells.values()
        ]
        if is_pure and count and steps > 5:
            assert found.reason.startswith("4 of 5 nodes")
