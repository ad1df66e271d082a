"""A pool of members, queried and trained together. Failures are returned, never raised.

In a table of forecasts, NaN marks a member that is not ready, and inf one that failed. The caller
names the members that a call is about, and the others cost nothing.
"""

import copy
import math
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.utils.parallel import Parallel, delayed

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble._support._undo import keep_attributes, keep_copies
from sqensemble.experts._choose import check_names, new_member
from sqensemble.experts._failures import Failure
from sqensemble.experts._member import Member, Problem
from sqensemble.experts._params import Params
from sqensemble.experts._rows import Rows
from sqensemble.experts._steps import untrained
from sqensemble.experts._target import Target

Columns = Sequence[str | None]  # the member to ask for each column of forecasts, or None for nobody

PARALLEL_ROWS = 1000  # below this, sending members to workers costs more than it saves
_PROBABILITIES = "probabilities must be finite, not negative, and on the ensemble's classes"


def _normalize(probabilities: Floats) -> None:
    """Make each row sum to one, in place. A row that cannot becomes inf."""
    with np.errstate(all="ignore"):
        total = probabilities.sum(axis=1, keepdims=True)
        invalid = (probabilities < 0).any(axis=1) | (total[:, 0] == 0) | np.isinf(total[:, 0])
        probabilities /= total
    probabilities[invalid] = np.inf


def _predict(member: Member, rows: Rows, target: Target) -> tuple[Any, list[Problem]]:
    problems: list[Problem] = []
    try:
        forecasts = member.predict(rows, target, problems)
        if forecasts.shape != (len(rows), target.width):
            raise ValueError(f"expected shape {len(rows), target.width}, got {forecasts.shape}")
    except Exception as error:
        return math.inf, [("predict", error)]
    if target.is_classes:
        _normalize(forecasts)
    return forecasts, problems


def _invalid(target: Target) -> Problem:
    return "invalid", ValueError(_PROBABILITIES if target.is_classes else "it returned NaN or inf")


def _train(member: Member, method: str, *arguments: Any) -> tuple[Member, Exception | None]:
    try:
        getattr(member, method)(*arguments)
    except Exception as error:
        return member, error
    return member, None


def _map(
    function: Callable[..., Any], jobs: list[Any], n_jobs: int | None, heavy: int
) -> list[Any]:
    if heavy < 2 or effective_n_jobs(n_jobs) == 1:
        return [function(*job) for job in jobs]
    # By default joblib hands large arrays over as read-only maps, which many models cannot use.
    workers = Parallel(n_jobs=n_jobs, max_nbytes=None)
    return list(workers(delayed(function)(*job) for job in jobs))


