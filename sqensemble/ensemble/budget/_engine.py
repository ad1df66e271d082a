"""The engines of a pool with a budget.

Their stages have a column for each slot of the budget, and not for each member, so that a row costs
the same however large the pool is. The policy says who sits in each slot, and the combiner learns
how far to trust the slot. A member that enters takes over what was learned about its slot.
"""

import math
from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

import numpy as np

from sqensemble._support._arrays import Arrays, with_experts
from sqensemble._support._compile import Floats
from sqensemble._support._undo import keep_attributes
from sqensemble.concepts._base import ConceptClass
from sqensemble.ensemble._batches import Given, Progress
from sqensemble.ensemble._folds import Folds, shuffled
from sqensemble.ensemble._pool_engine import Batch, PoolEngine
from sqensemble.ensemble._row_engine import RowEngine
from sqensemble.ensemble._scores import N_PEERS, Sums
from sqensemble.ensemble._scores._trend import Trend, trend_of
from sqensemble.ensemble._stages import Explanation, Stages
from sqensemble.ensemble.budget._activity import Activity
from sqensemble.ensemble.budget._policy import NOBODY, Policy, new_positions
from sqensemble.ensemble.budget._stint import Settled, scored
from sqensemble.ensemble.budget._table import searched
from sqensemble.experts._choose import check_names
from sqensemble.experts._failures import Failure
from sqensemble.experts._pool import Columns, Pool
from sqensemble.experts._rows import Rows
from sqensemble.experts._target import Target
from sqensemble.mixing._constants._budget import STINT
from sqensemble.mixing._rounds import Found, Rounds
from sqensemble.mixing._snapshots import History, rounds_kept, snapshot_of
from sqensemble.mixing._stage import PoolChange
from sqensemble.rules import ComponentIProd

Result = TypeVar("Result")

UNDER_A_BUDGET = (
    "the theorems need every member's forecast in every row, and under a budget only some run"
)


def concepts_of(rule: Any) -> ConceptClass | None:
    """Return the structure that a rule asks of the carriers."""
    return rule.concepts if isinstance(rule, ComponentIProd) else None


