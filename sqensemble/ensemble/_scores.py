"""The scorekeeper: the losses of what was issued, beside the experts' and their mean and median.

It sees only settled rounds, and nothing that it keeps changes a prediction. Its sums have a row per
group, which is a series or a horizon, and sums of different rounds add up. The *competitors* are
the experts, then the ensemble, the plain average and the plain median.
"""

import math
from typing import NamedTuple

import numpy as np

from sqensemble._support._arrays import with_experts
from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats, Integers, kernel, routine, step
from sqensemble._support._saving import fill
from sqensemble._support._views import after, row_of, take, width
from sqensemble.mixing._losses import PINBALL, Loss, call_custom, of_error, score
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing._snapshots import History, shown_output, snapshot_of, snapshot_row
from sqensemble.mixing._stage import PoolChange
from sqensemble.tables.long._curve import Curve

PEERS = "(ensemble)", "(plain average)", "(plain median)"
N_PEERS = len(PEERS)

_FEW_EXPERTS = 12  # for which NumPy's sort spends most of its time getting from row to row
_CELLS_AT_A_TIME = 1 << 15
_NOT_GIVEN = np.empty((0, 0))
_NOT_SORTED = np.empty((0, 0, 0))
ONE_GROUP = np.empty((0, 1), np.int64)
_NO_HISTORY = History.new(None, 0, False)


class Sums(NamedTuple):
    """An entry per competitor. All but the failures cover the rounds in which it was awake."""

    failures: Floats
    n_rounds: Floats
    mass: Floats  # the sum of the sample weights; this and the losses are weighted
    loss: Floats
    ensemble_loss: Floats
    average_loss: Floats
    median_loss: Floats


_N_SUMS = width(Sums)


