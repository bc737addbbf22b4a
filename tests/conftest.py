import matplotlib
import numpy as np
import pytest

matplotlib.use("agg")


@pytest.fixture(params=["tokens", "native"])
def engine(request):
    return request.param


@pytest.fixture(params=["block", "rotor"])
def level(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(2026)
