"""The stage that `debias=True` adds to a regressor."""

from functools import partial

import numpy as np

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats
from sqensemble._support._views import views_by_name, width
from sqensemble.mixing._choice import Choice, fitted_prior, start_choice
from sqensemble.mixing._constants._correction import LINE_MEMORY, NUMBER_CANDIDATE_PRIOR
from sqensemble.mixing._losses import FOR_NUMBERS, NAMES
from sqensemble.mixing._rounds import NOTHING, Found, Rounds
from sqensemble.mixing._schedule import Schedule
from sqensemble.mixing._stage import Stage
from sqensemble.mixing.correction._batch_losses import error_loss
from sqensemble.mixing.correction._least_loss import least_loss
from sqensemble.mixing.correction._number_rounds import LINE, N_CANDIDATES, run_rounds, state_of
from sqensemble.mixing.correction._usable import SEEN, rounds_to_fit, without_mistyped


class Rescaling(Stage, tag="rescaling"):
    """Learns an error of scale and of level in the combiner's answer, for each output.

    Squint chooses between the corrected answer and the combiner's. No answer is below zero while
    no outcome or forecast has been.

    Parameters
    ----------
    n_outputs : int
        The number of targets.
    loss : str
        The name of a built-in loss for numbers.
    parameter : float
        The quantile of the pinball loss, or the delta of the Huber loss.
    """

    why_no_bound = None  # the report says that its bounds are for the prediction before this stage

    def __init__(self, n_outputs: int, loss: str = "squared", parameter: float = 0.0) -> None:
        if loss not in FOR_NUMBERS:
            raise ValueError(f"Rescaling needs one of the losses {FOR_NUMBERS}; got {loss!r}.")
        self.n_outputs = n_outputs
        self.loss = loss
        self.parameter = float(parameter)

    def new_states(self, n_series: int) -> Floats:
        per_output = width(LINE) + N_CANDIDATES * width(Choice)
        states = np.zeros((n_series, width(SEEN) + self.n_outputs * per_output))
        choices = state_of(states, self.n_outputs).choices
        start_choice(choices, np.tile(NUMBER_CANDIDATE_PRIOR, self.n_outputs))
        return states

    def new_tickets(self, n_rounds: int, n_outputs: int) -> Floats:
        return np.full((n_rounds, 1 + n_outputs * N_CANDIDATES), np.nan)

    def run(self, states: Floats, rounds: Rounds, tickets: Floats, schedule: Schedule) -> Found:
        run_rounds(
            NAMES.index(self.loss),
            self.parameter,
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

        The rounds have the combiner's predictions, without any correction of its own.
        """
        states[:] = self.new_states(1)
        rounds = rounds_to_fit(rounds, np.isfinite(rounds.predictions).all(axis=1))
        if not len(rounds.outcomes):
            return
        seen, lines, choices = state_of(states, self.n_outputs)
        is_negative = (rounds.forecasts < 0) & (rounds.forecasts >= -LARGEST)
        lines.is_signed = is_negative.any(axis=(0, 2)) | (rounds.outcomes < 0).any(axis=0)

        rounds = without_mistyped(rounds, rounds.predictions)
        n_rounds = len(rounds.outcomes)
        shares = rounds.weights / rounds.weights.sum()
        loss = partial(error_loss, NAMES.index(self.loss), self.parameter)
        alone = rounds.replace(forecasts=rounds.predictions[:, :, None])
        _, centres, levels, scales = least_loss(alone, loss, with_line=True)
        distances = rounds.predictions - centres
        corrected = rounds.predictions + levels + scales * distances
        usual_errors = shares @ np.abs(corrected - rounds.outcomes)
        variances = shares @ distances**2

        noise = shares @ (corrected - rounds.outcomes) ** 2 / n_rounds
        lines.level = levels * _credibility(levels**2, noise)
        lines.scale = np.maximum(scales * _credibility(scales**2 * variances, noise), -1.0)
        lines.centre = centres
        lines.mass = min(n_rounds, LINE_MEMORY)
        lines.scatter = lines.mass * variances
        lines.usual_error = usual_errors
        lines.peak_error = np.abs(corrected - rounds.outcomes).max(axis=0)
        lines.usual_slope = shares @ np.abs(loss(rounds.outcomes, corrected)[1])
        lines.n_errors = np.where(usual_errors > 0, n_rounds, 0)
        seen.n_rounds = n_rounds
        seen.mean_weight = rounds.weights.mean()
        start_choice(choices, np.tile(fitted_prior(NUMBER_CANDIDATE_PRIOR), self.n_outputs))

    def name_states(self, states: Floats) -> dict[str, Floats]:
        return views_by_name(**state_of(states, self.n_outputs)._asdict())

    def name_tickets(self, tickets: Floats) -> dict[str, Floats]:
        return {
            "n_rounds": tickets[:, 0],
            "plain": tickets[:, 1::N_CANDIDATES],
            "corrected": tickets[:, 2::N_CANDIDATES],
        }


def _credibility(signal: Floats, noise: Floats) -> Floats:
    """Return the share to keep of an estimate: its square, over that plus its variance."""
    return np.divide(signal, signal + noise, out=np.zeros_like(signal), where=signal > 0)