class Scorekeeper:
    """Like a stage, it holds only constants. `curve` has the levels of quantiles or intervals."""

    def __init__(self, n_experts: int, loss: Loss, curve: Curve, is_classes: bool) -> None:
        self.n_experts, self.loss, self.is_classes = n_experts, loss, is_classes
        self.levels, self.intervals = curve.levels, curve.intervals
        self.is_curve = curve.is_quantiles
        self._kind = PINBALL if self.is_curve else loss.kind
        self._parameters = np.array(self.levels if self.is_curve else [loss.parameter], float)
        self._rounds_at_a_time = max(_CELLS_AT_A_TIME // (n_experts * curve.size), 64)

    @property
    def curve_scores(self) -> list[str]:
        """The names of the scores of quantiles or intervals. Each has a mass and a total."""
        if not self.levels:
            return []
        return ["wis", *(f"{kind}_{p}" for p in self.intervals for kind in ("coverage", "width"))]

    def new_sums(self, n_groups: int) -> Floats:
        n_sums = _N_SUMS + 2 * len(self.curve_scores)
        return np.zeros((n_groups, n_sums, self.n_experts + N_PEERS))

    def name_sums(self, sums: Floats) -> dict[str, Floats]:
        """Return views by name, each with an entry per group and competitor."""
        others = [f"{name}.{part}" for name in self.curve_scores for part in ("mass", "total")]
        return {name: sums[..., i, :] for i, name in enumerate([*Sums._fields, *others])}

    def load_sums(self, saved: dict[str, Floats]) -> Floats:
        sums = self.new_sums(len(saved["mass"]))
        fill(self.name_sums(sums), saved)
        return sums

    def resized_sums(self, change: PoolChange, sums: Floats) -> Floats:
        peers = range(self.n_experts, self.n_experts + N_PEERS)
        return with_experts(sums, [*change.kept, *peers], 0.0)

    def enter(
        self,
        sums: Floats,
        rounds: Rounds,
        limits: Floats,
        groups: Integers = ONE_GROUP,
        history: History = _NO_HISTORY,
    ) -> None:
        """Add settled rounds to the sums. A forecast beyond its round's limit is a failure.

        `groups` has for each round the rows of `sums` that it counts in. By default that is the
        first. A history gets the prediction and the regrets of its snapshots.
        """
        size = self._rounds_at_a_time
        if len(limits) > size:
            for start in range(0, len(limits), size):
                rows = slice(start, start + size)
                self.enter(sums, rounds[rows], limits[rows], groups[rows], history)
            return
        forecasts, losses = rounds.forecasts, _NOT_GIVEN
        if self.loss.function:
            losses = self._custom_losses(rounds)
        _enter_rounds(
            sums,
            groups,
            forecasts,
            _in_order(forecasts),
            rounds.predictions,
            rounds.outcomes,
            rounds.weights,
            limits,
            self._kind,
            self._parameters,
            self.is_classes,
            self.is_curve,
            losses,
            history.rows,
            history.stride,
            np.empty((1, (forecasts.shape[1] + 2) * (self.n_experts + N_PEERS))),
        )
        if self.levels:
            self._enter_curves(sums, rounds, groups)

    def _custom_losses(self, rounds: Rounds) -> Floats:
        assert self.loss.function is not None
        values = _with_peers(rounds.forecasts, rounds.predictions, self.is_classes, False)
        awake = ~np.isnan(values[:, 0]) & ~np.isnan(rounds.outcomes[:, :1])
        if len(rounds.weights):
            awake &= rounds.weights[:, None] > 0
        losses = np.full(awake.shape, np.nan)
        for t in np.flatnonzero(awake[:, -N_PEERS]):
            said = values[t][:, awake[t]]
            losses[t, awake[t]] = call_custom(self.loss.function, rounds.outcomes[t], said, True)
        return losses

    def _enter_curves(self, sums: Floats, rounds: Rounds, groups: Integers) -> None:
        """Score the whole curves, or the points with their intervals' ends."""
        levels, first = np.array(self.levels), 0
        ends = np.array(list(self.intervals.values()), np.int64).reshape(-1, 2)
        for d in range(rounds.outcomes.shape[1]):
            if self.is_curve:
                values = _with_peers(rounds.forecasts, rounds.predictions, False, True)
            else:
                ours = with_point(rounds.ends[:, d], rounds.predictions[:, d])
                if len(rounds.forecast_ends):
                    theirs = with_point(rounds.forecast_ends, rounds.forecasts[:, d])
                    values = _with_peers(theirs, ours, False, True)
                else:  # only the ensemble has intervals
                    values, first = ours.reshape(*ours.shape, 1), self.n_experts
            y = np.ascontiguousarray(rounds.outcomes[:, d])
            ensemble = self.n_experts - first
            _enter_curves(sums, groups, values, first, ensemble, y, rounds.weights, levels, ends)

    def columns(self, sums: Floats) -> dict[str, Floats]:
        """Return the columns of a summary, each with an entry per group and competitor."""
        named = self.name_sums(sums)
        mass = named["mass"]
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "mean_loss": named["loss"] / mass,
                "ensemble_loss": named["ensemble_loss"] / mass,
                "average_loss": named["average_loss"] / mass,
                "regret": named["ensemble_loss"] - named["loss"],
                "awake": mass / mass[..., [-N_PEERS]],
                "failures": named["failures"].astype(int),
                "median_loss": named["median_loss"] / mass,
                **{n: named[f"{n}.total"] / named[f"{n}.mass"] for n in self.curve_scores},
            }


def with_point(ends: Floats, points: Floats) -> Floats:
    """Put each round's point between its lower and its upper ends, along the second axis."""
    middle = ends.shape[1] // 2
    return np.concatenate([ends[:, :middle], points[:, None], ends[:, middle:]], axis=1)


def _in_order(forecasts: Floats) -> Floats:
    """Sort a large pool's forecasts, which NumPy does fastest. Compiled code sorts a small one."""
    return np.sort(forecasts) if forecasts.shape[2] > _FEW_EXPERTS else _NOT_SORTED


def _with_peers(forecasts: Floats, predictions: Floats, is_classes: bool, is_curve: bool) -> Floats:
    """Return what each competitor said, of shape (rounds, outputs, competitors)."""
    n_rounds, n_outputs, n = forecasts.shape
    values, room = np.empty((n_rounds, n_outputs, n + N_PEERS)), np.empty((1, n))
    _line_up_rounds(
        forecasts, _in_order(forecasts), predictions, is_classes, is_curve, values, room
    )
    return values


