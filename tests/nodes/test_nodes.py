"""The node library, on every engine."""

import numpy as np
import pytest
import scipy.linalg
from support import apply, assert_close, low_rank, normal, wrap

import flowgraph as fg
from flowgraph import nodes
from flowgraph.architectures.orthogonal import at_level


@pytest.mark.parametrize(
    ("a", "b", "c", "s", "n"),
    [
        (3, 4, 0.6, 0.8, 5),
        (3e200, 4e200, 0.6, 0.8, 5e200),
        (3e-200, 4e-200, 0.6, 0.8, 5e-200),
        (3 * 2.0**-1074, 4 * 2.0**-1074, 0.6, 0.8, 5 * 2.0**-1074),
        (1.2e308, 1.6e308, 0.6, 0.8, np.inf),
        (0, 0, 1, 0, 0),
        (-2, 0, -1, 0, 2),
        (1e300, 1e100, 1, 1e-200, 1e300),
        (3e200j, -4e200, 0.6j, -0.8, 5e200),
        (0j, 0j, 1, 0, 0),
    ],
)
def test_a_rotor_vectors_over_the_whole_range(a, b, c, s, n, engine):
    result = apply(nodes.Rotor("v", angle="edge"), engine, a=[a], b=[b])
    np.testing.assert_allclose(result["angle_out"], [[s, c]], rtol=1e-15)
    np.testing.assert_allclose([result["b_out"][0], result["a_out"][0]], [0, n], rtol=1e-15)


def test_a_rotor_returns_from_infinity_and_nan(engine):
    result = apply(nodes.Rotor(), engine, a=[np.inf, np.nan, 0], b=[1, 1, np.nan])
    np.testing.assert_array_equal(result["a_out"], [np.inf, np.nan, np.nan])


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_rotor_applies_its_unitary_matrix_and_idles(is_complex, engine, rng):
    data = normal(rng, (3, 2, 4), is_complex)
    result = apply(nodes.Rotor("v r*2 -"), engine, b=data[:, 0].ravel(), a=data[:, 1].ravel())
    for k, columns in enumerate(data):
        s, c = columns[:, 0] / np.linalg.norm(columns[:, 0])
        expected = np.c_[[[c, -s], [s.conjugate(), c.conjugate()]] @ columns[:, :3], columns[:, 3]]
        assert_close([result[port][4 * k : 4 * k + 4] for port in ("b_out", "a_out")], expected)


def test_an_angle_travels_on_a_control_edge(engine):
    graph = fg.Graph()
    b, a = graph.input("b"), graph.input("a")
    first = graph.add(nodes.Rotor("v", angle="edge"), b, a)
    second = graph.add(nodes.Rotor("r", angle="edge"), a, -b, first.angle_out)
    graph.output("y", graph.add(nodes.Stack(), second.b_out, second.a_out).out)
    assert_close(fg.run(graph, {"b": [4], "a": [3]}, engine=engine)["y"], [[5, 0]])


def test_gains(engine, rng):
    x, matrices = rng.standard_normal((3, 2)), normal(rng, (3, 4, 2), True)
    products = np.einsum("kij,kj->ki", matrices, x)
    assert_close(apply(nodes.Gain(matrices[0]), engine, inp=x)["out"], x @ matrices[0].T)
    for given in (matrices, list(matrices), matrices.tolist(), fg.Stages(matrices)):
        assert_close(apply(nodes.Gain(given), engine, inp=x)["out"], products)
    assert_close(apply(nodes.Gain(), engine, inp=x, gain=matrices)["out"], products)
    assert_close(apply(nodes.Gain(fg.Stages([1, 2, 3])), engine, inp=x)["out"], x * [[1], [2], [3]])
    assert_close(apply(nodes.Gain([[2], [3]]), engine, inp=[1, 10])["out"], [[2, 3], [20, 30]])
    assert_close(apply(nodes.Gain(np.ones((2, 0))), engine, inp=np.ones((1, 0)))["out"], [[0, 0]])


def test_switches(engine):
    result = apply(nodes.Split(route=[0, 0, 1]), engine, inp=range(7))
    assert (result["out0"].tolist(), result["out1"].tolist()) == ([0, 1, 3, 4, 6], [2, 5])
    assert_close(apply(nodes.Join(), engine, in0=[1, 2, 3], in1=[7, 8])["out"], [1, 7, 2, 8, 3])


def test_switches_under_control():
    result = apply(nodes.Split(route="control"), "tokens", inp=[5, 6, 7], control=[1, 0, 1])
    assert (result["out0"].tolist(), result["out1"].tolist()) == ([6], [5, 7])
    result = apply(nodes.Join(route="control"), "tokens", in0=[6], in1=[5, 7], control=[1, 0, 1])
    assert_close(result["out"], [5, 6, 7])


