"""Between graphs and realizations, and the filter structures."""

import numpy as np
import pytest
import scipy.signal
from support import assert_close, dense_of, normal, random_matrix, smoother, wrap

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.algorithms.matrices.realization import parts_of


@pytest.mark.parametrize("seed", range(8))
def test_the_round_trip(seed):
    rng = np.random.default_rng(seed)
    T = random_matrix(rng, "causal", is_complex=seed % 2, scale=10.0 ** rng.choice([-100, 100]))
    back = fg.Realization.from_graph(T.to_graph())
    assert back.state_dims == T.state_dims
    assert_close(dense_of(back), dense_of(T))


@pytest.mark.parametrize("kind", ["causal", "anticausal", "mixed"])
def test_an_unrolled_chain_multiplies(kind, engine, rng):
    T = random_matrix(rng, kind, is_complex=True)
    graph = T.to_graph() if kind == "mixed" else T.to_graph(unrolled=True)
    u = [normal(rng, (1, size)) for size in parts_of(T)[0].input_dims]
    result = fg.run(graph, dict(zip(graph.inputs, u, strict=True)), engine=engine)
    assert_close(np.hstack(list(result.values()))[0], dense_of(T) @ np.hstack(u)[0])
    assert_close(fg.Realization.from_graph(graph).D, dense_of(T))


def drawn_by_a_user():
    @fg.node(state=np.zeros(2))
    def leak(state, x):
        return np.array([0.5 * state[1] + x, state[0] / 3]), np.sum(state) - 2 * x

    graph = fg.Graph()
    a, b = graph.input("a"), graph.input("b")
    total = graph.add(nodes.Sum("+-"), graph.add(leak, a).out)
    graph.connect(0.25 * total.out + np.array([1, 2j]) @ b, total.in1, initial=[0, 0])
    turned = graph.add(nodes.Rotor("r"), total.out, a)
    graph.output("p", turned.b_out)
    graph.output("q", graph.add(nodes.Stack(), b[1] + turned.a_out, b[0]).out)
    return graph


def respond(graph, inputs, engine="tokens"):
    return np.column_stack(list(fg.run(graph, inputs, engine=engine).values()))


def test_any_linear_graph_has_a_realization(rng):
    graph, u = drawn_by_a_user(), normal(rng, (9, 3))
    T = fg.Realization.from_graph(graph)
    assert (T.stages, T.state_dims) == (None, (4, 4))
    assert_close(T @ u.ravel(), respond(graph, {"a": u[:, 0], "b": u[:, 1:]}).ravel())


def test_a_multirate_graph_is_lifted(rng):
    graph = fg.Graph()
    filtered = graph.add(smoother(), graph.add(nodes.Upsample(2), graph.input("u")).out).y
    graph.output("y", graph.add(nodes.Downsample(3), filtered).out)
    T, u = fg.Realization.from_graph(graph), normal(rng, 12)
    assert T.D.shape == (2, 3)
    assert_close(T @ u, fg.run(graph, {"u": u})["y"])


def test_a_solve_is_linear_in_its_right_hand_side(rng):
    R, graph = np.triu(normal(rng, (3, 3))), fg.Graph()
    solve = graph.add(nodes.TriangularSolve(), graph.add(nodes.Constant(R)).out, graph.input("u"))
    graph.output("y", solve.out)
    assert_close(fg.Realization.from_graph(graph, shapes={"u": 3}).D, np.linalg.inv(R))


def test_transposing_any_linear_graph(engine, rng):
    graph, v = drawn_by_a_user(), normal(rng, (9, 3))
    T = fg.Realization.from_graph(graph, stages=9)
    found = respond(fg.transpose(graph), {"p": v[::-1, 0], "q": v[::-1, 1:]}, engine)
    assert_close(found[::-1].ravel(), dense_of(T).T @ v.ravel())


@pytest.mark.parametrize("seed", range(4))
def test_transposing_a_diagram_keeps_its_nodes(seed):
    rng = np.random.default_rng(seed)
    T = random_matrix(rng, "causal", is_complex=True)
    graph, v = fg.transpose(T.to_graph()), [normal(rng, size) for size in T.output_dims]
    assert {"A", "B", "C", "D", "x"} <= set(graph.nodes)
    found = fg.run(graph, {"y": v[::-1]})["u"]
    assert_close(np.concatenate(found[::-1]), dense_of(T).T @ np.concatenate(v))


