"""Columns whose first entries are so small beside the last that their squares underflow."""

import numpy as np
import pytest
from support import apply, assert_close

from flowgraph import nodes


@pytest.mark.parametrize("rows", [3, 30])
@pytest.mark.parametrize("turn", [1, 0.6 + 0.8j])
def test_the_transform_stays_unitary(rows, turn, engine):
    columns = np.ones((40, rows, 1)) * turn
    columns[:, :2, 0] *= np.outer(np.logspace(-145, -165, 40), [0.3, 0.7])
    found = apply(nodes.QR(q=True), engine, inp=columns)
    assert_close(found["q"] @ found["q"].conj().mT, [np.eye(rows)] * 40)
    assert_close(found["q"] @ found["out"], columns)
