"""The filter's graph: which parts a model gets, and the handover from a diffuse start."""

import numpy as np
import pytest
from support import assert_close, normal

import flowgraph as fg
from flowgraph import architectures
from flowgraph.algorithms.estimation import handover

BASE = {"A": [[1, 1], [0, 1]], "C": [1, 0], "Q": 0, "R": 1, "P0": 1}
PLAIN = {"outer-inner", "inverse outer", "statistics"}


def test_a_plain_model_gives_a_plain_graph():
    flat = architectures.kalman(fg.GaussianModel(**BASE)).to_networkx()
    assert sum(kind == "node" for _, kind in flat.nodes(data="kind")) <= 26


@pytest.mark.parametrize(
    ("changes", "more"),
    [
        ({}, set()),
        ({"R": 0, "Q": 1}, set()),
        ({"R": 0}, {"exact sensors"}),
        ({"P0": "diffuse"}, {"diffuse start"}),
    ],
)
def test_parts_are_wired_in_where_a_model_needs_them(changes, more):
    graph = architectures.kalman(fg.GaussianModel(**BASE | changes))
    assert {n for n, x in graph.nodes.items() if isinstance(x.node, fg.Graph)} == PLAIN | more


def test_every_part_is_saved(tmp_path):
    model = fg.GaussianModel(**BASE | {"R": 0, "P0": "diffuse"})
    expected = fg.kalman_smoother(model, [1, np.nan, 5])
    forward, back = (fg.load(fg.save(g, tmp_path / "g.json")) for g in expected.graphs.values())
    passed = fg.run(forward, {"y": [1, np.nan, 5]})
    found = fg.run(back, {name: passed[name][::-1] for name in back.inputs})
    assert_close(found["smoothed"][::-1], [[1, 2], [3, 2], [5, 2]])


def test_its_blocks_are_those_of_the_predictor():
    model, y = fg.GaussianModel(**BASE | {"Q": 1}), {"y": [1, 3, 4]}
    names = ["Do", "Bo"]
    found = fg.run(architectures.kalman(model), y, probe=[f"outer-inner/{x}" for x in names])
    expected = fg.run(architectures.kalman_predictor(model), y)
    for name in names:
        assert_close(found[f"outer-inner/{name}"], expected[name])


@pytest.mark.slow
@pytest.mark.parametrize(("is_complex", "gap"), [(False, 0), (True, 0), (False, 100)])
def test_a_spent_start_is_left_behind_with_the_same_numbers(is_complex, gap, rng, monkeypatch):
    count = 1600
    y, u = normal(rng, (count, 1), is_complex), normal(rng, count)
    y[:gap] = y[rng.random(count) < 0.1] = np.nan
    C = normal(rng, (count, 1, 2), is_complex)
    model = fg.GaussianModel(**BASE | {"C": C, "B": [1, 2], "Q": 0.1, "P0": np.diag([np.inf, 3])})
    starts, from_sample = [], handover.Factored.from_sample

    def noted(self, start, *prior):
        starts.append(start)
        return from_sample(self, start, *prior)

    monkeypatch.setattr(handover.Factored, "from_sample", noted)
    filtered, smoothed, total = (
        run(model, y, u=u) for run in (fg.kalman_filter, fg.kalman_smoother, fg.loglikelihood)
    )
    assert len(starts) == 3
    assert all(gap < start <= 4 * gap + 8 for start in starts)
    whole = fg.kalman_smoother(model, [y], u=[u], batch=True)  # a batch hands nothing over
    for name in architectures.kalman(model).outputs:
        for found in (filtered, smoothed):
            assert_close(getattr(found, name), getattr(whole, name)[0], 1e-10)
    assert_close(smoothed.smoothed, whole.smoothed[0], 1e-10)
    assert_close(smoothed.smoothed_cov, whole.smoothed_cov[0], 1e-10)
    assert total == pytest.approx(whole.loglikelihood[0], rel=1e-12)
