"""Hessenberg, Schur, QZ and the Jacobi SVD, against scipy and against their own definitions."""

import numpy as np
import pytest
import scipy.linalg
from support import assert_close, assert_same_roots, low_rank, normal

import flowgraph as fg
from flowgraph import architectures, nodes

ITERATIONS = ["jacobi_svd", "schur", "qz"]
kinds = pytest.mark.parametrize("is_complex", [False, True])


def adjoint(matrices):
    return np.swapaxes(matrices, -1, -2).conj()


def inputs_of(graph, rng, n, count=2, is_complex=False):
    return {name: normal(rng, (count, n, n), is_complex) for name in graph.inputs}


def assert_factors(found, inputs, tolerance=1e-13):
    """The factors are unitary, and multiply back to each input."""
    if "values" in found:
        left, right = found["u"], found["v"]
        middles = [[np.diag(values) for values in found["values"]]]
    elif "z" in found:
        left, right, middles = found["q"], found["z"], [found["s"], found["t"]]
    else:
        left, right, middles = found["q"], found["q"], [found[next(iter(found))]]
    for factor in (*left, *right):
        assert_close(adjoint(factor) @ factor, np.eye(len(factor)), tolerance)
    for middle, given in zip(middles, inputs.values(), strict=True):
        for product, matrix in zip(left @ middle @ adjoint(right), given, strict=True):
            assert_close(product, matrix, tolerance)


def assert_schur_form(S, T=None):
    """Triangular, but for lone 2x2 blocks with complex eigenvalues in a real matrix."""
    T = np.eye(len(S)) if T is None else T
    blocks = np.flatnonzero(np.diagonal(S, -1))
    assert not np.tril(S, -1 if np.iscomplexobj(S) else -2).any()
    assert not np.tril(T, -1).any()
    assert (np.diff(blocks) > 1).all()
    for k in blocks:
        (a, b), (c, d) = np.linalg.solve(*(x[k : k + 2, k : k + 2] / abs(x).max() for x in (T, S)))
        assert (a - d) ** 2 + 4 * b * c <= 1e-14 * (a * a + b * b + c * c + d * d)


def hard_matrices(rng, n, is_complex):
    Q, jordan = np.linalg.qr(normal(rng, (n, n), is_complex)).Q, np.eye(n, k=1)
    return np.array(
        [
            np.zeros((n, n)),
            np.roll(np.eye(n), 1, axis=0),
            jordan.T,
            Q @ (np.eye(n) + jordan) @ adjoint(Q),
            Q @ np.diag(np.arange(n) // 2) @ adjoint(Q),
            Q,
            jordan - jordan.T,
            low_rank(rng, n, n, 2, is_complex),
            1e200 * normal(rng, (n, n), is_complex),
            1e-200 * normal(rng, (n, n), is_complex),
        ]
    )


@kinds
@pytest.mark.parametrize("n", [1, 2, 4])
def test_hessenberg_is_scipys_up_to_phases(n, is_complex, level, engine, rng):
    matrices = normal(rng, (2, n, n), is_complex)
    found = fg.run(architectures.hessenberg(n, level=level), {"matrix": matrices}, engine=engine)
    assert found.engine == engine
    assert_factors(found, {"matrix": matrices})
    assert not np.tril(found["hessenberg"], -2).any()
    assert_close(abs(found["hessenberg"]), [abs(scipy.linalg.hessenberg(x)) for x in matrices])


@kinds
@pytest.mark.parametrize("n", [1, 2, 5])
def test_singular_values_are_numpys(n, is_complex, level, rng):
    inputs = {"matrix": normal(rng, (2, n, n), is_complex)}
    found = fg.run(architectures.jacobi_svd(n, level=level), inputs, engine="tokens")
    assert_factors(found, inputs)
    assert_close(found["values"], np.linalg.svd(inputs["matrix"], compute_uv=False))
    assert found["u"].dtype == inputs["matrix"].dtype


@kinds
@pytest.mark.parametrize("n", [1, 2, 5])
@pytest.mark.parametrize("name", ["schur", "qz"])
def test_eigenvalues_are_scipys(name, n, is_complex, level, rng):
    graph = getattr(architectures, name)(n, level=level)
    inputs = inputs_of(graph, rng, n, 1, is_complex)
    found = fg.run(graph, inputs, engine="tokens")
    assert_factors(found, inputs)
    forms = [found[port][0] for port in graph.outputs[: len(inputs)]]
    assert_schur_form(*forms)
    assert np.iscomplexobj(forms[0]) == is_complex
    expected = scipy.linalg.eigvals(*(x[0] for x in inputs.values()))
    assert_same_roots(scipy.linalg.eigvals(*forms), expected, 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "level", "is_complex"),
    [("jacobi_svd", "rotor", True), ("schur", "rotor", False), ("qz", "block", True)],
)
def test_the_passes_compile(name, level, is_complex, rng):
    graph = getattr(architectures, name)(3, level=level)
    inputs = {port: hard_matrices(rng, 3, is_complex) for port in graph.inputs}
    found = fg.run(graph, inputs, engine="native")
    assert found.engine == "native"
    compiled, _, passes, *_ = found.reason.split()
    assert compiled == passes
    assert_factors(found, inputs)


