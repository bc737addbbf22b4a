"""The labels of a forecast follow the calendar."""

import pandas as pd
import pytest

import flowgraph as fg

LEVEL = fg.GaussianModel(A=1, C=1, Q=1, R=1, P0=1)


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize(
    "dates",
    [
        "2021-06-15 2022-06-15 2023-06-15 2024-06-15 2025-06-15",
        "2023-07-15 2023-08-15 2023-09-15 2023-10-15 2023-11-15",
        "2023-01-10T12 2023-04-10T12 2023-07-10T12 2023-10-10T12 2024-01-10T12",
        "2023-11-30 2023-12-30 2024-01-30 2024-02-29 2024-03-30",
        "2021-02-28 2022-02-28 2023-02-28 2024-02-29 2025-02-28",
        "2023-07-31 2023-08-31 2023-09-30 2023-10-31 2023-11-30",
        "2008-06-15 2012-06-15 2016-06-15 2020-06-15 2024-06-15",
        "2023-06-15 2022-06-15 2021-06-15 2020-06-15 2019-06-15",
        "2024-02-01 2024-02-15 2024-02-29 2024-03-14 2024-03-28",
    ],
)
def test_a_forecast_keeps_the_day_of_the_month(dates, zone):
    index = pd.DatetimeIndex(dates.split(), tz=zone, name="day")
    found = fg.forecast(LEVEL, pd.Series([1.0, 2.0, 3.0], index[:3]), 2).outputs.index
    assert (list(found), found.name) == (list(index[3:]), "day")


def test_a_stated_frequency_is_kept():
    index = pd.date_range("2021-06-15", periods=4, freq="365D")
    found = fg.forecast(LEVEL, pd.Series([1.0, 2.0, 3.0], index[:3]), 1).outputs.index
    assert list(found) == [pd.Timestamp("2024-06-14")]
