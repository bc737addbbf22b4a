"""The smoother and the rest of estimation: against exact conditioning and statsmodels."""

import tracemalloc
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from conditioning import condition, random_case
from support import assert_close

import flowgraph as fg
from flowgraph import architectures
from flowgraph.data import nile

BASE = {"A": 1, "C": 1, "Q": 1, "R": 1, "P0": 1, "x0": 0}
TREND = {"A": [[1, 1], [0, 1]], "C": [1, 0], "Q": 0, "R": 1, "P0": "diffuse"}


def check_against_conditioning(seed, **options):
    arguments, y, u, is_complex = random_case(seed)
    model = fg.GaussianModel(**arguments)
    expected, total = condition(arguments, y, u, is_complex)
    found = fg.kalman_smoother(model, y, u=u, **options)
    for name, moments in expected.items():
        covariances = getattr(found, "innovation_cov" if name == "expected" else f"{name}_cov")
        for mean, cov, (exact_mean, exact_cov) in zip(
            getattr(found, name), covariances, moments, strict=True
        ):
            infinite = np.abs(exact_cov) > 1e30
            np.testing.assert_array_equal(np.isinf(cov), infinite)
            np.testing.assert_allclose(cov[~infinite], exact_cov[~infinite], rtol=1e-8, atol=1e-8)
            np.testing.assert_allclose(mean, exact_mean, rtol=1e-8, atol=1e-8)
    assert found.loglikelihood == pytest.approx(total, rel=1e-8)
    assert fg.loglikelihood(model, y, u=u, **options) == pytest.approx(total, rel=1e-8)
    for k, innovation in enumerate(map(np.nan_to_num, found.innovations)):
        np.testing.assert_allclose(
            found.filtered[k], found.predicted[k] + found.filter_gain[k] @ innovation, atol=1e-8
        )
        np.testing.assert_allclose(
            found.predictor_gain[k], arguments["A"][k] @ found.filter_gain[k], atol=1e-8
        )
    return found


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_every_condition_at_once(seed):
    check_against_conditioning(seed, level="rotor" if seed % 7 < 2 else "block")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3, 19])
def test_every_condition_compiled(seed, level):
    assert check_against_conditioning(seed, level=level, engine="native").engine == "native"


@pytest.fixture
def smooth(level, engine):
    def run(y, **changes):
        return fg.kalman_smoother(fg.GaussianModel(**BASE | changes), y, level=level, engine=engine)

    return run


@pytest.mark.slow
def test_the_base_case(smooth):
    assert_close(smooth([1, 2, 3]).smoothed[:, 0], np.array([12, 23, 31]) / 13)
    assert smooth([]).smoothed_cov.shape == (0, 1, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("P0", "expected"),
    [
        (1e7, [-641.585578, 1118.311462, 798.370293, 1111.220258]),
        ("diffuse", [-633.464564, 1120, 798.370293, 1111.668319]),
    ],
)
def test_the_nile(P0, expected, smooth):
    found = smooth(nile()[1], Q=1469.1, R=15099, P0=P0)
    assert [
        found.loglikelihood,
        *found.filtered[[0, -1], 0],
        found.smoothed[0, 0],
    ] == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(
    "y", [[[np.nan, 4]], np.ma.array([[9, 4]], mask=[[1, 0]]), [np.ma.array([9, 4], mask=[1, 0])]]
)
def test_partly_missing(y, smooth, engine):
    found = smooth(y, A=np.eye(2), C=np.eye(2), P0=[[2, 1], [1, 2]], R=[[2, 1], [1, 2]])
    assert_close(found.filtered, [[1, 2]])
    assert_close(found.filtered_cov, [[[7 / 4, 1 / 2], [1 / 2, 1]]])
    assert_close(found.innovations, [[np.nan, 4]])
    assert (found.loglikelihood, found.engine) == (pytest.approx(-3.61208571376, abs=1e-11), engine)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1, 1e-40, 1e40])
