"""What a programmer sees of exported C: its names, its checks, its size, and what is refused."""

import re
import runpy

import numpy as np
import pytest
import scipy.signal
from exported_c import STRICT, Case, Program, assert_as_tokens, build, command
from support import ROOT, assert_close, normal, smoother, tool

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.model.primitives import require, take

HOSTILE = [
    *"int int_ I NAN errno bool linux y1 sqrt wrap state in out i parameters period".split(),
    *["a b", "a_b", "a-b", "2nd", "__LINE__", "FLOWGRAPH_NAMES_H", "NAMES_OK", "names_step"],
    *["*\\\n; int", "x??= ??)", 'say "#error"', "größe λ", "速度", "\u202e", "x" * 70, "x" * 71],
]


def one_path(function, name="path"):
    graph = fg.Graph(name)
    graph.output("y", function(graph.input("u")))
    return graph


@pytest.mark.slow
def test_a_program_sets_parameters_and_reads_named_wires(tmp_path):
    graph = fg.Graph("leak")
    x = graph.state(1.0, name="x")
    x.next = (graph.parameter("r", 0.5) * x + graph.input("u")).named("w")
    graph.output("y", 2 * x)
    path = fg.export(graph, tmp_path / "leak.c", probe=["w"], parameters={"r": 0.25})
    assert "const double w = state->parameters.r * state->x + in->u;" in path.read_text()
    (tmp_path / "main.c").write_text(
        """#include <stdio.h>
        #include "leak.h"
        int main(void) {
            leak_state state; leak_inputs in = {.u = 1}; leak_outputs out;
            leak_init(&state);
            for (int k = 0; k < 2 && leak_step(&state, &in, &out) == LEAK_OK; k++) {
                printf("%g %g ", out.y, out.w);
                state.parameters.r = 2;
            }
        }"""
    )
    assert command(build(tmp_path, tmp_path / "main.c", path, flags=[])) == b"2 1.25 2.5 3.5 "


@pytest.mark.slow
def test_no_name_breaks_the_code(tmp_path, rng):
    ports, results = fg.Graph("*/ #error ??/\n"), fg.Graph("/*")
    total, u = 0, results.input("u")
    for k, name in enumerate(HOSTILE):
        ports.output(f"out{k}", ports.input(name) * (k + 1))
        results.output(name, (u + k).delay(20))
    inner = fg.Graph("names")
    v, root = inner.input("u"), fg.node(lambda x: np.sqrt(abs(x)))
    for k, name in enumerate([*HOSTILE, "end */ here /* ??/"]):
        checked = fg.node(lambda x: (require(x < 99, message="*/ no \\\n ??/"), x)[1])
        state = inner.state(np.arange(2.0) + k, name=name)
        state.next = state[::-1] + np.ones(2) * checked(v + k, name=f"{name}!")
        total = root(total + state[0]).named(f"{name}'")
    inner.output("y", total)
    tuned = fg.Graph("tuned")
    gains = [tuned.parameter(name, k) for k, name in enumerate(HOSTILE)]
    tuned.output(
        "y", np.stack([(x * 2).named(f"_{n}") for x, n in zip(gains, HOSTILE, strict=True)])
    )
    signal = {"u": normal(rng, 24)}
    cases = {
        "ports": Case(ports, {name: normal(rng, 3) for name in HOSTILE}),
        "results": Case(results, signal),
        "names": Case(inner, signal),
        "tuned": Case(tuned, {}, 2),
    }
    assert_as_tokens(tmp_path, cases, flags=["-std=gnu99", "-trigraphs"])
    assert re.search(r"double y1;\n.*double a_b;\n", (tmp_path / "ports.h").read_text(), re.DOTALL)


class Late(fg.Node):
    """Gives nothing for two samples."""

    trace = "skip*2 | give"

    @fg.function
    def skip(self, x):
        pass

    @fg.function(writes="out")
    def give(self, x):
        return x


