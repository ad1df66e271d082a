"""The scorekeeper itself: it makes, names, fills and reads the sums and the trends."""

import numpy as np

from sqensemble._support._arrays import with_experts
from sqensemble._support._compile import Floats, Integers
from sqensemble._support._saving import fill
from sqensemble._support._views import views_by_name
from sqensemble.ensemble._scores._curves import enter_curves
from sqensemble.ensemble._scores._line_up import N_PEERS, in_order, with_peers
from sqensemble.ensemble._scores._sums import Sides, Sums, enter_rounds
from sqensemble.ensemble._scores._trend import Trend, trend_of, trend_size
from sqensemble.mixing._losses import PINBALL, Loss, call_custom
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._snapshots import History
from sqensemble.mixing._stage import PoolChange
from sqensemble.tables.long._curve import Curve

ONE_GROUP = np.empty((0, 1), np.int64)
NOT_GIVEN = np.empty((0, 0))
NO_HISTORY = History.new(None, 0, False)

_CELLS_AT_A_TIME = 1 << 15  # so that the sorted forecasts stay in the processor's cache


class Scorekeeper:
    """Like a stage, it holds only constants. `curve` has the levels of quantiles or intervals."""

    def __init__(self, n_experts: int, loss: Loss, curve: Curve, is_classes: bool) -> None:
        self.n_experts = n_experts
        self.n_competitors = n_experts + N_PEERS
        self.loss = loss
        self.is_classes = is_classes
        self.levels, self.intervals = curve.levels, curve.intervals
        self.is_curve = curve.is_quantiles
        # Whether the prediction is a single quantile, whose level is the loss's parameter.
        self.is_quantile = loss.kind == PINBALL and not self.is_curve
        self._kind = PINBALL if self.is_curve else loss.kind
        self._parameters = np.array(self.levels if self.is_curve else [loss.parameter], float)
        self._levels = np.array(self.levels, float)
        self._ends = np.array(list(self.intervals.values()), np.int64).reshape(-1, 2)
        self._rounds_at_a_time = max(_CELLS_AT_A_TIME // (n_experts * curve.size), 64)
        self._names = list(Sums._fields)
        for name in self.curve_scores:
            self._names += [f"{name}.mass", f"{name}.total"]
        if self.is_quantile:
            self._names += Sides._fields

    @property
    def curve_scores(self) -> list[str]:
        """The names of the scores of quantiles or intervals. Each has a mass and a total."""
        if not self.levels:
            return []
        return ["wis", *(f"{kind}_{p}" for p in self.intervals for kind in ("coverage", "width"))]

    # Sums

    def new_sums(self, n_groups: int) -> Floats:
        return np.zeros((n_groups, len(self._names), self.n_competitors))

    def name_sums(self, sums: Floats) -> dict[str, Floats]:
        """Return views by name, each with an entry per group and competitor."""
        return {name: sums[..., i, :] for i, name in enumerate(self._names)}

    def load_sums(self, saved: dict[str, Floats]) -> Floats:
        sums = self.new_sums(len(saved["mass"]))
        fill(self.name_sums(sums), saved)
        return sums

    def resized_sums(self, change: PoolChange, sums: Floats) -> Floats:
        peers = range(self.n_experts, self.n_competitors)
        return with_experts(sums, [*change.kept, *peers], 0.0)

    def columns(self, sums: Floats) -> dict[str, Floats]:
        """Return the summary's columns that come from the sums, by group and competitor."""
        named = self.name_sums(sums)
        mass = named["mass"]
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {
                "mean_loss": named["loss"] / mass,
                "ensemble_loss": named["ensemble_loss"] / mass,
                "average_loss": named["average_loss"] / mass,
                "regret": named["ensemble_loss"] - named["loss"],
                "awake": mass / mass[..., [-N_PEERS]],
                "failures": named["failures"].astype(int),
                "median_loss": named["median_loss"] / mass,
            }
            for name in self.curve_scores:
                columns[name] = named[f"{name}.total"] / named[f"{name}.mass"]
            if self.is_quantile:
                not_above = named["below"] + named["tied"]
                columns["below"] = not_above / (not_above + named["above"])
        return columns

    # Trends

    def new_trends(self, n_series: int) -> Floats:
        trends = np.zeros((n_series, trend_size(self.n_competitors)))
        self.trend(trends).tally["block_length"] = 1
        return trends

    def trend(self, trends: Floats) -> Trend:
        """Return named views, each with a leading axis of series."""
        return trend_of(self.n_competitors, trends)

    def name_trends(self, trends: Floats) -> dict[str, Floats]:
        return views_by_name(**self.trend(trends)._asdict())

    def load_trends(self, saved: dict[str, Floats], n_series: int) -> Floats:
        trends = self.new_trends(n_series)
        fill(self.name_trends(trends), saved)
        return trends

    def resized_trends(self, change: PoolChange, trends: Floats) -> Floats:
        trend = self.trend(trends)
        n_before_windows = trend_size(0)
        planes = [self.resized_sums(change, plane) for plane in (*trend.current, *trend.previous)]
        return np.ascontiguousarray(np.hstack([trends[:, :n_before_windows], *planes]))

    # Rounds

    def enter(
        self,
        sums: Floats,
        rounds: Rounds,
        limits: Floats,
        groups: Integers = ONE_GROUP,
        trends: Floats = NOT_GIVEN,
        history: History = NO_HISTORY,
        notes: Floats = NOT_GIVEN,
    ) -> None:
        """Add settled rounds to the sums. A forecast beyond its round's limit is a failure.

        `groups` has for each round the rows of `sums` that it counts in, by default the first. The
        first of them is also its row of `trends`. A history gets the prediction and the regrets of
        its snapshots. `notes` has a row per round. One that counts gets its number in the series,
        from zero, and the three peers' losses.
        """
        size = self._rounds_at_a_time
        if len(limits) > size:
            for start in range(0, len(limits), size):
                part = slice(start, start + size)
                self.enter(
                    sums, rounds[part], limits[part], groups[part], trends, history, notes[part]
                )
            return
        forecasts = rounds.forecasts
        enter_rounds(
            sums,
            groups,
            trends,
            history.rows,
            history.stride,
            notes,
            forecasts,
            in_order(forecasts),
            rounds.predictions,
            rounds.outcomes,
            rounds.weights,
            limits,
            self._kind,
            self._parameters,
            self.is_classes,
            self.is_curve,
            self._custom_losses(rounds) if self.loss.function else NOT_GIVEN,
            np.empty((1, (forecasts.shape[1] + 2) * self.n_competitors)),
        )
        if self.levels:
            enter_curves(sums, groups, rounds, self._levels, self._ends, self.is_curve)

    def _custom_losses(self, rounds: Rounds) -> Floats:
        assert self.loss.function is not None
        values = with_peers(rounds.forecasts, rounds.predictions, self.is_classes, False)
        awake = ~np.isnan(values[:, 0]) & ~np.isnan(rounds.outcomes[:, :1])
        if len(rounds.weights):
            awake &= rounds.weights[:, None] > 0
        losses = np.full(awake.shape, np.nan)
        for t in np.flatnonzero(awake[:, -N_PEERS]):
            said = values[t][:, awake[t]]
            losses[t, awake[t]] = call_custom(self.loss.function, rounds.outcomes[t], said, True)
        return losses


def new_notes(n_rounds: int) -> Floats:
    """Return notes for `Scorekeeper.enter`. Those of a round that does not count stay NaN."""
    notes = np.empty((n_rounds, 1 + N_PEERS))
    notes.fill(np.nan)
    return notes