def test_auto_compiles_once_enough_passes_have_run_on_tokens(rng, monkeypatch):
    monkeypatch.setattr("flowgraph.scheduler.loops._PASSES_ON_TOKENS", 3)
    graph, reasons = architectures.jacobi_svd(2), []
    for _ in range(3):
        inputs = inputs_of(graph, rng, 2)
        assert_factors(found := fg.run(graph, inputs), inputs)
        reasons.append(found.reason)
    assert "too few passes" in reasons[0]
    assert reasons[1].startswith("1 of 2 passes")
    assert reasons[2].startswith("2 of 2 passes")


def test_a_compiled_loop_is_pushed_saved_and_survives_an_error(rng, tmp_path):
    stream, matrix = fg.Stream(architectures.jacobi_svd(2), engine="native"), normal(rng, (2, 2))
    expected = np.linalg.svd(matrix, compute_uv=False)
    assert_close(stream.push(matrix=matrix)["values"], expected)
    with pytest.raises(fg.DataError, match="not finite"):
        stream.feed({"matrix": [matrix, matrix * np.inf]})
    for each in (stream, fg.load(fg.save(stream, tmp_path / "stream.json"))):
        found = each.feed({"matrix": [matrix]})
        assert found.engine == "native"
        assert_close(found["values"], [expected])


@pytest.mark.slow
@kinds
@pytest.mark.parametrize("name", ITERATIONS)
def test_hard_matrices(name, is_complex, rng):
    graph = getattr(architectures, name)(4, level="block")
    inputs = {port: hard_matrices(rng, 4, is_complex) for port in graph.inputs}
    if name == "qz":
        inputs["b"] = inputs["b"][::-1]
    found = fg.run(graph, inputs, engine="tokens")
    assert_factors(found, inputs)
    if name != "jacobi_svd":
        for forms in zip(*(found[port] for port in graph.outputs[: len(inputs)]), strict=True):
            assert_schur_form(*forms)


def test_qz_shows_infinite_eigenvalues_and_singular_pencils(rng):
    a, b, common = normal(rng, (4, 4)), np.diag([1.0, 0, 2, 0]), np.diag([1.0, 1, 0, 1])
    inputs = {"a": [a, a @ common], "b": [b, normal(rng, (4, 4)) @ common]}
    found = fg.run(architectures.qz(4), inputs)
    assert_factors(found, inputs)
    s, t = (abs(np.diagonal(found[port], axis1=1, axis2=2)) for port in "st")
    assert np.count_nonzero(t[0] < 1e-14) == 2
    assert np.maximum(s[1], t[1]).min() < 1e-14


@pytest.mark.parametrize("name", ITERATIONS)
def test_the_loop_ends_on_convergence(name, rng):
    graph = getattr(architectures, name)(3)
    full = inputs_of(graph, rng, 3, 1)
    diagonal = {port: x * np.eye(3) for port, x in full.items()}
    few, many = (len(fg.run(graph, x, probe=["pass/done"])["pass/done"]) for x in (diagonal, full))
    assert few == 1 < many


