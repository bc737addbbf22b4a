"""Compiled fixed point gives the bits and the overflows of the token engine."""

import fixed_point_cases as cases
import numpy as np
import pytest

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.scheduler.integer import kernel

Q = fg.FixedPoint(3, 9)


def both(graph, inputs=None, **options):
    expected = fg.run_rounded(graph, inputs, engine="tokens", **options)
    found = fg.run_rounded(graph, inputs, engine="native", **options)
    assert found.engine == "native", found.reason
    for name in expected:
        np.testing.assert_array_equal(found[name], expected[name], strict=True)
    assert list(found.overflows.items()) == list(expected.overflows.items())
    return found


def check(case):
    found = both(case.graph, case.inputs, **case.options)
    compiled, _, periods, *_ = found.reason.split()
    assert compiled == periods


def applied(function, *names):
    graph = fg.Graph()
    graph.output("y", function(*map(graph.input, names)))
    return graph


@pytest.mark.parametrize("name", [*cases.SCALAR, *cases.VECTOR])
def test_a_users_function(name):
    check(cases.of_function(name, seed=1))


@pytest.mark.parametrize("name", cases.GRAPHS)
def test_an_architecture(name):
    check(cases.of_graph(name, seed=1))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 18))
def test_a_random_graph(seed):
    check(cases.random_graph(seed))


def test_a_cic_decimator_is_exact_although_its_integrators_wrap():
    u = np.random.default_rng(0).integers(-(2**15), 2**15, 100_003) // 2 + 2**13
    found = fg.run_rounded(cases.cic(4, 16), {"u": u}, format=fg.FixedPoint(32, 0, "floor", "wrap"))
    for _ in range(4):
        u = np.convolve(u, np.ones(16, int))[: len(u)]
    assert found.engine == "native"
    assert sum(found.overflows.values()) > 1000
    np.testing.assert_array_equal(found["y"], u[::16][: len(found["y"])])
    assert len(found["y"]) >= 100_003 // 16


def test_nan_and_infinity_go_to_the_token_engine_and_the_run_comes_back():
    a, b = cases.signal(np.random.default_rng(0), 2, 60)
    a[[7, 30]], b[40] = np.nan, np.inf
    graph = applied(lambda a, b: np.sqrt(a.delay(3) / b + 9) + 100 * a, "a", "b")
    assert np.isnan(both(graph, {"a": a, "b": b}, format=Q)["y"]).any()


def test_stages_a_prefix_steps_parameters_and_probes():
    rng, graph = np.random.default_rng(0), fg.Graph()
    u = nodes.Gain(fg.Stages(5 * rng.normal(size=30)))(graph.input("u")).named("w")
    b, a = nodes.Rotor("v*2 | r")(u, graph.parameter("p", 1.0) * u + 1)
    graph.output("y", b + a)
    both(graph, {"u": rng.normal(size=30)}, format=Q, parameters={"p": 9}, probe=["w"], steps=25)


def test_a_source_and_lines_of_vectors_that_shift_either_way():
    graph = fg.Graph()
    x = graph.state([1.0, 0.0])
    x.next = np.array([[0.9, -0.5], [0.5, 0.9]]) @ x
    window = fg.node(
        lambda state, v: (np.concatenate([v, state[:-2]]), state[1::2].sum()), state=np.ones(7)
    )
    graph.output("y", window(x.delay(5, initial=np.zeros(2))))
    both(graph, format=Q, formats={nodes.Delay: fg.FixedPoint(2, 5)}, steps=50)


def test_empty_tokens_and_a_counter_without_end():
    ramp = fg.node(lambda state, u: (state + 1, state * 0.25 + u.sum()), state=0)
    both(applied(ramp, "u"), {"u": np.zeros((30, 0))}, format=Q)


@pytest.mark.slow
def test_arrays_of_rotors_and_their_substitution():
    rng, wide = np.random.default_rng(0), fg.FixedPoint(6, 14)
    systems = {"matrix": rng.normal(size=(3, 2, 2)), "b": rng.normal(size=(3, 2))}
    both(architectures.one_pass_solver(2), systems, format=wide)
    rows = {"x": rng.normal(size=(8, 2)), "d": rng.normal(size=8)}
    both(architectures.rls(2, 0.9, regularization=0.1), rows, format=wide)


def test_an_array_of_truth_values_is_not_rounded():
    graph = applied(fg.node(lambda u: u < 0.5), "u")
    assert both(graph, {"u": [[0.0, 0.7]]}, format=fg.FixedPoint(1, 7))["y"].tolist() == [[1, 0]]


def test_what_comes_from_a_plain_table_alone_is_rounded_as_in_float64():
    table = np.ldexp(np.random.default_rng(0).normal(size=16), np.arange(16) - 8)

    def last_bits(k):
        x, y = table[k.astype(int)], table[15 - k.astype(int)]
        return (
            np.stack([x + y, x * 0.3, x / y, np.sqrt(abs(x)), x / 3 - y])
            * (k * 0 + 2.0**70)
            % 2.0**40
        )

    both(applied(fg.node(last_bits), "k"), {"k": np.arange(16)}, format=fg.FixedPoint(45, 0))


def test_an_integrator_of_two_words_is_wider_than_a_token():
    def integrate(state, u):
        low = state[1] + u
        high = state[0] + low // 2.0**40
        return (high, low % 2.0**40), np.stack([high, low % 2.0**40])

    u = [2**52 - 12345] * 3000
    graph = applied(fg.node(integrate, state=(0.0, 0.0)), "u")
    found = fg.run_rounded(graph, {"u": u}, format=fg.FixedPoint(53, 0, "floor", "wrap"))
    high, low = map(int, found["y"][-1])
    assert (found.engine, (high << 40) + low) == ("native", sum(u))


def test_new_coefficients_do_not_compile_again(monkeypatch):
    u = {"u": np.linspace(-5, 5, 20)}
    both(architectures.direct_form([0.3, 0.7], [1, 0.4]), u, format=Q)
    monkeypatch.delattr(kernel, "machine_code")
    both(architectures.direct_form([-2.1, 7.0], [1, -0.2]), u, format=Q)


@pytest.mark.parametrize(
    ("function", "format", "cause"),
    [(np.sin, Q, "np.sin has no exact meaning"), (np.abs, "float32", "only fixed point")],
)
def test_what_has_no_integer_meaning_stays_on_tokens(function, format, cause):
    graph, u = applied(function, "u"), {"u": np.ones(600)}
    found = fg.run_rounded(graph, u, format=format)
    assert found.engine == "tokens"
    assert cause in found.reason
    with pytest.raises(fg.EngineError, match=cause):
        fg.run_rounded(graph, u, format=format, engine="native")