def test_no_prior_in_any_unit(unit, smooth):
    found = smooth([1, 3, 4], **TREND | {"A": [[1, unit], [0, 1]]})
    assert_close(found.smoothed * [1, unit], [[7 / 6, 3 / 2], [8 / 3, 3 / 2], [25 / 6, 3 / 2]])
    np.testing.assert_array_equal(found.filtered_cov[0], [[1, 0], [0, np.inf]])
    plain = smooth([1, 3, 4], **TREND).loglikelihood
    assert found.loglikelihood == pytest.approx(plain - np.log(unit))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("A", "C"),
    [([[0.9, 0.3], [0, 0.3]], [1, 0]), ([[1, 0], [0, 0.5]], [1, 1]), ([[1, 1], [0, 0.8]], [1, 0])],
)
def test_a_leading_gap_changes_nothing_without_a_prior(A, C, smooth):
    plain, late = (
        smooth([np.nan] * gap + [1, 2, 3, 1, 2], A=A, C=C, P0="diffuse") for gap in (0, 120)
    )
    assert_close(late.smoothed[-5:], plain.smoothed, 1e-9)
    assert_close(late.smoothed_cov[-5:], plain.smoothed_cov, 1e-9)
    assert_close(late.smoothed[-6], np.linalg.solve(A, plain.smoothed[0]), 1e-9)
    assert late.loglikelihood == pytest.approx(plain.loglikelihood - 120 * np.log(np.linalg.det(A)))


@pytest.mark.slow
def test_what_is_known_exactly(smooth):
    twice = {"C": [[0.1], [0.3]], "R": 0}
    assert smooth([[1, 3]], **twice).loglikelihood == pytest.approx(
        smooth([1], C=0.1, R=0).loglikelihood
    )
    assert smooth([[1, 4]], **twice).loglikelihood == -np.inf


