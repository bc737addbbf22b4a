"""The prior of a model that has been running for a long time."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import flowgraph as fg
from flowgraph.files.toml_models import read_model


def stationary(A, Q=1, **more):
    return fg.GaussianModel(A=A, C=np.ones(np.shape(A)[-1]), Q=Q, R=1, P0="stationary", **more)


@pytest.mark.parametrize("imaginary", [0, 1j])
@pytest.mark.parametrize("scale", [1, 1e-100, 1e100])
def test_it_solves_the_lyapunov_equation_in_any_units(imaginary, scale):
    rng = np.random.default_rng(0)
    A, G = (rng.normal(size=(5, k)) + imaginary * rng.normal(size=(5, k)) for k in (5, 2))
    A *= 0.95 / np.abs(np.linalg.eigvals(A)).max()
    Q = np.array([[2, 1], [1, 3]])
    expected = scipy.linalg.solve_discrete_lyapunov(A, G @ Q @ G.conj().T)
    units = np.array([1, scale, 1, scale**0.5, 1])
    found = stationary(units[:, None] * A / units, Q, G=units[:, None] * G).P0
    np.testing.assert_allclose(found / np.outer(units, units), expected, rtol=1e-10)


def test_what_no_noise_reaches_has_no_variance():
    np.testing.assert_allclose(stationary(np.eye(2) / 2, np.diag([3, 0])).P0, np.diag([4, 0]))
    assert not stationary([[0.5, 1], [0, 0.2]], 0).P0.any()
    np.testing.assert_allclose(stationary(np.eye(3, k=1), G=[0, 0, 1]).P0, np.eye(3), atol=1e-15)


def test_it_gives_the_exact_likelihood_of_an_autoregression():
    y = [0.3, -1.0, 0.4, 2.0]
    covariance = scipy.linalg.toeplitz(0.8 ** np.arange(4)) / (1 - 0.8**2)
    model = fg.GaussianModel(A=0.8, C=1, Q=1, R=0, P0="stationary")
    assert fg.loglikelihood(model, y) == pytest.approx(
        scipy.stats.multivariate_normal(cov=covariance).logpdf(y)
    )


@pytest.mark.parametrize("A", [[[1.0]], [[-1.5]], [[0.6, 0.8], [-0.8, 0.6]], [[1, 1], [0, 0.5]]])
def test_an_unstable_model_has_none(A):
    with pytest.raises(fg.DataError, match=r'"stationary", but A is not stable.*"diffuse"'):
        stationary(A)


@pytest.mark.parametrize("name", ["A", "G", "Q"])
def test_a_model_that_varies_has_none(name):
    def model(stages):
        given = {"A": 0.5, "G": 0.5, "Q": 0.5, name: fg.Stages(stages)}
        return fg.GaussianModel(C=1, R=fg.Stages([1, 2]), P0="stationary", **given)

    assert model([0.5, 0.5]).P0[0, 0] == pytest.approx(1 / 6)
    with pytest.raises(fg.DataError, match=f"{name} varies with time"):
        model([0.5, 0.6])


def test_it_is_read_from_a_model_file_and_saved(tmp_path):
    (tmp_path / "m.toml").write_text('A = 0.5\nC = 1\nQ = 3\nR = 1\nP0 = "stationary"')
    model = fg.load(fg.save(read_model(tmp_path / "m.toml"), tmp_path / "m.json"))
    assert model.P0[0, 0] == pytest.approx(4)
