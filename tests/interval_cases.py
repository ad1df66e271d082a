"""Running the stage of intervals on arrays, and the same method written out slowly."""

import numpy as np
from scipy import integrate, special

from sqensemble.mixing._constants import _intervals as c
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._schedule import in_batches
from sqensemble.mixing.intervals import IntervalStage


def rounds_of(stage, points, outcomes, forecasts=None, **columns):
    """Return rounds with one output. Without forecasts, two experts lie 1 from the point."""
    points, outcomes = np.array(points, float), np.array(outcomes, float)
    forecasts = points[:, None] + [-1.0, 1.0] if forecasts is None else np.array(forecasts, float)
    columns.setdefault("ends", np.full((len(points), 1, len(stage.levels)), np.nan))
    return Rounds(
        forecasts=np.ascontiguousarray(forecasts[:, None]),
        predictions=points[:, None].copy(),
        outcomes=outcomes[:, None].copy(),
        **columns,
    )


def play(stage, rounds, schedule=None, states=None):
    """Run a schedule, by default row by row, and return the tickets."""
    n_rounds, n_outputs = rounds.predictions.shape
    schedule = in_batches(0, n_rounds, n_rounds, 1, 0) if schedule is None else schedule
    tickets = stage.new_tickets(n_rounds, n_outputs)
    stage.run(stage.new_states(1) if states is None else states, rounds, tickets, schedule)
    return tickets


def ends_of(points, outcomes, forecasts=None, coverages=(0.8,), batch_size=1, **columns):
    """Return the ends that were issued on one stream, as (rounds, ends)."""
    stage = IntervalStage(coverages, n_contexts=4 if "contexts" in columns else 0)
    rounds = rounds_of(stage, points, outcomes, forecasts, **columns)
    play(stage, rounds, in_batches(0, len(rounds), len(rounds), batch_size, 0))
    return rounds.ends[:, 0]


def holds(ends, outcomes):
    """Return whether the widest interval held each outcome."""
    return (ends[:, 0] <= outcomes) & (outcomes <= ends[:, -1])


def _evidence(regret, variance):
    return integrate.quad(lambda eta: np.exp(eta * regret - eta**2 * variance), 0, 0.5)[0]


def _relative(value, usual):
    return (value / usual + c.LEAST_SHARE) / (1 + c.LEAST_SHARE) if usual else 1.0


