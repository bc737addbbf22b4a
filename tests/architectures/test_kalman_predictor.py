"""The book's predictor, against the Riccati recursion (11.11)."""

import numpy as np
import pytest
from support import assert_close, normal

import flowgraph as fg
from flowgraph import nodes
from flowgraph.architectures import kalman_predictor

BASE = {"A": 1, "C": 1, "Q": 1, "R": 1, "P0": 1}
COUNT = 8


def random_model(rng, n, m, p, *, varying, is_complex, driven):
    def covariances(size):
        roots = normal(rng, (COUNT, size, size + 1), is_complex)
        return roots @ roots.conj().mT

    shapes = {"A": (n, n), "B": (n, 2), "C": (m, n), "D": (m, 2), "G": (n, p)}
    stages = {name: normal(rng, (COUNT, *shape), is_complex) / 2 for name, shape in shapes.items()}
    stages |= {"Q": covariances(p), "R": covariances(m)}
    for name in stages.keys() - set(varying):
        stages[name][:] = stages[name][0]
    given = {name: x if name in varying else x[0] for name, x in stages.items()}
    for name in {"B", "D"} - set(driven):
        del given[name]
        stages[name] *= 0
    return fg.GaussianModel(**given, P0=covariances(n)[0], x0=normal(rng, n)), stages


@pytest.mark.parametrize(
    ("sizes", "varying", "is_complex", "driven"),
    [
        ((1, 1, 1), "", False, ""),
        ((3, 2, 1), "ABCDGQR", False, "BD"),
        ((2, 3, 3), "CR", True, "B"),
        ((2, 1, 2), "D", True, "D"),
    ],
)
def test_against_the_riccati_recursion(sizes, varying, is_complex, driven, level, engine, rng):
    model, stages = random_model(rng, *sizes, varying=varying, is_complex=is_complex, driven=driven)
    y, u = normal(rng, (COUNT, sizes[1]), is_complex), normal(rng, (COUNT, 2))
    graph = kalman_predictor(model, level=level)
    found = fg.run(graph, {"y": y, "u": u} if driven else {"y": y}, engine=engine)
    assert graph.outputs == ("predicted", "M", "Bo", "Do", "e")
    x, P = model.x0, model.P0
    for k in range(COUNT):
        A, B, C, D, G, Q, R = (stages[name][k] for name in "ABCDGQR")
        predicted, M, Bo, Do, e = (found[name][k] for name in graph.outputs)
        S, cross = C @ P @ C.conj().T + R, A @ P @ C.conj().T
        innovation = y[k] - C @ x - D @ u[k]
        assert_close(predicted, x, 1e-10)
        assert_close(M @ M.conj().T, P, 1e-10)
        assert_close(Do @ Do.conj().T, S, 1e-10)
        assert_close(Bo @ Do.conj().T, cross, 1e-10)
        assert_close(Do @ e, innovation, 1e-10)
        x = A @ x + B @ u[k] + cross @ np.linalg.solve(S, innovation)
        P = A @ P @ A.conj().T + G @ Q @ G.conj().T - cross @ np.linalg.solve(S, cross.conj().T)


@pytest.mark.parametrize("changes", [{}, {"B": 1, "D": 2}, {"A": np.ones((5, 1, 1))}])
def test_it_is_one_array_among_few_nodes(changes):
    flat = kalman_predictor(fg.GaussianModel(**BASE | changes)).to_networkx()
    kinds = [type(node) for _, node in flat.nodes(data="node") if node is not None]
    assert len(kinds) <= 14
    assert [kinds.count(kind) for kind in (nodes.Block, nodes.RQ, nodes.Unblock)] == [1, 1, 1]


def test_it_is_saved(level, tmp_path):
    graph = kalman_predictor(fg.GaussianModel(**BASE), level=level)
    again = fg.load(fg.save(graph, tmp_path / "predictor.json"))
    assert_close(fg.run(again, {"y": [1, 2, 3]})["predicted"], [[0], [1 / 2], [7 / 5]])


@pytest.mark.parametrize(
    ("y", "changes", "message"),
    [
        ([1, np.nan], {}, "takes no gaps. Use architectures.kalman"),
        ([1, 2], {"C": [[1], [1]]}, r"Give samples of shape \(2,\)"),
        ([1], {"P0": "diffuse"}, "P0 is diffuse"),
        ([1], {"R": 0, "Q": 0}, "R is singular"),
        ([1], {"C": [np.ones((1, 1)), np.ones((2, 1))]}, "sizes of the model change"),
    ],
)
def test_what_it_cannot_do_is_refused(y, changes, message, engine):
    with pytest.raises(fg.DataError, match=message):
        fg.run(kalman_predictor(fg.GaussianModel(**BASE | changes)), {"y": y}, engine=engine)
