import signal

import matplotlib
import numpy as np
import pytest

matplotlib.use("agg")
# A shell ignores Ctrl-C for a background job, and the tests of interrupts would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(params=["tokens", "native"])
def engine(request):
    return request.param


@pytest.fixture(params=["block", "rotor"])
def level(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(2026)
