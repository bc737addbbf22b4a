"""LQ control against dense least squares and python-control, and the closed loop."""

import control
import numpy as np
import pytest
from support import assert_close, normal

import flowgraph as fg
from flowgraph import architectures, nodes


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_against_dense_least_squares(seed, level, engine):
    rng, count, is_complex = np.random.default_rng(seed), 6, seed % 2
    n, m = (rng.integers(0, 4, count + 1) if seed > 3 else [size] * (count + 1) for size in (3, 2))
    A, B = ([normal(rng, (n[k + 1], size[k]), is_complex) for k in range(count)] for size in (n, m))
    Q, R = (
        [normal(rng, (2, size), is_complex) for size in n],
        [normal(rng, (size + 1, size)) for size in m[:-1]],
    )
    reference, drift = [normal(rng, size) for size in n], [normal(rng, size) for size in n[1:]]
    x0 = normal(rng, n[0])
    # The state and every term of the cost, as affine functions of all inputs.
    edges = np.cumsum([0, *m[:-1]])
    state, rows = np.c_[np.zeros((n[0], edges[-1])), x0], []
    constant = np.eye(edges[-1] + 1)[-1]
    for k in range(count + 1):
        rows.append(Q[k] @ (state - np.outer(reference[k], constant)))
        if k < count:
            pick = np.eye(edges[-1] + 1)[edges[k] : edges[k + 1]]
            rows.append(R[k] @ pick)
            state = A[k] @ state + B[k] @ pick + np.outer(drift[k], constant)
    terms = np.vstack(rows)
    best = np.linalg.lstsq(terms[:, :-1], -terms[:, -1])[0]

    weights = [[x if seed % 4 < 2 else x.conj().T @ x for x in each] for each in (Q, R)]
    options = {
        "reference": reference,
        "drift": drift,
        "roots": seed % 4 < 2,
        "level": level,
        "engine": engine,
    }
    law = fg.lq_control(A, B, weights[0][:-1], weights[1], terminal=weights[0][-1], **options)
    x, inputs = x0, []
    for k in range(count):
        inputs.append(law.offsets[k] - law.gains[k] @ x)
        x = A[k] @ x + B[k] @ inputs[-1] + drift[k]
    assert_close(np.concatenate(inputs), best, 1e-9)
    assert law.cost(x0) == pytest.approx(np.linalg.norm(terms @ np.r_[best, 1]) ** 2, rel=1e-9)
    assert len(law.cost_to_go) == count + 1


def test_rowing(level, engine):
    drifts, prices = [1, 2, 3, 1], fg.Stages([1, 4, 9, 1])
    law = fg.lq_control(1, -1, 0, prices, terminal=4, drift=drifts, level=level, engine=engine)
    graph = fg.Graph()
    x = graph.add(nodes.Delay([0.0]))
    effort = graph.add(law.graph, x.out).u
    offset = x.out - effort + graph.input("drift")
    graph.connect(offset, x.inp)
    graph.output("effort", effort)
    graph.output("offset", offset)
    result = fg.run(graph, {"drift": np.c_[drifts]}, engine=engine)
    assert_close(result["effort"][:, 0], np.array([252, 63, 28, 252]) / 94)
    assert_close(result["offset"][-1], [63 / 94])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("unit", [1, 1e-100, 1e100])
def test_the_steady_law_against_python_control(seed, unit):
    rng = np.random.default_rng(seed)
    A, B, root = normal(rng, (4, 4)), normal(rng, (4, 2)), normal(rng, (2, 4))
    K, X, _ = control.dlqr(A, B, root.T @ root, np.diag([1, 3]))
    law = fg.lq_control(A, B * unit, root.T @ root / unit, np.diag([1, 3]) * unit)
    assert_close(law.gains * unit, K, 1e-9)
    assert_close(law.cost_to_go * unit, X, 1e-9)


def test_the_steady_law_in_any_units_of_the_states():
    A, B, s = (
        np.array([[0.9, 0.2, 0], [-0.1, 0.8, 0.3], [0, 0.1, 0.5]]),
        np.array([1, 0.5, 1]),
        np.array([1e-20, 1, 1e20]),
    )
    found = fg.lq_control(A * s[:, None] / s, B * s, np.diag(s**-2), 1).gains * s
    assert_close(found, control.dlqr(A, B[:, None], np.eye(3), 1)[0], 1e-10)


