"""The Kalman filter, against known values, statsmodels and Gaussian conditioning."""

import numpy as np
import pytest
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter
from support import assert_close, normal

import flowgraph as fg
from flowgraph import architectures, nodes
from flowgraph.data import nile

BASE = {"A": 1, "C": 1, "Q": 1, "R": 1, "P0": 1, "x0": 0}
I2 = np.eye(2)


@pytest.fixture
def estimate(level, engine):
    def run(y, u=None, **changes):
        model = fg.GaussianModel(**BASE | changes)
        return fg.kalman_filter(model, y, u=u, level=level, engine=engine)

    return run


def test_the_nile(estimate, level, engine):
    found = estimate(nile()[1], Q=1469.1, R=15099, P0=1e7)
    assert found.loglikelihood == pytest.approx(-641.585578, abs=5e-7)
    assert found.filtered[[0, -1], 0] == pytest.approx([1118.311462, 798.370293], abs=5e-7)
    assert found.engine == engine
    (graph,) = found.graphs.values()
    kinds = {type(node) for _, node in graph.to_networkx().nodes(data="node")}
    assert (nodes.Rotor in kinds, nodes.LQ in kinds) == (level == "rotor", level == "block")


@pytest.mark.parametrize("unit", [1, 1e-150, 1e150])
def test_the_base_case_in_any_unit(estimate, unit):
    found = estimate(np.array([1, 2, 3]) * unit, **dict.fromkeys(["Q", "R", "P0"], unit**2))
    assert_close(found.filtered[:, 0] / unit, [1 / 2, 7 / 5, 31 / 13])
    assert_close(found.filtered_cov[:, 0, 0] / unit**2, [1 / 2, 3 / 5, 8 / 13])
    assert found.loglikelihood + 3 * np.log(unit) == pytest.approx(-5.23159797065, abs=1e-11)


def test_integer_arrays(estimate):
    found = estimate(
        np.array([1, 2, 3]), **dict.fromkeys(["A", "C", "Q", "R", "P0"], np.eye(1, dtype=int))
    )
    assert_close(found.filtered[:, 0], [1 / 2, 7 / 5, 31 / 13])


def test_time_is_axis_zero(estimate):
    model = {"A": I2, "C": I2, "R": I2, "P0": I2, "Q": 0}
    assert_close(estimate([[2, 4], [7, 8]], **model).filtered, [[1, 2], [3, 4]])
    assert_close(estimate([[2, 4]], **model).filtered, [[1, 2]])
    assert estimate([], **model).filtered_cov.shape == (0, 2, 2)


def test_a_scalar_covariance_is_the_identity(estimate):
    assert_close(estimate([0, 0], A=I2, C=[0, 0], P0=0).predicted_cov[1], I2)


def test_complex(estimate):
    found = estimate([2], C=1j)
    assert_close([found.filtered[0, 0], found.filtered_cov[0, 0, 0]], [-1j, 0.5])
    assert found.loglikelihood == pytest.approx(-np.log(2 * np.pi) - 2)


def test_a_covariance_is_not_taken_for_a_factor(estimate):
    found = estimate([5], A=I2, C=[[1, 0]], P0=[[4, 2], [2, 3]])
    assert_close(found.filtered, [[4, 2]])
    assert_close(found.filtered_cov, [[[0.8, 0.4], [0.4, 2.2]]])


def test_singular_covariances(estimate):
    singular = np.diag([1, 0])
    found = estimate([6, 7, 8], A=I2, C=[[1, 1]], Q=singular, P0=singular, x0=[0, 5])
    assert_close(found.filtered, [[1 / 2, 5], [7 / 5, 5], [31 / 13, 5]])
    assert_close(estimate([6, 7], R=0).filtered, [[6], [7]])


def test_a_vast_prior_loses_no_digits(estimate):
    assert_close(estimate([1, 2], P0=1e60).filtered_cov[:, 0, 0], [1, 2 / 3])


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize("units", [[1, 1], [1e-30, 1e30]])
def test_covariance_checks_at_any_scale(scale, units):
    def model(Q):
        d = np.resize(units, len(Q))
        return fg.GaussianModel(
            **BASE | {"A": np.eye(len(Q)), "C": d, "Q": scale * (np.outer(d, d) * Q)}
        )

    assert model(np.outer([0.1, 0.7, 0.3], [0.1, 0.7, 0.3])).Q.shape == (3, 3)
    with pytest.raises(fg.DataError, match="Q is not symmetric"):
        model([[2, 1], [0, 2]])
    for indefinite in ([[1, 2], [2, 1]], [[-1, 0], [0, 1]], [[0, 1], [1, 1]]):
        with pytest.raises(fg.DataError, match="Q is not positive semidefinite"):
            model(indefinite)


def random_model(rng, count, n, m, p, is_complex=False):
    def covariances(size):
        roots = normal(rng, (count, size, size + 1), is_complex)
        return roots @ roots.conj().mT

    shapes = {"A": (n, n), "B": (n, 2), "C": (m, n), "D": (m, 2), "G": (n, p)}
    model = {name: normal(rng, (count, *shape), is_complex) for name, shape in shapes.items()}
    model["A"] /= np.sqrt(2 * n)
    model |= {"Q": covariances(p), "R": covariances(m), "P0": covariances(n)[0]}
    model["x0"] = normal(rng, n, is_complex)
    return model, normal(rng, (count, m), is_complex), normal(rng, (count, 2))


