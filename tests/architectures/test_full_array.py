"""The full array keeps a triangle and its inverse."""

import numpy as np
import pytest
from support import assert_close, normal

import flowgraph as fg
from flowgraph import architectures, nodes


@pytest.mark.parametrize(("is_complex", "scale"), [(False, 1e100), (True, 1e-100)])
def test_the_triangle_is_choleskys_and_the_product_is_one(is_complex, scale, level, engine, rng):
    start, rows = np.triu(normal(rng, (3, 3), is_complex)), normal(rng, (6, 3), is_complex)
    graph = architectures.full_array(3, start=scale * start, level=level)
    found = fg.run(graph, {"row": scale * rows}, engine=engine)
    assert found.engine == engine
    for k, (R, T) in enumerate(zip(found["triangle"], found["inverse"], strict=True)):
        so_far = np.vstack([start, rows[: k + 1]])
        assert_close(R / scale, np.linalg.cholesky(so_far.conj().T @ so_far).conj().T)
        assert_close(R @ T, np.eye(3))


@pytest.mark.slow
def test_it_is_saved_timed_and_rounded(rng, tmp_path):
    graph = fg.load(fg.save(architectures.full_array(3), tmp_path / "full.json"))
    inputs = {"row": normal(rng, (8, 3))}
    assert fg.analyze(graph).period == fg.simulate_timed(graph, inputs).period == 1
    cordic = fg.replace_rotors(graph, nodes.CordicRotor)
    found = fg.run_rounded(cordic, inputs, format=fg.FixedPoint(4, 16))
    assert_close(found["triangle"][-1] @ found["inverse"][-1], np.eye(3), 1e-3)


@pytest.mark.parametrize(
    ("start", "cause"),
    [(0, "singular"), (np.ones((2, 2)), "no upper"), (np.eye(3), "no upper"), (np.nan, "NaN")],
)
def test_a_start_without_an_inverse_is_refused(start, cause):
    with pytest.raises(fg.DataError, match=cause):
        architectures.full_array(2, start=start)
