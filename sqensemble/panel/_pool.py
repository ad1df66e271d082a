"""What all the series of a panel have in common: the models, and the mixtures that combine them."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from sqensemble._support._arrays import Arrays, with_experts
from sqensemble._support._checks import LARGEST, check_choice
from sqensemble._support._compile import Floats
from sqensemble._support._saving import Saved
from sqensemble.mixing._losses import NAMES, PINBALL
from sqensemble.mixing._settings import Settings
from sqensemble.mixing.shared import SharedMixture
from sqensemble.mixing.stream._mixture import Mixture
from sqensemble.panel._alone import resized_alone
from sqensemble.panel._books import failures_of, new_books, resized_books
from sqensemble.rules import Squint
from sqensemble.tables.long._curve import Curve
from sqensemble.tables.long._order import Integers
from sqensemble.tables.long._times import NEVER


class Pool(Saved, tag="panel pool"):
    """The point, or the quantiles, come from `shared`; or else from a copy of `blank` per series.

    `intervals` are put around the point, if any are wanted. Only `absorb` changes a pool.
    """

    def __init__(self, blank: Mixture, curve: Curve) -> None:
        self.blank, self.curve = blank, curve
        self.shared: SharedMixture | None = None
        self.intervals: SharedMixture | None = None

    @classmethod
    def new(cls, names: list[str], settings: Settings, curve: Curve, share: Any) -> "Pool":
        check_choice("share", share, (None, True, False))
        pool, levels = cls(Mixture(names, settings), curve), np.array(curve.levels)
        options: dict[str, Any] = {
            "prior": None if settings.prior is None else settings.prior_over(names),
            "share": share is None or bool(share),
            "guard": bool(settings.guard),
        }
        if share or curve.is_quantiles:
            pool.shared = SharedMixture(
                len(names),
                levels if curve.is_quantiles else None,
                loss=settings.loss_code(False),
                debias=settings.debias,
                plain=_check_shared(settings, curve),
                **options,
            )
        if curve.percents:
            levels = levels[curve.bounds]
            pool.intervals = SharedMixture(len(names), levels, **options)
        return pool

    @property
    def names(self) -> list[str]:
        return self.blank.names

    @property
    def stages(self) -> list[SharedMixture]:
        """The mixtures that go through time together with those of other series."""
        return [mixture for mixture in (self.shared, self.intervals) if mixture is not None]

    @property
    def layouts(self) -> list[tuple[Any, str, str]]:
        """Who lays out which columns: one of the series' states, and one of the rounds."""
        main = (self.shared or self.blank.plan, "flats", "tickets")
        around = (self.intervals, "interval_flats", "interval_tickets")
        return [main, around] if self.intervals else [main]

    @property
    def loss(self) -> Any:
        """The user's function, or the number of a built-in loss and its parameter."""
        if self.curve.is_quantiles:
            return PINBALL, 0.5
        if self.blank.custom_loss:
            return self.blank.custom_loss[0]
        return NAMES.index(self.blank.loss_name), self.blank.plan.options["loss_parameter"]

    @property
    def bytes_a_series(self) -> int:
        return self.new_series(1).n_bytes

    def copy(self) -> "Pool":
        new = copy.copy(self)
        new.shared, new.intervals = copy.deepcopy([self.shared, self.intervals])
        return new

    def new_series(self, n: int) -> Arrays:
        """Return the states of series that have seen nothing."""
        blank, shared, intervals = self.blank, self.shared, self.intervals
        selections = np.full(n, None)
        if blank.selection is not None:
            selections[:] = [copy.deepcopy(blank.selection) for _ in range(n)]
        books = new_books(n, self.curve, len(self.names))
        return Arrays(
            latest=np.full(n, NEVER),  # the time of the last outcome learned from
            steps=np.full(n, np.inf),  # the length of a step ahead
            flats=shared.new_states(n) if shared else np.tile(blank.states, (n, 1)),
            selections=selections,
            interval_flats=intervals.new_states(n) if intervals else np.empty((n, 0)),
            books=books if self.stages else np.empty((n, 0)),  # a mixture alone keeps its own
        )

    def with_tickets(self, rounds: Arrays) -> Arrays:
        """Make room for what issuing fills in."""
        n, shared, intervals = len(rounds), self.shared, self.intervals
        return rounds.replace(
            predictions=np.full((n, self.curve.size), np.nan),
            tickets=np.zeros((n, shared.ticket_width))
            if shared
            else self.blank.plan.new_tickets(n),
            interval_tickets=np.zeros((n, intervals.ticket_width if intervals else 0)),
        )

    def weights(self, flats: Floats) -> Floats:
        return self.shared.weights(flats) if self.shared else self.blank.plan.weights(flats)

    def failures(self, states: Arrays) -> Floats:
        if self.shared is not None:
            return failures_of(states.books)
        books = self.blank.plan.state_of(states.flats).books
        return books.n_wild + books.n_invalid

    def issue(self, states: Arrays, rounds: Arrays, rows: Integers) -> None:
        """Fill in the predictions and tickets that the stages give for these rounds."""
        keys = rounds.series[rows], rounds.horizons[rows]
        forecasts = rounds.forecasts.take(rows, 0)
        main, bounds = self.curve.main, self.curve.bounds
        if self.shared is not None:
            issued = self.shared.issue(states.flats, *keys, _part(forecasts, main))
            rounds.predictions[rows, main], rounds.tickets[rows] = issued
        if self.intervals is not None:
            point, points = rounds.predictions[rows, main.start], forecasts[:, main.start]
            points = np.where(np.abs(points) <= LARGEST, points, np.nan)
            spread = np.fmax.reduce(points, axis=1) - np.fmin.reduce(points, axis=1)
            ends, rounds.interval_tickets[rows] = self.intervals.issue(
                states.interval_flats, *keys, _part(forecasts, bounds), point, spread
            )
            ends = ends + 0 * point[:, None]  # without a point there is no interval
            rounds.predictions[rows[:, None], bounds] = ends

    def settle(self, states: Arrays, rounds: Arrays, rows: Integers) -> list[Any]:
        """Let the series learn the outcomes of one time, and return each stage's evidence."""
        keys = rounds.series[rows], rounds.horizons[rows]
        forecasts = rounds.forecasts.take(rows, 0)
        outcomes = rounds.y[rows], rounds.weights[rows]
        return [
            mixture.settle(flats, *keys, _part(forecasts, part), tickets.take(rows, 0), *outcomes)
            for mixture, flats, part, tickets in [
                (self.shared, states.flats, self.curve.main, rounds.tickets),
                (self.intervals, states.interval_flats, self.curve.bounds, rounds.interval_tickets),
            ]
            if mixture is not None
        ]

    def absorb(self, evidence: Sequence[Any]) -> None:
        for mixture, found in zip(self.stages, evidence, strict=True):
            mixture.absorb(found)

    def resized(self, names: list[str], kept: Sequence[int], rule: Any) -> "Pool":
        """Return the pool of other models. `kept` has each one's old position, or −1."""
        new = Pool(copy.copy(self.blank), self.curve)
        new.blank.restarts, new.blank.selection = [], copy.deepcopy(self.blank.selection)
        new.blank.resize(names, kept, rule)
        new.shared, new.intervals = (
            mixture and mixture.resized(kept, mixture.new_states(0))[0]
            for mixture in (self.shared, self.intervals)
        )
        return new

    def resized_series(
        self, states: Arrays, names: list[str], kept: Sequence[int], rule: Any
    ) -> Arrays:
        """Return states of this pool as the resized one needs them."""
        if self.shared is None:
            states = resized_alone(self.blank, states, names, kept, rule)
        else:
            states = states.replace(flats=self.shared.resized(kept, states.flats)[1])
        if self.intervals is not None:
            flats = self.intervals.resized(kept, states.interval_flats)[1]
            states = states.replace(interval_flats=flats)
        return states.replace(books=resized_books(states.books, kept)) if self.stages else states

    def resized_rounds(self, rounds: Arrays, kept: Sequence[int]) -> Arrays:
        """A newcomer slept in the pending rounds. Their tickets have no entry per model."""
        if not len(rounds):
            return rounds
        return rounds.replace(forecasts=with_experts(rounds.forecasts, kept, np.nan))


def _part(forecasts: Floats, levels: Any) -> Floats:
    return np.ascontiguousarray(forecasts[:, levels])


def _check_shared(settings: Settings, curve: Curve) -> bool:
    """Refuse what only a series alone can do, and tell whether the rule is plain Squint."""
    feature, rule = "quantile_col" if curve.is_quantiles else "share=True", settings.rule
    plain = isinstance(rule, Squint) and rule.get_params() == Squint().get_params()
    if not (plain or isinstance(rule, str)):
        raise ValueError(f"{feature} needs rule='auto' or rule=Squint(); got {rule!r}.")
    if not settings.linearize:
        raise ValueError(f"linearize=False does not apply with {feature}. Leave it out.")
    if curve.is_quantiles and (
        settings.loss not in ("squared", "pinball") or settings.quantile != 0.5
    ):
        raise ValueError(
            "With quantile_col, each row is scored by the pinball loss at its own level. Leave out "
            "loss and quantile."
        )
    return plain