class Pool(Saved, tag="pool"):
    """The members by name, in order."""

    uses_margins = False

    def __init__(
        self, models: Sequence[tuple[str, Any]], target: Target, window: int, refit_every: int
    ) -> None:
        check_names([name for name, _ in models])
        self.target = target
        self.window = check_count("window", window)
        self.refit_every = check_count("refit_every", refit_every)
        self.members = {name: self.wrap(name, model) for name, model in models}

    def wrap(self, name: str, model: Any) -> Member:
        member = new_member(name, model, self.target, self.window, self.refit_every)
        member.use_margins(self.uses_margins)
        return member

    def use_margins(self, wanted: bool) -> None:
        """Say whether classifiers without probabilities give their margins, or only their votes."""
        self.uses_margins = wanted
        for member in self.members.values():
            member.use_margins(wanted)

    def untrained(self, names: Sequence[str]) -> "Pool":
        """Return a pool of untrained copies of some members."""
        models = [(name, self.members[name].model) for name in names]
        # A member with a copy of its model for each output has a list of them.
        copies = [(name, untrained(m[0] if isinstance(m, list) else m)) for name, m in models]
        with warnings.catch_warnings(action="ignore"):  # what is wrong with them has been said
            pool = Pool(copies, self.target, self.window, self.refit_every)
        pool.use_margins(self.uses_margins)
        return pool

    def reschedule(self, window: int, refit_every: int) -> None:
        """Change these two for the members that there are, and for those to come."""
        window, refit_every = check_count("window", window), check_count("refit_every", refit_every)
        if (window, refit_every) != (self.window, self.refit_every):
            self.window, self.refit_every = window, refit_every
            for member in self.members.values():
                member.reschedule(window, refit_every)

    def checked_once(self, names: Sequence[str], rows: Rows) -> AbstractContextManager[Any]:
        """Spare the members their own search for NaN, a tenth of their time, where that is safe."""
        X, members = rows.data, (self.members[name] for name in names)
        safe = (
            type(X) is np.ndarray and X.dtype == float and all(m.checks_only_input for m in members)
        )
        return (
            config_context(assume_finite=True) if safe and np.isfinite(X).all() else nullcontext()
        )

    def keep(self, names: Sequence[str], deep: bool) -> None:
        """Note members in the undo log. Only `deep` undoes what a model learns in place."""
        before = {}
        for name in names:
            member = self.members[name]
            is_copied = deep and member.learns_in_place
            before[name] = copy.deepcopy(member) if is_copied else member.snapshot()
        keep_copies(self.members, before)

    def keep_in_place(self, names: Sequence[str]) -> None:
        """Note members so that a rollback also restores the very models that the user holds."""
        before = copy.deepcopy({name: self.members[name] for name in names})
        for name, member in before.items():
            model = self.members[name].model
            if hasattr(model, "__dict__") and hasattr(model, "learn_one"):
                keep_attributes(model, **vars(member.model))
                member.model = model
        keep_copies(self.members, before)

    def predict(
        self, rows: Rows, columns: Columns, n_jobs: int | None
    ) -> tuple[Floats, list[Failure]]:
        """Return forecasts of shape (rows, outputs, columns), and the failures among them."""
        names = {k: name for k, name in enumerate(columns) if name is not None}
        active = [k for k, name in names.items() if self.members[name].ready]
        jobs = [(self.members[names[k]], rows, self.target) for k in active]
        results = _map(_predict, jobs, n_jobs, len(jobs) * (len(rows) >= PARALLEL_ROWS))
        forecasts = np.full((len(rows), self.target.width, len(columns)), math.nan)
        failures: list[Failure] = []
        for k, (column, problems) in zip(active, results, strict=True):
            forecasts[:, :, k] = column
            failures += [(names[k], kind, cause) for kind, cause in problems]
        if (infinite := np.isinf(forecasts)).any():
            failed = set(np.flatnonzero(infinite.any(axis=(0, 1))).tolist())
            explained = {name for name, _, _ in failures}
            failures += [
                (names[k], *_invalid(self.target))
                for k in sorted(failed)
                if names[k] not in explained
            ]
        return forecasts, failures

    def excuse(self, names: Sequence[str], forecasts: Floats) -> None:
        """Leave out the rows in which everybody failed, if more training may yet mend that."""
        if any(self.members[name].rows_to_process(self.window) for name in names):
            forecasts[np.all(np.isinf(forecasts).any(axis=1), axis=1)] = math.nan

    def learn(
        self,
        names: Sequence[str],
        rows: Rows,
        y: NDArray[Any],
        params: dict[str, Params],
        n_jobs: int | None,
        seen: int | None = None,
    ) -> list[Failure]:
        """Train on new rows; or, given `seen`, fit on all rows, of which that many came before."""
        members = [self.members[name] for name in names]
        if seen is None:
            method, extra = "learn", []
            heavy = sum(member.rows_to_process(len(y)) >= PARALLEL_ROWS for member in members)
        else:
            method, extra, heavy = "fit", [seen], len(members)
        jobs = [
            (member, method, rows, y, self.target, params.get(name, {}), *extra)
            for name, member in zip(names, members, strict=True)
        ]
        failures: list[Failure] = []
        results = _map(_train, jobs, n_jobs, heavy)
        for name, (member, error) in zip(names, results, strict=True):
            self.members[name] = member  # a worker process returns a trained copy
            if error is not None:
                failures.append((name, "learn", error))
        return failures

    def predict_one(
        self, x: Any, columns: Columns, labels: Sequence[Any] = ()
    ) -> tuple[Floats, list[Failure], Target]:
        """As `predict`, for one of river's rows.

        The target that is returned also has `labels`, and the classes that the members name.
        """
        target = self.target
        failures: list[Failure] = []
        answers: list[Any] = []
        single = not (target.labels or target.is_classes)
        is_valid: Any = math.isfinite if single else _are_odds if target.is_classes else _are_finite
        for name in columns:
            if name is None:
                answers.append(math.nan)
                continue
            try:
                answer = self.members[name].predict_one(x, target)
                if answer is None:
                    answer = math.nan
                else:
                    if not (single or target.is_classes):
                        answer = target.from_answer(answer)
                    if not is_valid(answer):
                        failures.append((name, *_invalid(target)))
                        answer = math.inf
            except Exception as error:
                failures.append((name, "predict", error))
                answer = math.inf
            answers.append(answer)
        if single:
            return np.array(answers, dtype=float, ndmin=3), failures, target
        if target.is_classes:
            table, target = _by_class(answers, [*target.labels, *labels])
        else:
            outputs = range(target.width)
            table = [[a if type(a) is float else a[k] for a in answers] for k in outputs]
        return np.array(table, dtype=float, ndmin=3), failures, target

    def learn_one(self, names: Sequence[str], x: Any, y: Any, weight: float) -> list[Failure]:
        failures: list[Failure] = []
        for name in names:
            try:
                self.members[name].learn_one(x, y, self.target, weight)
            except Exception as error:
                failures.append((name, "learn", error))
        if self.target.growing and not self.target.is_classes:
            keep_attributes(self.target)
            self.target.growing = False
        return failures


def _are_finite(values: Sequence[float]) -> bool:
    return all(map(math.isfinite, values))


def _are_odds(answer: dict[Any, float]) -> bool:
    return 0 < sum(answer.values()) < math.inf and min(answer.values()) >= 0


def _by_class(answers: list[Any], labels: list[Any]) -> tuple[list[list[float]], Target]:
    """Return a row of probabilities per class. An answer that is a float stands for all of them."""
    every = dict.fromkeys(labels)
    totals = []
    for answer in answers:
        if type(answer) is float:
            totals.append(0.0)
        else:
            every.update(answer)
            totals.append(sum(answer.values()))
    pairs = list(zip(answers, totals, strict=True))
    table = [[a.get(c, 0.0) / total if total else a for a, total in pairs] for c in every or [None]]
    return table, Target(list(every), True, True)