def peers():
    co2 = sm.datasets.co2.load_pandas().data["co2"].to_numpy()[:400]
    yield (
        sm.tsa.UnobservedComponents(
            co2,
            "lltrend",
            freq_seasonal=[{"period": 52.18, "harmonics": 1}],
            use_exact_diffuse=True,
        ),
        [0.1, 0.02, 1e-5, 1e-3],
    )
    spots = sm.datasets.sunspots.load_pandas().data["SUNACTIVITY"].to_numpy()
    yield sm.tsa.SARIMAX(spots - spots.mean(), order=(2, 0, 1)), [1.4, -0.7, -0.1, 270]
    growth = (
        np.diff(
            np.log(
                sm.datasets.macrodata.load_pandas()
                .data[["realgdp", "realcons", "realinv"]]
                .to_numpy()
            ),
            axis=0,
        )
        * 100
    )
    growth[5:9, 0] = growth[7:30, 2] = np.nan
    yield (
        sm.tsa.DynamicFactor(growth, k_factors=1, factor_order=2),
        [0.8, 0.5, 3, 0.1, 0.3, 9, 0.4, 0.2],
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("peer", "parameters"), list(peers()), ids=["co2", "sunspots", "macrodata"]
)
def test_real_data_against_statsmodels(peer, parameters):
    peer.ssm.tolerance = 0
    with warnings.catch_warnings(action="ignore"):
        expected = peer.smooth(parameters)
    start, inner = expected.nobs_diffuse, expected.filter_results
    names = {"A": "transition", "C": "design", "G": "selection", "Q": "state_cov", "R": "obs_cov"}
    model = fg.GaussianModel(
        **{k: peer[name] for k, name in names.items()},
        P0="diffuse" if start else inner.initial_state_cov,
    )
    found = fg.kalman_smoother(model, peer.endog, engine="native")
    assert found.loglikelihood == pytest.approx(inner.llf_obs.sum(), rel=1e-9)
    assert_close(found.filtered[start:], inner.filtered_state.T[start:], 1e-8)
    assert_close(found.smoothed, inner.smoothed_state.T, 1e-8)
    assert_close(found.smoothed_cov[2 * start :], inner.smoothed_state_cov.T[2 * start :], 1e-6)
    future, ahead = expected.get_forecast(5), fg.forecast(model, peer.endog, 5)
    assert_close(ahead.outputs.squeeze(), future.predicted_mean, 1e-8)
    assert_close(ahead.outputs_cov.squeeze(), future.var_pred_mean, 1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_the_fixed_lag_smoother_is_the_smoother_of_what_has_come(seed, engine):
    arguments, y, u, _ = random_case(seed)
    model = fg.GaussianModel(**arguments)
    found = fg.run(architectures.fixed_lag_smoother(model, 2), {"y": y, "u": u}, engine=engine)
    for k in range(2, 6):
        expected = fg.kalman_smoother(model, y[: k + 1], u=u[: k + 1])
        np.testing.assert_allclose(
            found["smoothed"][k], expected.smoothed[k - 2], rtol=1e-8, atol=1e-8
        )
        np.testing.assert_allclose(
            found["smoothed_cov"][k], expected.smoothed_cov[k - 2], rtol=1e-8, atol=1e-8
        )


@pytest.mark.parametrize("turn", [1, 1j])
def test_samples_are_seeded_and_fit_their_model(turn):
    model = fg.GaussianModel(
        A=[[0.5 * turn, 1], [0, 0.7]], B=[1, 0], C=[1, 2], G=[1, 3], Q=2, R=4, P0=1
    )
    u = np.sin(np.arange(40_000))
    x, y = fg.sample(model, len(u), u=u, seed=1)
    assert_close(fg.sample(model, 9, u=u[:9], seed=1, engine="tokens")[1], y[:9])
    assert fg.sample(model, 1, u=[0], seed=2)[1] != y[0]
    found = fg.kalman_filter(model, y, u=u)
    error = x - found.filtered
    assert_close(error.T @ error.conj() / len(u), found.filtered_cov[-1], 0.03)
    assert np.mean(abs(found.innovations) ** 2) == pytest.approx(
        found.innovation_cov[-1, 0, 0].real, rel=0.03
    )


def test_the_likelihood_stores_nothing():
    model, y = fg.GaussianModel(**BASE), np.ones(1_000_000)
    fg.loglikelihood(model, y[:1000])
    tracemalloc.start()
    try:
        fg.loglikelihood(model, y)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < y.nbytes / 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [{"Q": [[0.1, 0], [0, 0.01]]}, {"Q": 1e-100, "R": 1e-100}, {"A": [[1.2j, 1], [0, 0.5]]}],
)
def test_the_steady_filter_is_the_limit(changes, rng):
    model = fg.GaussianModel(**TREND | changes)
    y = rng.standard_normal(300)
    steady, found = fg.steady_kalman(model), fg.kalman_filter(model, y)
    assert np.abs(np.linalg.eigvals(model.A - steady.predictor_gain @ model.C)).max() < 1
    for name in (
        "predicted_cov",
        "filtered_cov",
        "innovation_cov",
        "filter_gain",
        "predictor_gain",
    ):
        assert_close(getattr(steady, name), getattr(found, name)[-1], 1e-9)
    assert_close(fg.run(steady.graph, {"y": y})["filtered"][-1], found.filtered[-1], 1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fg.steady_kalman(fg.GaussianModel(**BASE | {"C": 0})), "not detectable"),
        (
            lambda: fg.steady_kalman(fg.GaussianModel(**BASE | {"Q": 0})),
            "no noise drives the mode 1",
        ),
        (lambda: fg.sample(fg.GaussianModel(**TREND), 3), "diffuse"),
        (
            lambda: fg.forecast(fg.GaussianModel(**BASE | {"R": np.ones((2, 1, 1))}), [1], 2),
            "R has 2 stages",
        ),
        (
            lambda: fg.run(architectures.kalman(fg.GaussianModel(**BASE)), {"y": [[1, 2]]}),
            "a sample of y has shape",
        ),
        (lambda: fg.kalman_filter(BASE, [1]), "fg.GaussianModel"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(fg.DataError, match=message):
        make()