@fg.node(state=0)
def warming_up(state, x):
    return min(state + 1, 3), x if state == 3 else 0 * x


@fg.node(state=1)
def congruential(state, x):
    following = (75 * state + 74) % 65537
    return following, x + (following >> 3 & 255)


@fg.node(state=np.zeros((12, 2)))
def newest_first(state, x):
    window = np.vstack([[x, -x], state[:-1]])
    return window, np.arange(12) @ window


@fg.node(state=(1.0, 2.0, np.arange(3.0)))
def swapping(state, x):
    a, b, row = state
    return (b, a, np.roll(row, 1)), x * a + row[0]


def delayed_by_an_edge(count):
    graph = fg.Graph()
    total = graph.add(nodes.Sum(), graph.input("u"))
    graph.connect(0.5 * total.out, total.in1, initial=np.arange(count))
    graph.output("y", total.out)
    return graph


@pytest.mark.slow
def test_starts_states_sources_and_rates(tmp_path, rng):
    u, z = {"u": normal(rng, 120)}, {"u": normal(rng, 120, True)}
    sources = fg.Graph()
    for k, node in enumerate([nodes.Sine([0.1, 0.2]), nodes.Step(at=3), nodes.Chirp(0, 99, 0.3)]):
        sources.output(f"y{k}", nodes.Downsample(2)(sources.add(node).out))
    empty = one_path(lambda u: np.ones(0) @ (u * np.ones(0)).delay(initial=np.zeros(0)) + u)
    cases = {
        "late": Case(one_path(Late()), u),
        "warming_up": Case(one_path(warming_up), u),
        "congruential": Case(one_path(congruential), u),
        "newest_first": Case(one_path(newest_first), u),
        "swapping": Case(one_path(swapping), u),
        "edge": Case(delayed_by_an_edge(50), u),
        "complex_edge": Case(delayed_by_an_edge(50), z),
        "complex_line": Case(one_path(lambda u: nodes.Downsample(3)(u.delay(10))), z),
        "real_root_first": Case(one_path(lambda u: abs(np.sqrt(u.delay(initial=4.0)))), z),
        "stages": Case(one_path(lambda u: fg.Stages(np.arange(120)) * nodes.Reverse(3)(u)), u),
        "frames": Case(one_path(lambda u: np.fft.rfft(nodes.Buffer(64, overlap=44)(u))), u),
        "sources": Case(sources, {}, 30),
        "empty": Case(empty, u),
        "nothing": Case(fg.Graph(), {}, 2),
    }
    assert_as_tokens(tmp_path, cases)


@pytest.mark.slow
def test_a_failed_check_is_a_code_and_costs_only_its_sample(tmp_path, rng):
    """The driver compares the bytes of the state and of the outputs after each failure."""
    tool("gcc")

    def noisy(u):
        return u.delay(12) + nodes.Noise(seed=1)

    def matrix(u):
        return np.eye(2) + u * np.eye(2)[::-1]

    kalman = architectures.kalman(fg.GaussianModel(A=0.9, C=1, Q=1, R=1, P0=1))
    pick = fg.node(lambda u: take([1.0, 2.0], np.floor(u)))
    cases = {
        "index_of": (one_path(lambda u: noisy(u) + pick(u)), 7.0),
        "no_index": (one_path(lambda u: noisy(u) + pick(u)), np.nan),
        "singular": (one_path(lambda u: noisy(u) + np.linalg.inv(matrix(u))[0, 0]), 1.0),
        "indefinite": (one_path(lambda u: np.linalg.cholesky(matrix(u)) * noisy(u)), 2.0),
        "track": (kalman, np.inf),
    }
    for name, (graph, _) in cases.items():
        fg.export(graph, tmp_path / f"{name}.c")
    fg.export(one_path(lambda u: fg.Stages([1, 2]) * u), tmp_path / "spent.c")
    counter = fg.node(state=1)(lambda state, u: (state * 64, u * state))
    fg.export(one_path(counter), tmp_path / "big.c", format="float32")
    program, good = Program(tmp_path), rng.uniform(0, 0.9, 30)
    for name, (graph, bad) in cases.items():
        codes, found = program.run(name, [np.insert(good, 5, bad)])
        assert np.flatnonzero(codes).tolist() == [5]
        expected = fg.run(graph, {graph.inputs[0]: good}, engine="tokens")
        for port, samples in found.items():
            assert_close(samples, expected[port])
    assert "observation: y is infinite" in (tmp_path / "track.h").read_text()
    assert program.run("spent", [np.ones(4)]).codes.tolist() == [0, 0, 1, 1]
    assert program.run("big", [np.ones(5)]).codes.tolist() == [0, 0, 0, 1, 1]  # 64**4 is 2**24