def test_stacking_and_slicing(engine, rng):
    a, b = rng.standard_normal((2, 3, 2)), normal(rng, (2, 3, 3), True)
    assert_close(apply(nodes.Stack(axis=1), engine, in0=a, in1=b)["out"], np.dstack([a, b]))
    assert_close(apply(nodes.Stack(), engine, in0=[1], in1=[[2, 3]])["out"], [[1, 2, 3]])
    assert_close(apply(nodes.Unstack(3), engine, inp=a)["out2"], a[:, 2])
    assert_close(apply(nodes.Slice(np.s_[1:, [1, 0]]), engine, inp=a)["out"], a[:, 1:, ::-1])
    assert_close(apply(nodes.Slice(stages=[0, 2]), engine, inp=a)["out"], [a[0, 0], a[1, 2]])
    assert_close(apply(nodes.Reshape(-1), engine, inp=a)["out"], a.reshape(2, 6))
    assert_close(apply(nodes.Transpose(conjugate=True), engine, inp=b)["out"], b.conj().mT)
    built = apply(nodes.Block([["a", 0], [0, "b"]]), engine, a=a, b=b)["out"]
    assert_close(built, list(map(scipy.linalg.block_diag, a, b)))


def test_streams(engine, rng):
    matrices = rng.standard_normal((2, 3, 2))
    columns = apply(nodes.ToColumns(2), engine, inp=matrices)["out"]
    assert_close(columns, matrices.mT.reshape(4, 3))
    assert_close(apply(nodes.FromColumns(2), engine, inp=columns)["out"], matrices)
    assert_close(apply(nodes.Reverse(3), engine, inp=range(6))["out"], [2, 1, 0, 5, 4, 3])
    assert_close(apply(nodes.Upsample(2), engine, inp=[[1, 2]])["out"], [[1, 2], [0, 0]])
    assert_close(apply(nodes.Downsample(3, phase=1), engine, inp=range(8))["out"], [1, 4, 7])


def test_noise_is_seeded_white_and_the_same_on_every_engine():
    def samples(engine="native", **options):
        return apply(nodes.Noise(2.0, **options), engine, steps=20_000)["out"]

    x = samples(seed=1)
    np.testing.assert_array_equal(samples("tokens", seed=1), x)
    assert len(np.unique([x, samples(seed=2), samples(), samples()])) == 4 * len(x)
    assert np.abs([x.mean(), x.std() - 2, x[1:] @ x[:-1] / len(x) / 2]).max() < 0.06
    z = samples(seed=3, shape=2, complex=True)
    assert_close(z.conj().T @ z / len(z), 4 * np.eye(2), 0.03)
    assert np.abs(z.T @ z / len(z)).max() < 0.15