@kernel
def _line_up_rounds(
    forecasts: Floats,
    ordered: Floats,
    predictions: Floats,
    is_classes: bool,
    is_curve: bool,
    values: Floats,
    room: Floats,
) -> None:
    for t in range(len(forecasts)):
        out = row_of(values, t)
        _line_up(forecasts, ordered, predictions, t, is_classes, is_curve, out, row_of(room, 0))


@routine
def _line_up(
    forecasts: Floats,
    ordered: Floats,
    predictions: Floats,
    t: int,
    is_classes: bool,
    is_curve: bool,
    values: Floats,
    room: Floats,
) -> None:
    """Write what each competitor said in round t, a row per output, with NaN for a sleeper.

    An expert may give some levels of a curve. Otherwise it is awake only if it gave every output.
    """
    _, n_outputs, n = forecasts.shape
    given, n_columns, has_gaps = row_of(forecasts, t), n + N_PEERS, False
    for d in range(n_outputs):
        limit = -1.0 if math.isnan(predictions[t, d]) else LARGEST
        for k in range(n):
            is_usable = abs(given[d * n + k]) <= limit
            values[d * n_columns + k] = given[d * n + k] if is_usable else math.nan
            has_gaps |= not is_usable
    has_partial_forecasts = False
    if has_gaps and n_outputs > 1 and not is_curve:
        has_partial_forecasts = _drop_partial_forecasts(n_outputs, n, values)

    total_of_medians = 0.0
    for d in range(n_outputs):
        row, total, count = after(values, d * n_columns), 0.0, 0
        for k in range(n):
            if not math.isnan(row[k]):
                total += row[k]
                count += 1
        row[n], row[n + 1], row[n + 2] = predictions[t, d], math.nan, math.nan
        if count:
            if len(ordered) and not has_partial_forecasts:
                ranked = after(row_of(ordered, t), d * n)
                while ranked[0] < -LARGEST:
                    ranked = after(ranked, 1)
            else:
                ranked = room
                _sort_awake(n, row, ranked)
            row[n + 1] = total / count
            row[n + 2] = (ranked[(count - 1) // 2] + ranked[count // 2]) / 2
            total_of_medians += row[n + 2]
    if is_classes:  # the medians of probabilities need not sum to one
        for d in range(n_outputs):
            row = after(values, d * n_columns)
            row[n + 2] = row[n + 2] / total_of_medians if total_of_medians > 0 else row[n + 1]


@step
def _drop_partial_forecasts(n_outputs: int, n: int, values: Floats) -> bool:
    """Put to sleep the experts that lack some outputs, and say whether there were any."""
    n_columns, found = n + N_PEERS, False
    for k in range(n):
        n_missing = 0
        for d in range(n_outputs):
            if math.isnan(values[d * n_columns + k]):
                n_missing += 1
        if 0 < n_missing < n_outputs:
            found = True
            for d in range(n_outputs):
                values[d * n_columns + k] = math.nan
    return found


@step
def _sort_awake(n: int, values: Floats, out: Floats) -> None:
    """Sort by insertion, with the sleepers last. It has no branches to mispredict."""
    for k in range(n):
        value = math.inf if math.isnan(values[k]) else values[k]
        for j in range(k):
            out[j], value = min(out[j], value), max(out[j], value)
        out[k] = value


@kernel
def _enter_rounds(
    sums: Floats,
    groups: Integers,
    forecasts: Floats,
    ordered: Floats,
    predictions: Floats,
    outcomes: Floats,
    weights: Floats,
    limits: Floats,
    kind: int,
    parameters: Floats,
    is_classes: bool,
    is_curve: bool,
    given_losses: Floats,
    history: Floats,
    stride: int,
    room: Floats,
) -> None:
    n_rounds, n_outputs, n = forecasts.shape
    n_columns = n + N_PEERS
    losses, rest = take(float, row_of(room, 0), n_columns)
    sorting_room, values = take(float, rest, n_columns)
    # Each level of a curve is scored by itself. Other outputs are scored together.
    n_terms, outputs_a_term = (n_outputs, 1) if is_curve else (1, n_outputs)
    for t in range(n_rounds):
        y, weight = row_of(outcomes, t), weights[t] if len(weights) else 1.0
        if not weight > 0 or math.isnan(y[0]):
            continue
        for j in range(groups.shape[1]):
            own, _ = take(Sums, row_of(sums, groups[t, j] if len(groups) else 0), n_columns)
            _count_failures(row_of(forecasts, t), n_outputs, n, limits[t], own.failures)
        _line_up(forecasts, ordered, predictions, t, is_classes, is_curve, values, sorting_room)
        for term in range(n_terms):
            said = after(values, term * n_columns)
            if math.isnan(said[n + 1]):  # nobody was awake
                continue
            if len(given_losses):
                losses = row_of(given_losses, t)
            else:
                shape = outputs_a_term, n_columns, n_columns
                score(kind, parameters[term], y, said, shape, losses)
            for j in range(groups.shape[1]):
                own, _ = take(Sums, row_of(sums, groups[t, j] if len(groups) else 0), n_columns)
                at = snapshot_row(int(own.n_rounds[n]), stride)
                _add(own, n, said, losses, weight)
                if 0 <= at < len(history):
                    snapshot = snapshot_of(n, row_of(history, at))
                    snapshot.round.prediction = predictions[
                        t, shown_output(is_classes, n_outputs, y)
                    ]
                    for k in range(n):
                        snapshot.regret[k] = own.ensemble_loss[k] - own.loss[k]


@step
def _count_failures(forecasts: Floats, n_outputs: int, n: int, limit: float, out: Floats) -> None:
    n_beyond = 0
    for i in range(n_outputs * n):
        n_beyond += abs(forecasts[i]) > limit
    if n_beyond:
        for k in range(n):
            for d in range(n_outputs):
                if abs(forecasts[d * n + k]) > limit:
                    out[k] += 1
                    break


@routine
def _add(sums: Sums, n: int, said: Floats, losses: Floats, weight: float) -> None:
    """Add a round for those that were awake. Loops with few arrays each are vectorized."""
    ours, average, median = weight * losses[n], weight * losses[n + 1], weight * losses[n + 2]
    for k in range(n + N_PEERS):
        is_awake = not math.isnan(said[k])
        sums.n_rounds[k] += 1.0 if is_awake else 0.0
        sums.mass[k] += weight if is_awake else 0.0
        sums.loss[k] += weight * losses[k] if is_awake else 0.0
    for k in range(n + N_PEERS):
        is_awake = not math.isnan(said[k])
        sums.ensemble_loss[k] += ours if is_awake else 0.0
        sums.average_loss[k] += average if is_awake else 0.0
        sums.median_loss[k] += median if is_awake else 0.0


@kernel
def _enter_curves(
    sums: Floats,
    groups: Integers,
    values: Floats,
    first: int,
    ensemble: int,
    y: Floats,
    weights: Floats,
    levels: Floats,
    ends: Integers,
) -> None:
    """`values` are rounds × levels × the competitors from `first` on; `ensemble` is among those.

    The weighted interval score is twice the mean pinball loss (Bracher and others, 2021). A
    competitor that lacks one of the levels that were issued has none.
    """
    for t in range(len(values)):
        weight = weights[t] if len(weights) else 1.0
        if not weight > 0 or math.isnan(y[t]):
            continue
        for k in range(values.shape[2]):
            total, n_issued = 0.0, 0
            for q in range(len(levels)):
                if not math.isnan(values[t, q, ensemble]):
                    total += of_error(PINBALL, levels[q], y[t], values[t, q, k] - y[t])
                    n_issued += 1
            for j in range(groups.shape[1]):
                own = sums[groups[t, j] if len(groups) else 0]
                if n_issued:
                    _add_score(own, 0, first + k, weight, 2 * total / n_issued)
                for i in range(len(ends)):
                    lower, upper = values[t, ends[i, 0], k], values[t, ends[i, 1], k]
                    if not math.isnan(upper - lower):
                        held = 1.0 if lower <= y[t] <= upper else 0.0
                        _add_score(own, 1 + 2 * i, first + k, weight, held)
                        _add_score(own, 2 + 2 * i, first + k, weight, upper - lower)


@step
def _add_score(sums: Floats, number: int, competitor: int, weight: float, value: float) -> None:
    if not math.isnan(value):
        sums[_N_SUMS + 2 * number, competitor] += weight
        sums[_N_SUMS + 2 * number + 1, competitor] += weight * value