@pytest.mark.slow
def test_the_code_does_not_grow_with_arrays_or_delays(tmp_path):
    def lines(size):
        graph = one_path(lambda u: np.tanh(nodes.Buffer(size)(u.delay(100 * size))))
        graph.output("z", np.full((size, size), 0.5) @ graph.input("v"))
        return fg.export(graph, tmp_path / "a.c", shapes={"v": size}).read_text().splitlines()

    assert len(lines(10)) == len(lines(100))
    assert "double delay[10000];  /* a ring buffer */" in (tmp_path / "a.h").read_text()


@pytest.mark.slow
def test_a_saved_graph_gives_the_same_code(tmp_path):
    graph = architectures.kalman(fg.GaussianModel(A=1, C=1, Q=1, R=1, P0="diffuse"))
    again = fg.load(fg.save(graph, tmp_path / "graph.json"))
    first, second = (
        fg.export(each, tmp_path / "a.c", format="float32").read_text() for each in (graph, again)
    )
    assert first == second


def test_float32_leaves_the_numbers_of_a_user_alone(tmp_path):
    guarded = fg.node(lambda x: x / (abs(x) + np.finfo(float).eps))
    graph = one_path(lambda u: np.maximum(2.0**-48 * guarded(u) + 2.0**-110, 2.0**-13))
    model = fg.GaussianModel(A=2.0**-101, C=2.0**-13, Q=2.0**-96, R=1, P0=1)
    for each, exponents in (
        (graph, {-48, -23, -110, -13}),
        (architectures.kalman(model), {-101, -13, -48}),
    ):
        text = fg.export(each, tmp_path / "a.c", format="float32").read_text()
        numbers = np.float32(re.findall(r"(\d[\d.]*e-\d+|0\.000\d+)f", text))
        assert set(numbers) == {2.0**k for k in exponents}


@pytest.mark.slow
def test_an_object_file_has_no_variables_and_needs_only_libm(tmp_path):
    graph = architectures.sos_cascade(scipy.signal.butter(4, 0.2, output="sos"))
    graph = one_path(lambda u: np.exp(1j / (1j + graph(u))) + nodes.Noise(seed=1))
    path = fg.export(graph, tmp_path / "a.c", format="float32")
    command(tool("gcc"), *STRICT, "-O2", "-c", path, "-o", tmp_path / "a.o")
    symbols = [line.split()[-2:] for line in command("nm", tmp_path / "a.o").decode().splitlines()]
    assert {name for kind, name in symbols if kind not in "Urt"} == {"a_init", "a_step"}
    needed = {name for kind, name in symbols if kind == "U"} - {"__stack_chk_fail"}
    assert needed <= {"cexpf", "expf", "ldexpf", "log1pf"}