FORMS = {
    nodes.QR: np.triu,
    nodes.LQ: np.tril,
    nodes.QL: lambda x: np.tril(x, x.shape[1] - x.shape[0]),
    nodes.RQ: lambda x: np.triu(x, x.shape[1] - x.shape[0]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("shape", "is_complex"), [((4, 2), True), ((3, 3), False), ((2, 5), True)])
def test_triangularization(form, shape, is_complex, level, engine, rng):
    matrices = normal(rng, (3, *shape), is_complex) * [[[1]], [[1e200]], [[1e-200]]]
    node = at_level(
        form(q=True, along=True), level, np.ones(shape, bool), shape[not form.on_columns]
    )
    result = apply(node, engine, inp=matrices, along=matrices)
    for matrix, out, along, q in zip(matrices, *result.values(), strict=True):
        assert_close(out @ q if form.on_columns else q @ out, matrix, 1e-14)
        assert_close(q.conj().T @ q, np.eye(len(q)), 1e-14)
        assert_close(along, out, 1e-14)
        np.testing.assert_array_equal(out, FORMS[form](out))
        diagonal = np.diagonal(out[::-1, ::-1] if form.from_end else out)
        np.testing.assert_array_equal(diagonal, np.abs(diagonal))


@pytest.mark.parametrize("form", FORMS)
def test_an_echelon_form_reveals_the_rank(form, level, engine, rng):
    matrices = [low_rank(rng, 4, 4, rank, True) for rank in range(5)]
    node = at_level(form(q=True, echelon=True), level, np.ones((4, 4), bool))
    result = apply(node, engine, inp=matrices, floor=np.full((5, 4), 1e-12))
    for rank, (matrix, out, q) in enumerate(zip(matrices, *result.values(), strict=True)):
        assert np.count_nonzero(np.diagonal(out)) == rank
        assert_close(out @ q if form.on_columns else q @ out, matrix)
        gram = q @ q.conj().T if form.on_columns else q.conj().T @ q
        assert_close(gram, np.diag(np.diagonal(out) != 0).astype(float))


@pytest.mark.parametrize("shape", [(0, 0), (0, 2), (2, 0)])
def test_triangularization_of_empty_matrices(shape, engine):
    result = apply(nodes.QL(q=True), engine, inp=np.ones((2, *shape)))
    assert result["out"].shape == (2, *shape)
    assert_close(result["q"][0], np.eye(shape[0]))


def test_a_large_qr_agrees_with_lapack(engine, rng):
    matrix = rng.standard_normal((60, 40))
    expected = np.linalg.qr(matrix, mode="r")
    expected *= np.sign(np.diagonal(expected))[:, None]
    assert_close(apply(nodes.QR(), engine, inp=[matrix])["out"][0, :40], expected)


@pytest.mark.parametrize("lower", [False, True])
@pytest.mark.parametrize("shape", [(3,), (7, 4), (0,)])
def test_triangular_solve(lower, shape, engine, rng):
    matrix = normal(rng, (shape[0],) * 2, lower) + 5 * np.eye(shape[0])
    right = normal(rng, shape, not lower)
    x = apply(nodes.TriangularSolve(lower=lower), engine, matrix=[matrix], inp=[right])["out"][0]
    assert_close((np.tril if lower else np.triu)(matrix) @ x, right)


@pytest.mark.parametrize(
    ("node", "signals", "message"),
    [
        (nodes.Rotor(), {"a": [[1]], "b": [1]}, r"shape \(\) on b and shape \(1,\) on a"),
        (nodes.Rotor("r", angle="edge"), {"a": [1], "b": [1], "angle": [1]}, r"\[s, c\]"),
        (nodes.Gain(np.eye(2)), {"inp": [[1, 2, 3]]}, r"shape \(3,\) by a gain of shape \(2, 2\)"),
        (nodes.Gain([1, 2]), {"inp": [1, 2]}, "fg.Stages"),
        (nodes.Gain([1, 2], elementwise=True), {"inp": [np.eye(2)]}, "entry by entry"),
        (nodes.Stack(), {"in0": [np.eye(2)], "in1": [[1, 2]]}, r"shapes \(2, 2\), \(2,\)"),
        (nodes.Unstack(2), {"inp": [[1, 2, 3]]}, "into 2 parts"),
        (nodes.Slice(3), {"inp": [[1, 2]]}, r"cannot index a token of shape \(2,\)"),
        (nodes.Block([["a", "b"]]), {"a": [np.eye(2)], "b": [np.eye(3)]}, "one number of rows"),
        (nodes.Reshape(3), {"inp": [[1, 2]]}, "holds 2 entries"),
        (nodes.ToColumns(3), {"inp": [np.eye(2)]}, "matrix of 3 columns"),
        (nodes.FromColumns(2), {"inp": [[1], [1, 2]]}, r"shapes \(1,\), \(2,\)"),
        (nodes.QR(), {"inp": [[1, 2]]}, "expected a matrix"),
        (nodes.QR(along=True), {"inp": [np.eye(2)], "along": [np.eye(3)]}, "number of rows"),
        (nodes.TriangularSolve(), {"matrix": [np.eye(2)], "inp": [[1]]}, "square matrix"),
        (
            nodes.TriangularSolve(),
            {"matrix": [[[1]], [[0]]], "inp": [[1], [1]]},
            "firing 1.*singular",
        ),
    ],
)
def test_wrong_tokens_are_refused_by_name(node, signals, message, engine):
    with pytest.raises(fg.DataError, match=rf"^it \(support.py:\d+\).*{message}"):
        fg.run(wrap(node), signals, engine=engine)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: nodes.Sum("+*"), "one \\+ or -"),
        (lambda: nodes.Sum(0), "1 or more"),
        (lambda: nodes.Rotor("v x"), "names 'x'"),
        (lambda: nodes.Split(2, route=[2]), "from 0 to 1"),
        (lambda: nodes.Downsample(2, phase=2), "below 2"),
        (lambda: nodes.Upsample(1.5), "whole number"),
        (lambda: nodes.Noise([1, 2]), r"shape=\(2,\)"),
        (lambda: nodes.Noise(-1), "0 or more"),
        (lambda: nodes.Block([["a", 0], ["b", 0]]), "a name in every row and column"),
        (lambda: nodes.Slice(), "either an index"),
    ],
)
def test_wrong_options_are_refused(make, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        fg.Graph().add(make())
