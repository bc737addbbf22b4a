"""The native engine on users' nodes, against plain numpy."""

import math
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest
from support import apply, assert_close, normal, smoother, wrap

import flowgraph as fg
from flowgraph import nodes
from flowgraph.scheduler.native.lowering import jit

EXPRESSIONS = [
    lambda x: x.T @ x + np.eye(x.shape[1]),
    lambda x: x @ x[0] - x[:, 0] @ x[:, 1],
    lambda x: x[0] @ x.conj().T,
    lambda x: x * x[0] + x[:, :1] / (3 + abs(x)),
    lambda x: np.where(x.real > 0, x, 0) + ((x.real > 0) & ~(x.real > 1)),
    lambda x: np.block([[x[::-1], np.zeros_like(x)], [np.ones(x.shape), x]]),
    lambda x: np.tril(x) + np.roll(x, 1, axis=1),
    lambda x: np.diag(np.diagonal(x)),
    lambda x: x[[1, 0, 1]].reshape(-1)[::2],
    lambda x: np.concatenate([x.sum(0), np.mean(x, axis=1), np.prod(x, 0), [x.sum(), np.trace(x)]]),
    lambda x: [abs(x).max(), np.min(x.real), np.any(x.real > 2), np.all(x != 0), np.linalg.norm(x)],
    lambda x: np.array([x[0, 1].real, -np.exp(x[1, 0]).imag, 2.0]),
    lambda x: np.eye(2) @ np.array([x[0].real, abs(x[1] ** 2)]),
    lambda x: np.outer(x[0], x[1]) + np.vdot(x, x) + np.dot(x[0], x[1]),
    lambda x: np.clip(x.real, -0.5, 0.5) + np.angle(x),
    lambda x: sum(np.split(x, [1])[1]) + np.sum(x[:0], axis=0),
]


@pytest.mark.slow
@pytest.mark.parametrize("shape", [(2, 3), (9, 10)])
@pytest.mark.parametrize("is_complex", [False, True])
def test_numpy_expressions_compile_unrolled_and_looped(shape, is_complex, rng):
    ports = [f"y{k}" for k in range(len(EXPRESSIONS))]
    node = fg.node(lambda x: tuple(each(x) for each in EXPRESSIONS), writes=ports)
    signal = normal(rng, (4, *shape), is_complex)
    result = apply(node, "native", x=signal)
    for port, expression in zip(ports, EXPRESSIONS, strict=True):
        assert_close(result[port], [expression(x) for x in signal])


def test_a_small_fixed_matrix_is_in_place_before_the_first_period(rng):
    matrix, x = normal(rng, (12, 6)), normal(rng, (3, 6, 3))
    assert_close(apply(fg.node(lambda x: matrix @ x), "native", x=x)["out"], matrix @ x)


def test_large_states_that_trade_places(rng):
    start = tuple(rng.standard_normal((3, 5, 5)))
    node = fg.node(
        lambda state, x: ((state[1].T, state[0][::-1], state[2].T), sum(state) * x), state=start
    )
    x = rng.standard_normal(9)
    assert_close(apply(node, "native", x=x)["out"], apply(node, "tokens", x=x)["out"])


def test_any_memory_layout_gives_the_same(rng):
    base = rng.standard_normal((40, 6, 6))
    misaligned = np.zeros(base.nbytes + 1, np.uint8)[1:].view(float).reshape(base.shape)
    misaligned[:] = base
    layouts = [base[::-3], base.mT, base[:, ::2], np.asfortranarray(base), base.astype(">f8")]
    for x in [*layouts, np.broadcast_to(base[0], base.shape), misaligned, base.astype(np.float32)]:
        assert_close(apply(nodes.Gain(2), "native", inp=x)["out"], 2.0 * x)


def assigns(x):
    out = np.zeros(2)
    out[0] = x
    return out


def swallows(x):
    try:
        return 1.0 if x > 0 else -1.0
    except Exception:
        return 1.0


@pytest.mark.parametrize(
    ("function", "reason"),
    [
        (lambda x: x if x > 0 else -x, "branches on the data"),
        (lambda x: max(x, 0.0), "branches on the data"),
        (swallows, "branches on the data"),
        (lambda x: math.sin(x), "Python number"),
        (assigns, "Python number"),
        (lambda x: sorted([x, 1.0])[0], "branches on the data"),
        (lambda x: [1.0, 2.0][int(x)], "write table"),
        (lambda x: np.linalg.cond(x + 9 * np.eye(2)), "numpy.linalg.cond does not compile"),
        (lambda x: np.frexp(x)[0], "np.frexp does not compile"),
        (lambda x: x if type(x) is np.float64 else 2 * x, "two calls on the same tokens differ"),
        (lambda x: np.ascontiguousarray([1j * x, x]).imag[0], "use np.stack"),
        (lambda x: (1j * np.ascontiguousarray([x, x])).imag[0], "use np.stack"),
        (lambda x: np.ones(2, np.float32)[x.astype(int)] * 0.1, "it computes in float32"),
        (lambda x: (x > 0) * np.float32(0.1), "it computes in float32"),
    ],
)
def test_what_cannot_compile_falls_back_or_is_refused_by_name(function, reason):
    graph, x = wrap(fg.node(function)), np.linspace(1, -1, 11_000)
    result = fg.run(graph, {"x": x})
    assert result.engine == "tokens"
    assert reason in result.reason
    assert_close(result["out"][::100], [function(sample) for sample in x[::100]])
    with pytest.raises(fg.EngineError, match=rf"it \(support.py:\d+\).*{reason}"):
        fg.run(graph, {"x": x}, engine="native")