@pytest.mark.slow
def test_the_kalman_filter_on_a_cortex_m4_is_as_the_manual_says(tmp_path):
    tool("arm-none-eabi-gcc"), tool("gcc")
    script = runpy.run_path(str(ROOT / "benchmarks" / "microcontroller.py"))
    sizes, symbols = script["memory"](tmp_path)
    assert not [name for name in symbols if re.match(r"__aeabi_(d|\w+2d)|_*malloc", name)]
    row = re.search(r"\| All ten \|(.*)\|", (ROOT / "docs" / "export.md").read_text())[1]
    stated = [int(cell.replace(",", "")) for cell in row.split("|")]
    np.testing.assert_allclose(sizes, stated, rtol=0.25, atol=128)  # for other compilers
    ours, textbook = script["errors"](script["MODELS"]["Vague prior"], 500, tmp_path)
    assert max(ours) < 0.01 < max(textbook)


@fg.node
def branching(x):
    return x if x > 0 else -x


@fg.node(state=np.zeros(0))
def growing(state, x):
    return np.append(state, x), np.sum(state)


@fg.node
def picky(x):
    require(x > 10, message="x is small.")
    return x


def falling():
    graph = fg.Graph()
    graph.integrator(name="height").derivative = graph.input("u")
    return graph


@pytest.mark.parametrize(
    ("graph", "options", "message"),
    [
        (one_path(branching), {}, r"branching \(test_c_interface.py:\d+\).*write np.where"),
        (one_path(growing), {}, "growing .* keeps changing"),
        (one_path(picky), {}, "picky .* x is small.* like= gives"),
        (one_path(fg.node(lambda x: x + np.random.default_rng().random())), {}, "lambda"),
        (architectures.echelon(2), {}, "screen0 .* chooses its functions from the data"),
        (falling(), {}, "height .* continuous time.*discretize"),
        (one_path(lambda u: np.eye(2) @ u), {}, r"gain .* 'u' has the shape \(\): shapes="),
        (one_path(lambda u: u.delay()), {"shapes": {"u": 2}}, "output 'y' has the shape"),
        (one_path(lambda u: 1e100 * u), {"format": "float32"}, r"gain .* 1e\+100.*float64"),
        (one_path(lambda u: 1e-100 * u), {"format": "float32"}, "gain .* 1e-100.*float64"),
        (smoother(), {"format": "float16"}, "give 'float64' or 'float32'"),
        (smoother(), {"shapes": {"v": 2}}, "'v', which is no input"),
        (smoother(), {"shapes": (2,)}, "Give a dict"),
        (smoother(), {"shapes": {"u": -1}}, "a size in shapes"),
        (smoother(), {"shapes": {"u": 2}, "like": {"u": [1, 2, 3]}}, "Give it in one of them"),
        (smoother(), {"outputs": ["z"]}, "no output 'z'"),
        (smoother(), {"parameters": {"r": 1}}, "'r', which is no parameter"),
        (nodes.Sum(), {}, "cannot export a Sum"),
    ],
)
def test_a_refusal_names_its_cause_and_leaves_the_files(graph, options, message, tmp_path):
    (tmp_path / "a.c").write_text("old")
    with pytest.raises(fg.FlowgraphError, match=message):
        fg.export(graph, tmp_path / "a.c", **options)
    assert [(x.name, x.read_text()) for x in tmp_path.iterdir()] == [("a.c", "old")]


def test_a_typical_sample_gets_past_a_check(tmp_path):
    assert "PICKY" in fg.export(one_path(picky), tmp_path / "a.c", like={"u": 11}).read_text()


@pytest.mark.parametrize("name", ["a.cpp", "a", "math.c", 'a"b.c', "a\nb.c", "a??-.c"])
def test_a_file_name_that_cannot_work_is_refused(name, tmp_path):
    with pytest.raises(fg.DataError, match="cannot export"):
        fg.export(smoother(), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_no_source_is_left_without_its_header(tmp_path):
    (tmp_path / "a.h").mkdir()
    with pytest.raises(IsADirectoryError):
        fg.export(smoother(), tmp_path / "a.c")
    assert [x.name for x in tmp_path.iterdir()] == ["a.h"]
