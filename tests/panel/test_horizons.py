"""Counting the steps from a cutoff, for every kind of frequency."""

import numpy as np
import pandas as pd
import pytest

from sqensemble._support._arrays import Arrays
from sqensemble.panel._schedule import horizons

CALENDAR = "MS ME 2MS 2ME 4MS 6MS SMS SME BME BMS 2BME 6BMS QS 2QS BQE YS BYE WOM-3FRI"
FIXED = "15min h D 2D B W 2W 4W 5W 8W 9W 13W 10D 15D 30D 60D"


def counted(cutoffs, times, zone):
    clock = "dates with a time zone" if zone else "dates"
    order = np.lexsort((cutoffs.asi8, times.asi8))
    cutoffs, times = (each.as_unit("ns").asi8[order] for each in (cutoffs, times))
    rounds = Arrays(series=np.zeros(len(order), np.int64), times=times, cutoffs=cutoffs)
    return horizons(rounds, np.array([np.inf]), clock)[np.argsort(order)]


@pytest.mark.parametrize("zone", [None, "America/New_York"])
@pytest.mark.parametrize("n_steps", [1, 3, 18])
def test_a_horizon_is_the_number_of_steps(n_steps, zone):
    wrong = set()
    for freq in f"{CALENDAR} {FIXED}".split():
        dates = pd.date_range("2019-01-01", periods=80, freq=freq, tz=zone)
        for start in range(0, 14, 2):
            cutoffs = np.arange(start, 60).repeat(n_steps)
            steps = np.resize(np.arange(1, n_steps + 1), len(cutoffs))
            if (counted(dates[cutoffs], dates[cutoffs + steps], zone) != steps).any():
                wrong.add(freq)
    assert not wrong


@pytest.mark.parametrize("freq", ["MS", "ME", "2MS", "SMS"])
@pytest.mark.parametrize("days_before", [2, 9])
def test_a_cutoff_may_lie_between_two_times(freq, days_before):
    dates = pd.date_range("2019-01-01", periods=30, freq=freq)
    first, steps = np.arange(24).repeat(6), np.tile(np.arange(1, 7), 24)
    cutoffs = dates[first] - pd.Timedelta(days=days_before)
    np.testing.assert_array_equal(counted(cutoffs, dates[first + steps - 1], None), steps)