class BudgetEngine(PoolEngine, tag="budget engine"):
    """Runs the members that the policy chooses, and asks it again after each stint.

    Each round notes the `members` in its slots and all their `answers`. Its `forecasts` are only of
    those that count in the mixture.
    """

    def __init__(self, stages: Stages, on_error: str, pool: Pool, policy: Policy) -> None:
        super().__init__(stages, on_error, pool)
        self.why_no_bound = UNDER_A_BUDGET
        self.member_names = list(pool.members)
        self.totals = np.zeros((len(Sums._fields), len(pool.members) + N_PEERS))
        self.past_activity = Activity(len(pool.members))  # this and the totals are of past stints
        self.stint: tuple[Settled, ...] = ()
        self.stint_rows = 0  # on which those that run have been trained
        self._line_up(policy)

    def __getstate__(self) -> dict[str, Any]:
        saved = super().__getstate__()
        saved["stint"] = [settled._asdict() for settled in self.stint]
        saved["totals"] = Sums(*self.totals)._asdict()
        return saved

    def __setstate__(self, saved: dict[str, Any]) -> None:
        super().__setstate__(saved)
        self.stint = tuple(Settled(**settled) for settled in saved["stint"])
        self.totals = np.array(Sums(**saved["totals"]))
        self._line_up(self.policy)

    def _line_up(self, policy: Policy) -> None:
        """Fill the slots as a policy says."""
        keep_attributes(self)
        self.policy, n_empty = policy, policy.n_slots - len(policy.running)
        self._running = [self.member_names[k] for k in policy.running.tolist()]
        self._columns = [*self._running, *[None] * n_empty]
        self._members = np.array([[*policy.running.tolist(), *[NOBODY] * n_empty]])
        self._in_mixture = np.array([*policy.in_mixture.tolist(), *[False] * n_empty])
        self._first_in_mixture = int(self._in_mixture.argmax())

    # What has been learned, by member

    @property
    def names(self) -> list[str]:
        return self.member_names

    @property
    def running(self) -> list[str]:
        return self._running

    @property
    def columns(self) -> Columns:
        return self._columns

    @property
    def needed_columns(self) -> Columns:
        return self._columns

    @property
    def weights(self) -> Floats:
        return self._by_member(super().weights)

    def weights_by_context(self) -> dict[str, tuple[int, Floats]] | None:
        if (by_slot := super().weights_by_context()) is None:
            return None
        return {label: (n, self._by_member(weights)) for label, (n, weights) in by_slot.items()}

    def _by_member(self, of_slots: Floats) -> Floats:
        """Give the slots' weights to the members that sit in them and count in the mixture."""
        counted, weights = of_slots[self._in_mixture], np.zeros(len(self.names))
        weights[self.policy.running[self.policy.in_mixture]] = counted if counted.any() else 1.0
        return weights / (weights.sum() or 1.0)

    @property
    def mean_weights(self) -> Floats:
        """The weights at each mark stand for the rows since the mark before it."""
        marks = self.activity.marked(self.weights, _regret(self.totals)).marks
        spans = np.diff([mark.n_rows for mark in marks], prepend=0)
        totals = spans @ np.array([mark.weights for mark in marks])
        with np.errstate(invalid="ignore"):
            return totals / totals.sum()

    @property
    def asked(self) -> list[bool]:
        counted = self.policy.running[self.policy.in_mixture]
        return list(np.isin(np.arange(len(self.names)), counted).tolist())

    @property
    def activity(self) -> Activity:
        return self.past_activity.after(self.policy.running, self.stint_rows)

    @property
    def scores(self) -> Floats:
        """The peers' own scores are kept with the slots', so they are of those in the mixture."""
        by_slot, n_members = self.states.scores[0], len(self.names)
        scores = np.zeros((len(by_slot), n_members + N_PEERS))
        scores[:, n_members:] = by_slot[:, -N_PEERS:]
        this_stint, _ = scored(self.stint, self.stages, n_members)
        scores[: len(self.totals), :n_members] = (self.totals + this_stint)[:, :n_members]
        return scores

    @property
    def trend(self) -> Trend:
        """Only the peers have recent losses, since a slot's are of several members."""
        nobody = PoolChange(self.names, [NOBODY] * len(self.names), None)
        trends = self.stages.scorekeeper.resized_trends(nobody, self.states.trends)
        return trend_of(len(self.names) + N_PEERS, trends)

    @property
    def history(self) -> History:
        """The slots' snapshots, with the members' weights and regrets at the next mark."""
        by_slot = self.combiner.history.used(self.n_rounds)
        history = by_slot.resized([-1] * len(self.names))
        if len(history.rows):
            marks = self.activity.marked(self.weights, _regret(self.scores)).marks
            rounds = rounds_kept(self.n_rounds, history.stride)
            places = np.searchsorted([mark.n_rows for mark in marks[:-1]], rounds + 1)
            snapshots = snapshot_of(history.n_experts, history.rows)
            snapshots.weight[:] = [marks[i].weights for i in places]
            snapshots.regret[:] = [marks[i].regret for i in places]
        return history

    # Rounds

    def _mixed(self, answers: Floats) -> Floats:
        """Put those on trial to sleep, except in rows in which none of the others can answer."""
        forecasts = np.where(self._in_mixture, answers, np.nan)
        if len(forecasts) == 1 and math.isfinite(forecasts.item(self._first_in_mixture)):
            return forecasts  # the usual case, told quickly
        is_lacking = ~np.any(np.isfinite(forecasts).all(axis=1), axis=1)
        forecasts[is_lacking] = answers[is_lacking]
        # The stages refuse a row only if it failed in every column, the empty slots included.
        has_failed = np.isinf(answers[:, :, : len(self.running)]).any(axis=1)
        forecasts[np.all(has_failed, axis=1)] = np.inf
        return forecasts

    def _noted(self, given: Given) -> Given:
        answers = given.forecasts
        notes = Arrays(answers=answers, members=self._members.repeat(len(answers), axis=0))
        return given._replace(forecasts=self._mixed(answers), notes=notes)

    def try_to_predict(self, given: Given, with_ends: bool = False) -> tuple[Floats, Found]:
        mixed = given._replace(forecasts=self._mixed(given.forecasts))
        return super().try_to_predict(mixed, with_ends)

    def explain(self, given: Given, known: Sequence[Failure] = ()) -> Explanation:
        """Those on trial show their answers, with no weight unless they are in the mixture."""
        by_slot = super().explain(given._replace(forecasts=self._mixed(given.forecasts)), known)
        slots = np.full(len(self.names), -1)
        slots[self.policy.running] = np.arange(len(self.running))
        return Explanation(
            forecasts=with_experts(given.forecasts, slots.tolist(), np.nan),
            shares=with_experts(by_slot.shares, slots.tolist(), 0.0),
            usual=np.tile(self.weights, (len(by_slot.usual), 1)),
            predictions=by_slot.predictions,
        )

    def learn(
        self,
        given: Given,
        batch_size: int,
        delay: int = 0,
        progress: Progress = None,
        known: Sequence[Failure] = (),
    ) -> Floats:
        return super().learn(self._noted(given), batch_size, delay, progress, known)

    def issue(self, given: Given, known: Sequence[Failure] = ()) -> Rounds:
        return super().issue(self._noted(given), known)

    def score(self, rounds: Rounds) -> None:
        super().score(rounds)
        weights = rounds.weights
        if not len(weights):
            weights = np.ones(len(rounds.outcomes))
        elif not weights.any():
            return
        answers = rounds.answers
        if answers.shape != rounds.forecasts.shape:  # the outcome is of a class that nobody named
            answers = np.concatenate(
                [answers, np.where(np.isfinite(answers), 0, answers)[:, :1]], 1
            )
        settled = Settled(
            rounds.members,
            answers,
            rounds.forecasts,
            rounds.predictions.copy(),  # the user may get this array, and may have given the next
            rounds.outcomes.copy(),
            weights.copy(),
            self.combiner.failure_limits(rounds.combiner_tickets),
        )
        keep_attributes(self)
        self.stint = (*self.stint, settled)

    def _failed_in(self, issued: Rounds) -> list[str]:
        failed = issued.members[np.isinf(issued.answers).any(axis=1)]
        return [self.names[k] for k in np.unique(failed) if k != NOBODY]

    # Stints

    def _train(self, batch: Batch, n_jobs: int | None, counted: Collection[str]) -> None:
        super()._train(batch, n_jobs, counted)
        if batch.weights is None or batch.weights.any():
            self._count(len(batch.y))

    def _count(self, n_rows: int) -> None:
        keep_attributes(self)
        self.stint_rows += n_rows
        if self.stint_rows >= STINT:
            self._end_stint()

    def _end_stint(self) -> None:
        keep_attributes(self)
        sums, evidence = scored(self.stint, self.stages, len(self.names))
        self.totals = self.totals + sums
        self.past_activity = self.activity
        if self.past_activity.needs_mark:
            self.past_activity = self.past_activity.marked(self.weights, _regret(self.totals))
        self.stint, self.stint_rows = (), 0
        self._line_up(self.policy.after(evidence))

    def fit(
        self, whole: Batch, n_jobs: int | None, progress: Any, folds: Folds | None = None
    ) -> None:
        """Search the table for the carriers, and then fit them as a pool without a budget."""
        searched_rows = whole if folds is None else whole.part(shuffled(len(whole.y)))
        policy = searched(self.policy, self.pool, self.stages, searched_rows, n_jobs)
        self._line_up(policy.without_trials())
        super().fit(whole, n_jobs, progress, folds)
        self.stint_rows = len(whole.y)
        self._end_stint()

    # A bad draw at the start

    def _ask(
        self, rows: Rows, columns: Columns, n_jobs: int | None
    ) -> tuple[Floats, list[Failure]]:
        ask = super()._ask
        return self._with_substitutes(lambda: ask(rows, self.columns, n_jobs), _nobody_answered)

    def _teach(self, batch: Batch, n_jobs: int | None) -> list[Failure]:
        teach = super()._teach
        return self._with_substitutes(lambda: teach(batch, n_jobs), self._nobody_learned)

    def _nobody_learned(self, failures: list[Failure]) -> bool:
        return len(failures) == len(self.running)

    def _with_substitutes(
        self, attempt: Callable[[], Result], is_in_vain: Callable[[Result], bool]
    ) -> Result:
        """If all members of the first stint fail, go through the pool for some that do not.

        A call in which all fail is refused and changes nothing, so the stint could never end.
        """
        result, policy = attempt(), self.policy
        if policy.n_stints or self.reporter.on_error == "raise" or not is_in_vain(result):
            return result
        for substitutes in policy.substitutes():
            self._line_up(substitutes)
            if not is_in_vain(other := attempt()):
                return other
        self._line_up(policy)
        return result

    # Changes of the pool

    def _resize(self, change: PoolChange) -> None:
        check_names(change.names)
        if self.stint_rows:
            self._end_stint()
        keep_attributes(self)
        n_before = len(self.names)
        new_position = new_positions(change.kept, n_before)
        self.pending = self.pending.revised(lambda r: r.replace(members=new_position[r.members]))
        peers = range(n_before, n_before + N_PEERS)
        self.totals = with_experts(self.totals, [*change.kept, *peers], 0.0)
        self.past_activity = self.past_activity.resized(change.kept)
        self.member_names = list(change.names)
        self._line_up(self.policy.resized(change.names, change.kept, concepts_of(change.rule)))

    def succeed(self, other: PoolEngine) -> None:
        """Go on from an engine in which the whole pool ran. Its leaders are the carriers."""
        self._line_up(self.policy.preferring(np.argsort(-other.weights, kind="stable")))
        self.reporter, self.unlearned = other.reporter, other.unlearned
        self.knows_outputs = other.knows_outputs
        for issued, keys, _ in other.pending.pages():
            forecasts = with_experts(issued.forecasts, self._members[0], np.nan)
            again = self.issue(Given(forecasts, contexts=self.no_contexts(len(keys))))
            kept = {
                name: column for name, column in vars(issued).items() if name not in vars(again)
            }
            self.pending.add(keys, again.replace(predictions=issued.predictions, **kept))