def compare_with_statsmodels(found, model, y, u):
    peer = KalmanFilter(y.shape[1], len(model["x0"]), model["Q"].shape[1], tolerance=0)
    peer.bind(y.copy())
    names = {"transition": "A", "design": "C", "selection": "G", "state_cov": "Q", "obs_cov": "R"}
    for theirs, ours in names.items():
        peer[theirs] = np.moveaxis(model[ours], 0, -1)
    peer["state_intercept"], peer["obs_intercept"] = (
        np.einsum("kij,kj->ik", model[x], u) for x in "BD"
    )
    peer.initialize_known(model["x0"], model["P0"])
    expected = peer.filter()
    assert_close(found.filtered, expected.filtered_state.T, 1e-9)
    assert_close(found.filtered_cov, expected.filtered_state_cov.T, 1e-9)
    assert_close(found.predicted, expected.predicted_state.T[:-1], 1e-9)
    assert_close(found.predicted_cov, expected.predicted_state_cov.T[:-1], 1e-9)
    assert_close(found.innovations, expected.forecasts_error.T, 1e-9)
    assert found.loglikelihood == pytest.approx(expected.llf, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(1, 1, 1), (4, 2, 4), (2, 3, 1), (5, 1, 3)])
def test_time_varying_models_against_statsmodels(sizes, estimate, rng):
    model, y, u = random_model(rng, 30, *sizes)
    compare_with_statsmodels(estimate(y, u, **model), model, y, u)


def test_a_32_state_filter_compiles(rng):
    model, y, u = random_model(rng, 20, 32, 8, 32)
    found = fg.kalman_filter(fg.GaussianModel(**model), y, u=u, engine="native")
    assert found.engine == "native"
    compare_with_statsmodels(found, model, y, u)


def test_the_graph_filters_sample_by_sample(level, engine):
    stream = fg.Stream(architectures.kalman(fg.GaussianModel(**BASE), level=level), engine=engine)
    found = [stream.feed({"y": [y]})["filtered"][0, 0] for y in (1, 2, 3)]
    assert_close(found, [1 / 2, 7 / 5, 31 / 13])


@pytest.mark.parametrize(
    ("y", "changes", "message"),
    [
        ([1], {"C": [[1, 0]]}, r"C has shape \(1, 2\), and A has shape \(1, 1\)"),
        ([1], {"Q": I2}, "Give Q as many rows as A"),
        ([1], {"G": [[1, 1]], "Q": np.eye(3)}, "as many rows as G has columns"),
        ([1], {"x0": [1, 2]}, r"x0 has shape \(2,\)"),
        ([1], {"R": [[[1]], [[-1]]]}, r"R\[1\] is not positive"),
        ([1], {"A": np.nan}, "A holds NaN"),
        ([[1, 2]], {}, r"y has shape \(1, 2\)"),
        ([1, np.inf], {}, r"y\[1\] is infinite"),
        ([1, 2, 3], {"A": np.ones((2, 1, 1))}, "A has 2 stages, and there are 3"),
        ([1], {"B": 1}, "Pass u="),
        ([1], {"u": [1]}, "neither B nor D"),
        ([1], {"B": 1, "u": [1, 2]}, "u has 2 samples"),
        ([1], {"P0": "flat"}, "'diffuse'"),
        ([1], {"P0": I2}, r"P0 has shape \(2, 2\)"),
        ([1] * 9, {"A": 1e100, "C": 0}, "overflows"),
    ],
)
def test_bad_input_is_refused_by_name(y, changes, message, estimate):
    with pytest.raises(fg.DataError, match=message):
        estimate(y, **changes)


@pytest.mark.slow
@pytest.mark.parametrize("is_complex", [False, True])
def test_a_large_filter_gives_what_the_books_array_does(is_complex, engine, rng):
    """Its Mf is a triangle. The prior is singular and badly scaled, and the data have gaps."""
    n, m = 25, 3
    root = normal(rng, (n, 20)) * np.logspace(-4, 4, n)[:, None]
    A, C = normal(rng, (n, n), is_complex) / 6, fg.Stages(normal(rng, (6, m, n)))
    model = fg.GaussianModel(
        A=A, C=C, G=normal(rng, (n, 2)), Q=1, R=np.eye(m) + 1, P0=root @ root.T
    )
    y = normal(rng, (6, m))
    y[1, 0] = y[3] = np.nan
    found = fg.kalman_filter(model, y, engine=engine)
    expected = dict(fg.run(architectures.kalman(model), {"y": y}, engine="tokens"))
    assert found.loglikelihood == pytest.approx(expected.pop("loglikelihood").sum(), rel=1e-12)
    for name, signal in expected.items():
        error = np.abs(np.nan_to_num(getattr(found, name) - signal))
        assert error.max() <= 1e-12 * np.nanmax(np.abs(signal)), name
    again = fg.run(found.graphs["kalman"], {"y": y}, engine=engine)
    assert np.array_equal(again["filtered_cov"], found.filtered_cov)
