"""How often the summary calls a gain over the plain median more than noise, when there is none.

The ensemble's errors and the median's are two independent AR(1) processes of the same size, scored
by squared loss. "Found" is how often a true gain of 20% is called more than noise. A panel has 20
series, and half of the variance of their errors is common to all.
"""

import numpy as np
from scipy import signal, stats

from sqensemble.ensemble._scores import Scorekeeper
from sqensemble.mixing._losses import Loss
from sqensemble.mixing._rounds import Rounds
from sqensemble.report._noise import gains_of, p_value, summed_over_series
from sqensemble.tables.long._curve import Curve

N_STREAMS, N_PANELS, N_SERIES = 2000, 400, 20
RNG = np.random.default_rng(0)


def errors(n_series, n_rounds, correlation):
    """Return the ensemble's errors and the median's, each with a row per series."""
    noise = RNG.normal(size=(2, n_series, n_rounds))
    noise[..., 0] /= np.sqrt(1 - correlation**2)  # so that the process is stationary from the start
    return signal.lfilter([1], [1, -correlation], noise)


def gains(ours, median):
    """Score the series as an ensemble would. A round whose error is NaN does not count."""
    keeper = Scorekeeper(1, Loss("squared"), Curve(), is_classes=False)
    n_series, n_rounds = ours.shape
    rounds = Rounds(
        forecasts=median.reshape(-1, 1, 1),
        predictions=ours.reshape(-1, 1),
        outcomes=np.zeros((ours.size, 1)),
    )
    series, trends = np.arange(n_series).repeat(n_rounds)[:, None], keeper.new_trends(n_series)
    keeper.enter(keeper.new_sums(n_series), rounds, np.full(ours.size, np.inf), series, trends)
    return gains_of(keeper.trend(trends))


def panel_alarm(n_rounds, correlation):
    ours, median = errors(N_SERIES, n_rounds, correlation) + errors(1, n_rounds, correlation)
    for series in range(1, N_SERIES):  # they begin at different times
        ours[series, : RNG.integers(n_rounds // 2)] = np.nan
    each = gains(ours, median)
    return p_value(summed_over_series(each, each.counts[0]), n_rounds) < 0.05


print("correlation  rounds  false alarms  in panels  by a plain t-test  found")
for correlation in (0.0, 0.5, 0.9, 0.99):
    for n_rounds in (40, 300, 2000):
        ours, median = errors(N_STREAMS, n_rounds, correlation)
        alarms = np.mean(p_value(gains(ours, median), n_rounds) < 0.05)
        in_panels = np.mean([panel_alarm(n_rounds, correlation) for _ in range(N_PANELS)])
        plain = np.mean(stats.ttest_rel(ours**2, median**2, axis=1).pvalue < 0.05)
        found = np.mean(p_value(gains(np.sqrt(0.8) * ours, median), n_rounds) < 0.05)
        print(
            f"{correlation:11}  {n_rounds:6}  {alarms:12.1%}  {in_panels:9.1%}  {plain:17.1%}  "
            f"{found:5.0%}"
        )