def test_the_steady_law_is_the_stabilizing_one(level, engine):
    law = fg.lq_control(2, 1, 0, 1, level=level, engine=engine)
    assert_close([law.cost_to_go, law.gains], [[[3]], [[1.5]]])
    assert law.cost(2) == pytest.approx(12)


def test_a_steady_reference_and_drift_are_the_limit_of_a_long_horizon(rng):
    A, B, (target, push) = normal(rng, (2, 2), True), normal(rng, (2, 1)), normal(rng, (2, 2))
    steady = fg.lq_control(A, B, 1, 2, reference=target, drift=push)
    long, longer = (
        fg.lq_control(A, B, 1, 2, N, reference=[target] * (N + 1), drift=[push] * N)
        for N in (200, 201)
    )
    assert_close(steady.offsets, long.offsets[0], 1e-9)
    step = longer.cost(0, noise=0.5) - long.cost(0, noise=0.5)
    assert steady.average_cost(noise=0.5) == pytest.approx(step, rel=1e-8)


def test_free_inputs_take_one_of_the_best_laws():
    law = fg.lq_control(2, [[1, 1]], 1, 0, horizon=3)
    assert_close(law.cost_to_go[:, 0, 0], [1, 1, 1, 0])
    assert_close(law.gains.sum(1)[:, 0], [2, 2, 0])


def test_the_expected_cost_follows_the_covariance(rng):
    A, B, W, P = (
        normal(rng, (2, 2), True),
        normal(rng, (2, 1)),
        np.array([[2, 1j], [-1j, 1]]),
        np.diag([3.0, 1]),
    )
    law, x0, total = fg.lq_control(A, B, 1, 2, 5, terminal=3), np.array([1, -1]), 0
    moment = P + np.outer(x0, x0)
    for K in law.gains:
        total += np.trace(moment + 2 * K.conj().T @ K @ moment)
        moment = (A - B @ K) @ moment @ (A - B @ K).conj().T + W
    assert law.cost(x0, P0=P, noise=W) == pytest.approx((total + 3 * np.trace(moment)).real)


def test_a_closed_loop_has_the_cost_that_theory_gives():
    A, B = np.array([[1.1, 1], [0, 0.9]]), np.array([[0.0], [1]])
    model = fg.GaussianModel(A=A, B=B, C=[1, 0], Q=0.1, R=0.5, P0=1)
    law = fg.lq_control(A, B, 1, 1)
    graph = fg.Graph()
    plant, estimator = (
        graph.add(architectures.plant(model, seed=1)),
        graph.add(architectures.kalman(model)),
    )
    u = graph.add(law.graph, estimator.filtered).u
    graph.connect(plant.y, estimator.y)
    graph.connect(u, plant.u)
    graph.connect(u, estimator.u)
    graph.output("cost", plant.x @ plant.x + u @ u)
    result = fg.run(graph, steps=100_000)
    assert result.engine == "native"
    assert_close(fg.run(graph, steps=20, engine="tokens")["cost"], result["cost"][:20])
    of_error = law.gains.T @ (1 + B.T @ law.cost_to_go @ B) @ law.gains
    expected = law.average_cost(noise=0.1) + np.trace(
        of_error @ fg.steady_kalman(model).filtered_cov
    )
    assert result["cost"].mean() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.lq_control(2, 0, 0, 1), "not stabilizable"),
        (lambda: fg.lq_control(np.diag([1, 0.5]), [0, 1], 1, 1), "not stabilizable.*mode 1"),
        (lambda: fg.lq_control([[1, 1], [0, 1]], [0, 1], 0, 1), "Q does not weigh the mode 1"),
        (lambda: fg.lq_control(1, 1, -1, 1), "Q is not positive semidefinite"),
        (lambda: fg.lq_control(1, 1, 1, np.eye(2)), r"R has shape \(2, 2\)"),
        (lambda: fg.lq_control(fg.Stages([1, 1]), 1, 1, 1, 3), "A has 2 stages. Give it 3"),
        (lambda: fg.lq_control(1, 1, 1, 1, 3, reference=[1, 2, 3]), "Give it 4"),
        (lambda: fg.lq_control(1, 1, 1, 1, terminal=1), "horizon=N"),
        (lambda: fg.lq_control(1, 1, 1, 1).cost(1, noise=1), "average_cost"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(fg.DataError, match=message):
        make()
