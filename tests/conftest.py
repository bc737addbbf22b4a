import signal

import matplotlib
import numpy as np
import pytest

from flowgraph.algorithms.estimation import plans
from flowgraph.algorithms.matrices.endless import lyapunov

matplotlib.use("agg")
# A shell ignores Ctrl-C for a background job, and the tests of interrupts would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption(
        "--quick",
        action="store_true",
        help="run only the first and the last case of each test, and none that is marked slow",
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--quick"):
        return
    cases = {}
    for item in items:
        if not item.get_closest_marker("slow"):
            cases.setdefault((item.path, getattr(item, "originalname", item.name)), []).append(item)
    chosen = {item for each in cases.values() for item in (each[0], each[-1])}
    config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
    items[:] = [item for item in items if item in chosen]


@pytest.fixture(autouse=True)
def no_earlier_runs():
    """Short runs of like models add up until they compile. No test's engine may depend on another's."""
    plans._kept_for.cache_clear()
    lyapunov._graph_of_size.cache_clear()


@pytest.fixture(params=["tokens", "native"])
def engine(request):
    return request.param


@pytest.fixture(params=["block", "rotor"])
def level(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(2026)