class BudgetRowEngine(BudgetEngine, RowEngine, tag="budget row engine"):
    """The same for river's rows."""

    def _line_up(self, policy: Policy) -> None:
        super()._line_up(policy)
        self._answered = None

    def _new_round(self, forecasts: Floats, **columns: Any) -> Rounds:
        mixed = self._mixed(forecasts)
        return self.stages.new_rounds(mixed, answers=forecasts, members=self._members, **columns)

    def _ask_members(
        self, x: Any, columns: Columns, labels: Sequence[Any] = ()
    ) -> tuple[Floats, list[Failure], Target]:
        ask = super()._ask_members
        return self._with_substitutes(lambda: ask(x, self.columns, labels), _nobody_answered)

    def _teach_one(self, x: Any, y: Any, weight: float) -> list[Failure]:
        teach = super()._teach_one
        return self._with_substitutes(lambda: teach(x, y, weight), self._nobody_learned)

    def _train_one(self, x: Any, y: Any, weight: float, counted: Collection[Any]) -> None:
        super()._train_one(x, y, weight, counted)
        if weight:
            self._count(1)

    def succeed(self, other: PoolEngine) -> None:
        super().succeed(other)
        assert isinstance(other, RowEngine)
        self.queue = other.queue


def _nobody_answered(asked: tuple[Any, ...]) -> bool:
    forecasts, failures, *_ = asked
    return bool(failures) and not np.isfinite(forecasts).any()


def _regret(scores: Floats) -> Floats:
    sums = Sums(*scores[: len(Sums._fields), :-N_PEERS])
    return sums.ensemble_loss - sums.loss