def test_transposition_carries_signs_through_sums():
    graph = fg.Graph()
    u = graph.input("u")
    graph.output("y", 3 * u - (u - graph.add(nodes.Delay(), 5 * u).out))
    assert_close(fg.run(fg.transpose(graph), {"y": [1, 0, 0]})["u"], [2, 5, 0])


def test_arrow_reversal_undoes_a_graph(engine, rng):
    graph, u = drawn_by_a_user(), normal(rng, (9, 3))
    outputs = fg.run(graph, {"a": u[:, 0], "b": u[:, 1:]})
    assert_close(respond(fg.reverse_arrow(graph), dict(outputs), engine), u)


def affine():
    graph = fg.Graph()
    graph.output("y", graph.input("u") + 1)
    return graph


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: fg.transpose(wrap(fg.node(lambda x: x * x))),
            r"it \(support.py.*np.multiply.*not linear",
        ),
        (lambda: fg.transpose(wrap(fg.node(lambda x: x if x < 1e9 else 0))), "not linear"),
        (lambda: fg.Realization.from_graph(affine()), r"sum \(test_linear.*adds a constant"),
        (lambda: fg.Realization.from_graph(wrap(nodes.Slice(1))), "change shapes="),
        (lambda: fg.Realization.from_graph(wrap(nodes.Delay()), shapes={"inp": 2}), "state grows"),
        (lambda: fg.Realization.from_graph(smoother(), shapes={"v": 2}), "names 'v'"),
        (lambda: fg.reverse_arrow(wrap(nodes.Delay())), "D is singular"),
        (lambda: architectures.lattice(1, [1, -2]), "not stable"),
        (lambda: architectures.direct_form([1], [0, 1]), r"a\[0\]"),
        (lambda: architectures.fft(6), "such as 8"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(fg.FlowgraphError, match=message):
        make()


FILTERS = {
    "gain": ([2], 4),
    "fir": (scipy.signal.firwin(7, 0.3), 1),
    "iir": scipy.signal.cheby1(4, 1, 0.3),
    "all pole": (1, [2, -1, 0.5]),
    "complex": ([1, 2j, 3, 1], [1, 0.5j, -0.1 + 0.2j]),
}
STRUCTURES = {
    "direct": architectures.direct_form,
    "transposed": lambda b, a: architectures.direct_form(b, a, transposed=True),
    "lattice": architectures.lattice,
}


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("name", FILTERS)
def test_filter_structures_against_lfilter(structure, name, engine, rng):
    u = rng.standard_normal(60)
    y = fg.run(STRUCTURES[structure](*FILTERS[name]), {"u": u}, engine=engine)["y"]
    assert_close(y, scipy.signal.lfilter(*FILTERS[name], u))


def test_the_lattice_is_normalized_and_the_transposed_form_is_the_transpose():
    T = fg.Realization.from_graph(architectures.lattice(*FILTERS["iir"]))
    assert_close(T.A @ T.A.T + T.B @ T.B.T, np.eye(4))
    direct, transposed = (
        fg.Realization.from_graph(STRUCTURES[s](*FILTERS["iir"])) for s in ("direct", "transposed")
    )
    assert_close(transposed.A, direct.A.T)


@pytest.mark.parametrize("n", [1, 2, 16])
def test_the_fft_graph(n, engine, rng):
    x = normal(rng, (2, n), True)
    assert_close(fg.run(architectures.fft(n), {"x": x}, engine=engine)["y"], np.fft.fft(x))
    assert_close(
        fg.run(architectures.fft(n, inverse=True), {"x": x}, engine=engine)["y"], np.fft.ifft(x)
    )


def test_a_graph_whose_pole_cancels_has_a_dc_gain():
    moving_sum = fg.architectures.direct_form([1, 0, 0, 0, -1], [1, -1])
    assert fg.dc_gain(moving_sum).item() == pytest.approx(4)
