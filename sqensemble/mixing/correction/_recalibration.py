"""The stage that `debias=True` adds to a classifier."""

from typing import Self

import numpy as np

from sqensemble._support._compile import Floats, Integers
from sqensemble._support._views import views_by_name, width
from sqensemble.mixing._choice import Choice, fitted_prior, start_choice
from sqensemble.mixing._constants._correction import CLASS_CANDIDATE_PRIOR
from sqensemble.mixing._rounds import NOTHING, Found, Rounds
from sqensemble.mixing._schedule import Schedule
from sqensemble.mixing._stage import PoolChange, Stage
from sqensemble.mixing.correction._class_fit import fit_coefficients
from sqensemble.mixing.correction._class_model import N_SHARED
from sqensemble.mixing.correction._class_rounds import N_CANDIDATES, State, run_rounds, state_of
from sqensemble.mixing.correction._newton import (
    covariance_after,
    covariance_size,
    rearranged_covariance,
)
from sqensemble.mixing.correction._usable import SEEN, rounds_to_fit


class Recalibration(Stage, tag="recalibration"):
    """Learns to recalibrate and sharpen a mixture of probabilities.

    Squint chooses among the corrected answer, the mixture, and the members' mean.

    Parameters
    ----------
    prior : array of shape (experts,)
        The members' prior weights, for their mean. A member of weight zero is never read.
    n_outputs : int
        The number of classes so far, which may be zero, or the number of labels.
    loss : str
        The name of the user's. Squint goes by log loss for "log", and by Brier loss for any other:
        the zero-one loss cannot tell good probabilities from bad ones.
    is_multilabel : bool
        Whether each output is the probability of a label, whatever the others are.
    """

    why_no_bound = "no theorem covers the correction that debias=True adds"

    def __init__(
        self, prior: Floats, n_outputs: int, loss: str, is_multilabel: bool = False
    ) -> None:
        self.prior = np.array(prior, float)
        self.n_outputs = n_outputs
        self.loss = loss
        self.is_multilabel = is_multilabel

    @property
    def _n_coefficients(self) -> int:
        return N_SHARED + len(self.prior) + self.n_outputs

    def _state_of(self, states: Floats) -> State:
        return state_of(states, self._n_coefficients)

    def new_states(self, n_series: int) -> Floats:
        n = self._n_coefficients
        size = width(SEEN) + N_CANDIDATES * width(Choice) + n + covariance_size(n)
        states = np.zeros((n_series, size))
        state = self._state_of(states)
        start_choice(state.choice, CLASS_CANDIDATE_PRIOR)
        state.covariance[:] = covariance_after(np.empty((0, n)), np.empty(0))
        return states

    def new_tickets(self, n_rounds: int, n_outputs: int) -> Floats:
        return np.full((n_rounds, N_CANDIDATES * n_outputs), np.nan)

    def run(self, states: Floats, rounds: Rounds, tickets: Floats, schedule: Schedule) -> Found:
        run_rounds(
            self.is_multilabel,
            self.loss == "log",
            self.n_outputs,
            self.prior[None],
            states,
            rounds.forecasts,
            rounds.predictions,
            rounds.outcomes,
            rounds.weights,
            rounds.series,
            tickets,
            schedule,
        )
        return NOTHING

    def fit(self, states: Floats, rounds: Rounds) -> None:
        """Replace the states by a fit to rounds without an order. Online learning can go on.

        The rounds have this stage's number of outputs, and the combiner's predictions.
        """
        states[:] = self.new_states(1)
        rounds = rounds_to_fit(rounds, np.isfinite(rounds.predictions).all(axis=1))
        if not len(rounds.outcomes) or (self.n_outputs < 2 and not self.is_multilabel):
            return
        state = self._state_of(states)
        coefficients, covariance = fit_coefficients(rounds, self.prior, self.is_multilabel)
        state.coefficients[:] = coefficients
        state.covariance[:] = covariance
        state.seen.n_rounds = len(rounds.weights)
        state.seen.mean_weight = rounds.weights.mean()
        start_choice(state.choice, fitted_prior(CLASS_CANDIDATE_PRIOR))

    def name_states(self, states: Floats) -> dict[str, Floats]:
        return views_by_name(**self._state_of(states)._asdict())

    def name_tickets(self, tickets: Floats) -> dict[str, Floats]:
        parts = np.split(tickets, N_CANDIDATES, axis=1)
        return dict(zip(("mixture", "corrected", "mean"), parts, strict=True))

    def resized(self, change: PoolChange, states: Floats) -> tuple[Self, Floats]:
        kept = np.array(change.kept, np.int64)
        prior = np.where(kept < 0, self.prior.mean(), self.prior[kept])
        members = np.where(kept < 0, -1, N_SHARED + kept)
        constants = N_SHARED + len(self.prior) + np.arange(self.n_outputs)
        positions = np.concatenate([np.arange(N_SHARED), members, constants])
        return self._rearranged(prior, self.n_outputs, positions, states)

    def widened(self, n_classes: int, states: Floats) -> tuple[Self, Floats]:
        if n_classes <= self.n_outputs:
            return self, states
        newcomers = np.full(n_classes - self.n_outputs, -1)
        positions = np.concatenate([np.arange(self._n_coefficients), newcomers])
        return self._rearranged(self.prior, n_classes, positions, states)

    def widened_tickets(self, n_classes: int, tickets: Floats) -> Floats:
        n_issued = tickets.shape[1] // N_CANDIDATES
        wider = np.zeros((len(tickets), N_CANDIDATES, n_classes))
        wider[:, :, :n_issued] = tickets.reshape(len(tickets), N_CANDIDATES, n_issued)
        # With fewer than two classes nothing was corrected, so there is nothing to learn.
        if n_issued < 2 and not self.is_multilabel:
            wider[:] = np.nan
        return wider.reshape(len(tickets), N_CANDIDATES * n_classes)

    def _rearranged(
        self, prior: Floats, n_outputs: int, positions: Integers, states: Floats
    ) -> tuple[Self, Floats]:
        """Return another stage and its states. Each coefficient has an old position, or −1."""
        stage = type(self)(prior, n_outputs, self.loss, self.is_multilabel)
        moved = stage.new_states(len(states))
        old = self._state_of(states)
        new = stage._state_of(moved)
        new.seen[...] = old.seen
        for source, target in zip(old.choice, new.choice, strict=True):
            target[:] = source
        new.coefficients[:] = np.where(positions < 0, 0.0, old.coefficients[:, positions])
        new.covariance[:] = rearranged_covariance(old.covariance, self._n_coefficients, positions)
        return stage, moved