class SlowIntervals:
    """The documented method for tame data, without the limits that only absurd values reach.

    Arms are arrays by side (lower, upper) and interval, and proposals also by candidate.
    """

    def __init__(self, coverages, n_contexts, follows_earlier):
        self.tails = (1 - np.sort(coverages)) / 2
        self.scores = -special.ndtri(self.tails)
        self.follows_earlier = follows_earlier
        self.usual = dict.fromkeys(["error", "size", "spread", "horizon", "deviation"], 0.0)
        self.count = self.centre = self.drift = self.recent = self.peak = 0.0
        self.outcomes, self.horizons, self.least = [], [], np.inf
        self.powers = np.array([0, 0, c.FIRST_HORIZON_POWER, 0])
        self.covariance = np.eye(4) / c.PRIOR_OUTCOMES
        self.effects, self.context_counts = np.zeros((2, n_contexts))
        self.exposures = np.zeros(c.N_BINS + 3)
        self.slopes = np.zeros((2, len(coverages), 3, c.N_BINS + 3))
        self.regrets, self.variances = np.zeros((2, 2, 4 if follows_earlier else 3))
        self.widenings = np.zeros(len(coverages))

    def _factor(self, row):
        return np.exp(self.powers @ row["terms"] + self.effects[row["context"]])

    def _own_arms(self, row):
        start = np.log1p(self.scores * np.sqrt(np.pi / 2))[:, None]
        return row["scales"] * np.expm1(np.maximum(start + self.slopes @ row["traits"], 0))

    def _widened(self, row):
        growth = np.exp(self.widenings)
        return row["mixed"] * growth + c.LEAST_ARM * row["scales"][2] * np.maximum(growth - 1, 0)

    def _describe(self, point, forecasts, horizon, context):
        usual, gaps = self.usual, forecasts[np.isfinite(forecasts)] - point
        farthest = c.FARTHEST_EXPERT * np.sort(np.abs(gaps))[len(gaps) // 2]
        gaps = gaps.clip(-farthest, farthest)
        spread, position = np.abs(gaps).mean(), 0.0
        if usual["deviation"]:
            position = np.sin(np.arctan((point - self.centre) / usual["deviation"]))
        knots = np.linspace(-1, 1, c.N_BINS)
        bins = [np.interp(position, knots, peak) for peak in np.eye(c.N_BINS)]
        by_horizon = horizon / (usual["horizon"] or horizon)
        row = {"point": point, "spread": spread, "horizon": horizon, "context": context}
        row["is_negative"] = np.nanmin(forecasts) < 0
        row["traits"] = np.array([*bins, 1, gaps.mean() / spread, self.drift])
        size = _relative(abs(point), usual["size"])
        row["terms"] = np.log([np.e, _relative(spread, usual["spread"]), by_horizon, size])
        row["factor"] = factor = self._factor(row)
        by_size = size * by_horizon ** self.powers[2] * np.exp(self.effects[context])
        row["scales"] = np.array([usual["error"] * by_size, usual["error"] * factor, 0.0])
        row["scales"][2] = self.recent * factor
        return row

    def issue(self, point, forecasts, horizon, context, earlier, is_informed):
        row = self._describe(point, forecasts, horizon, context)
        lower, upper = np.split(earlier, 2)
        earlier = np.maximum([point - lower[::-1], upper - point], 0)
        n = max(self.count, 1)
        unsure = 1 + (self.scores**2 + 1) * (n + 1) / (4 * n * n)
        if not self.count:
            normal = row["spread"] * self.scores * np.sqrt(np.pi / 2) * unsure
            row["mixed"] = earlier if self.follows_earlier else np.array([normal, normal])
        else:
            proposed, prior = self._own_arms(row) * unsure[:, None], [1, 1, 1]
            if self.follows_earlier:
                widest = np.maximum(proposed.max(axis=2), row["scales"].max())
                limit = c.WIDEST_INFORMED if is_informed else c.WIDEST_EARLIER
                proposed = np.dstack([proposed, np.minimum(earlier, limit * widest)])
                prior.append((c.INFORMED_HEAD_START if is_informed else c.HEAD_START) / self.count)
            weights = prior * np.vectorize(_evidence)(self.regrets, self.variances)
            weights = np.maximum(weights / weights.sum(axis=1, keepdims=True) - c.NEGLIGIBLE, 0)
            weights /= weights.sum(axis=1, keepdims=True)
            row["proposed"], row["mixed"] = proposed, (proposed * weights[:, None]).sum(axis=2)
        below, above = np.maximum.accumulate(self._widened(row), axis=1)
        ends = np.concatenate([point - below[::-1], point + above])
        if self.least >= 0 and not row["is_negative"]:
            ends = np.maximum(ends, c.FLOOR * min(self.least, point))
        return ends, row

    def settle(self, row, outcome):
        error, is_repeat = outcome - row["point"], self.outcomes[-1:] == [outcome]
        self.outcomes.append(outcome)
        self.horizons.append(row["horizon"])
        self.least = -1 if row["is_negative"] else min(self.least, outcome)
        n_outcomes = 1 + np.count_nonzero(np.diff(self.outcomes))
        share = max(n_outcomes / len(self.outcomes), 1 / max(self.horizons))
        if "proposed" in row:
            self._learn_arms(row, error, share)
            self._learn_factor(row, error, share)
        self._learn_usual(row, error, share)
        self._learn_recent(error / row["factor"], share, is_repeat)

    def _learn_arms(self, row, error, share):
        beyond, deviations = np.array([[-error], [error]]), np.sqrt(self.tails * (1 - self.tails))
        missed = (beyond > self._widened(row)).any(axis=0)
        self.widenings += share * c.STEP * (missed - 2 * self.tails)
        self.widenings = np.maximum(self.widenings, c.LEAST_WIDENING)

        pulls = (beyond > row["mixed"]) - self.tails
        regrets = (pulls[..., None] * (row["proposed"] - row["mixed"][..., None])).sum(axis=1)
        regrets /= max(self.recent, c.LEAST_UNIT * self.usual["error"]) * deviations.sum()
        kept = 1 - share / c.CHOICE_MEMORY
        self.regrets = kept * self.regrets + share * regrets
        self.variances = kept * self.variances + share * regrets**2

        self.exposures += share * row["traits"] ** 2
        rates = np.maximum((self.exposures + c.SLOW_START) ** -c.RATE_DECAY, c.LEAST_RATE)
        arms = self._own_arms(row)
        pulls = ((beyond[..., None] > arms) - self.tails[:, None]) / deviations[:, None]
        pulls[(arms == 0) & (pulls < 0)] = 0
        self.slopes += share * c.PULL * pulls[..., None] * rates * row["traits"]

    def _learn_factor(self, row, error, share):
        excess = min(abs(error) / (self.usual["error"] * self._factor(row)), 10) - 1
        terms, context = row["terms"], row["context"]
        precision = np.linalg.inv(self.covariance) + share * np.outer(terms, terms)
        self.powers = self.powers + np.linalg.solve(precision, share * excess * terms)
        self.covariance = np.linalg.inv(precision) + share * np.eye(4) / c.USUAL_MEMORY**2
        self.context_counts[context] += share
        self.effects[context] += share * excess / (self.context_counts[context] + c.PRIOR_OUTCOMES)

    def _learn_usual(self, row, error, share):
        if not self.count:
            self.centre = row["point"]
        self.count += share
        gap, rate = row["point"] - self.centre, share / min(self.count, c.USUAL_MEMORY)
        values = np.abs([error, row["point"], row["spread"], row["horizon"], gap])
        for (name, mean), value in zip(self.usual.items(), values, strict=True):
            self.usual[name] = mean + rate * (min(value, 10 * mean) - mean) if mean else value
        self.centre += rate * np.clip(gap, *np.array([-10, 10]) * self.usual["deviation"])

    def _learn_recent(self, scaled, share, is_repeat):
        size, memory = abs(scaled), c.RECENT_MEMORY / share
        counted = size
        if self.recent:
            side = np.clip(scaled / (2 * self.recent), -1, 1)
            self.drift += share * (side - self.drift) / c.DRIFT_MEMORY
            size = min(size, 10 * self.recent) if is_repeat else size
            counted = min(size, max(10 * self.recent, self.peak))
        self.recent += (counted - self.recent) / min(len(self.outcomes), memory)
        self.peak = max(size, self.peak * (1 - 1 / memory))
        if self.count < c.RECENT_MEMORY:
            self.usual["error"] = self.recent
        self.usual["error"] = max(self.usual["error"], self.recent / 10)