def test_a_stand_in_passes_for_the_type_of_its_token():
    node = fg.node(lambda x: x if np.isscalar(x) and isinstance(x, float) else -x)
    assert_close(apply(node, "native", x=[0, 1])["out"], [0, 1])


@pytest.mark.slow
def test_a_period_past_the_limit_falls_back():
    graph = fg.Graph()
    graph.output("y", graph.add(nodes.Downsample(160_000), graph.input("u")).out)
    assert fg.run(graph, {"u": np.arange(160_001)})["y"].tolist() == [0, 160_000]
    with pytest.raises(fg.EngineError, match="160,000 firings, the most of them in downsample"):
        fg.run(graph, {"u": [1]}, engine="native")


@pytest.mark.slow
def test_auto_compiles_when_it_pays_even_across_blocks():
    short = fg.run(smoother(), {"u": np.ones(10)})
    assert (short.engine, short.reason) == ("tokens", "too few periods for compiling to pay")
    assert fg.run(smoother(), {"u": np.ones(100_000)}).engine == "native"
    stream = fg.Stream(smoother(0.999, 1.0))
    results = [stream.feed({"u": np.ones(64)}) for _ in range(60)]
    assert (results[0].engine, results[-1].engine) == ("tokens", "native")
    expected = np.cumsum(0.999 ** np.arange(64 * 60))
    assert_close(np.concatenate([result["y"] for result in results]), expected)


def test_new_coefficients_do_not_compile_again_and_new_code_does():
    fg.run(smoother(0.9, 0.1), {"u": [1, 1]}, engine="native")
    misses = jit.compile_program.cache_info().misses
    assert_close(fg.run(smoother(0.0, 1.0), {"u": [1, 2, 3]}, engine="native")["y"], [1, 2, 3])
    assert jit.compile_program.cache_info().misses == misses
    for offset in (1.0, 2.0):
        node = fg.node(lambda x, offset=offset: x + offset)
        assert apply(node, "native", x=[0])["out"] == [offset]


@pytest.mark.slow
@pytest.mark.parametrize("states", [3, 14])
def test_hasty_and_careful_code_give_the_same_bits(states, rng, monkeypatch):
    model = fg.GaussianModel(
        A=normal(rng, (states, states)) / states, C=normal(rng, (2, states)), Q=1, R=1, P0=1
    )
    y, results = normal(rng, (50, 2)), []
    for patience in (math.inf, 0.0):
        monkeypatch.setattr(jit, "_SECONDS_AN_INSTRUCTION", patience)
        jit.compile_program.cache_clear()
        results.append(fg.kalman_smoother(model, y, engine="native").smoothed_cov)
    np.testing.assert_array_equal(*results)


def test_a_graph_that_grows_or_a_function_that_changes_is_recorded_again():
    graph, u, offset = smoother(0, 1), np.ones(3), [1.0]
    for _ in range(3):
        assert_close(fg.run(graph, {"u": u}, engine="native")["y"], u)
    graph.output("z", graph.add(fg.node(lambda x: x + offset[0]), graph.nodes["sum"].out).out)
    for offset[0] in (1.0, 2.0, 3.0):
        assert_close(fg.run(graph, {"u": u}, engine="native")["z"], u + offset[0])


def test_runs_of_equal_shape_are_compiled(rng):
    sizes = [2] * 20 + [0] * 20 + [3, 1] + [2] * 20
    x = [rng.standard_normal(size) for size in sizes]
    result = fg.run(wrap(nodes.Delay(np.zeros(2))), {"inp": x}, engine="native")
    assert all(map(np.array_equal, result["out"], [np.zeros(2), *x[:-1]]))
    assert result.reason == "58 of 62 periods ran as compiled code"


def test_a_failed_check_hands_its_step_to_the_token_engine():
    matrices = np.ones((5000, 1, 1))
    matrices[4321] = 0
    with pytest.raises(fg.DataError, match="firing 4321: the matrix is singular"):
        apply(nodes.TriangularSolve(), "native", matrix=matrices, inp=np.ones((5000, 1)))


def test_a_long_run_answers_an_interrupt():
    graph = fg.Graph()
    z = graph.add(nodes.Delay())
    graph.connect(z.out + 1, z.inp)
    stream = fg.Stream(graph, engine="native")
    stream.feed(steps=1)
    threading.Timer(0.2, signal.raise_signal, [signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        stream.feed(steps=10**15)


@pytest.mark.slow
def test_heavy_packages_load_on_first_use():
    program = """
import sys, flowgraph as fg
fg.run(fg.architectures.norm_filter(), {"x": [3, 4]})
heavy = ["llvmlite", "matplotlib", "pygraphviz", "scipy.linalg", "networkx.classes"]
print([name for name in heavy if name in sys.modules])
"""
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert done.stdout.strip() == "[]"