@pytest.mark.parametrize("name", ITERATIONS)
def test_the_loop_raises_after_its_count_and_the_stream_goes_on(name, rng):
    graph = getattr(architectures, name)(4, sweeps=1)
    stream = fg.Stream(graph)
    with pytest.raises(fg.DataError, match=r"not converged after 1 sweep\. Allow more"):
        stream.feed(inputs_of(graph, rng, 4))
    easy = {port: [np.diag([1.0, 2, 3, 4])] for port in graph.inputs}
    assert_factors(stream.feed(easy), easy)


@pytest.mark.slow
def test_a_long_iteration_is_not_taken_for_an_endless_one(rng, monkeypatch):
    monkeypatch.setattr("flowgraph.scheduler.tokens.intake.FIRINGS_WITHOUT_INPUT", 0)
    graph, inputs = architectures.schur(6), {"matrix": normal(rng, (1, 6, 6))}
    assert_factors(fg.run_rounded(graph, inputs, format="float64"), inputs)


@pytest.mark.parametrize("name", ["hessenberg", *ITERATIONS])
def test_bad_matrices_are_named(name):
    graph = getattr(architectures, name)(2)
    with pytest.raises(fg.DataError, match="is not finite"):
        fg.run(graph, dict.fromkeys(graph.inputs, np.full((1, 2, 2), np.nan)))
    with pytest.raises(fg.DataError, match=r"one alone is \[matrix\]"):
        fg.run(graph, dict.fromkeys(graph.inputs, np.eye(2)))
    with pytest.raises(fg.DataError, match="n is 0"):
        getattr(architectures, name)(0)
    assert not len(
        fg.run(graph, dict.fromkeys(graph.inputs, np.zeros((0, 2, 2))))[graph.outputs[0]]
    )


@pytest.mark.parametrize("name", ["hessenberg", *ITERATIONS])
def test_an_array_is_saved_stepped_and_timed(name, rng, tmp_path):
    graph = fg.load(fg.save(getattr(architectures, name)(3), tmp_path / "array.json"))
    inputs = inputs_of(graph, rng, 3, 1)
    simulation = fg.Simulation(graph, inputs, order="random", seed=1)
    simulation.run()
    assert_factors(simulation.outputs, inputs)
    assert_factors(fg.simulate_timed(graph, inputs, latency={nodes.Rotor: 2}).outputs, inputs)
    fixed = graph.nodes["pass"].node if name in ITERATIONS else graph
    assert fg.analyze(fixed).period > 0


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hessenberg", *ITERATIONS])
def test_an_array_converges_in_short_words(name, rng):
    graph = getattr(architectures, name)(3)
    inputs = inputs_of(graph, rng, 3, 1)
    assert_factors(fg.run_rounded(graph, inputs, format="float32"), inputs, 1e-5)
    assert_factors(fg.run_rounded(graph, inputs, format=fg.FixedPoint(4, 20)), inputs, 1e-4)
    if name in ("schur", "qz"):
        graph = getattr(architectures, name)(3, tol=2e-5)
    cordic = fg.replace_rotors(graph, nodes.CordicRotor, iterations=20)
    assert_factors(fg.run(cordic, inputs, engine="tokens"), inputs, 1e-4)


def test_the_results_meet_the_input_again_in_a_larger_graph(engine, rng):
    g = fg.Graph()
    matrix = g.input("matrix")
    svd = architectures.jacobi_svd(2)(matrix)
    g.output("values", np.diagonal(svd.u.T @ matrix @ svd.v))
    g.output("last", svd.values[0].delay() + 1)
    matrices = normal(rng, (10, 2, 2))
    found = fg.run(g, {"matrix": matrices}, engine=engine)
    values = np.linalg.svd(matrices, compute_uv=False)
    assert_close(found["values"], values)
    assert_close(found["last"], np.r_[0, values[:-1, 0]] + 1)
