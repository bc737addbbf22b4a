"""The warning that says how many digits are left."""

import math
import pickle

import pytest

import flowgraph as fg
from flowgraph.model.errors import warn_of_lost_digits


@pytest.mark.parametrize(
    ("error", "digits", "words"),
    [
        (3e-5, 4, "about 4 digits"),
        (0.02, 1, "about 1 digit."),
        (0.0, 16, "about 16 digits"),
        (7.0, 0, "No digit"),
        (math.inf, 0, "No digit"),
        (math.nan, 0, "No digit"),
    ],
)
def test_it_counts_digits_and_points_at_the_caller(error, digits, words):
    with pytest.warns(fg.AccuracyWarning, match=f"The sum cancels. .*{words}") as caught:
        warn_of_lost_digits("The sum cancels.", error)
    assert caught[0].filename == __file__
    assert pickle.loads(pickle.dumps(caught[0].message)).digits == digits
