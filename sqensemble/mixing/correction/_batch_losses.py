"""The user's loss and its gradient on many rows at once."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats, kernel
from sqensemble.mixing._constants._correction import SCORING_FLOOR
from sqensemble.mixing._losses import FOR_CLASSES, LOG, SQUARED, Loss, call_custom, of_error, slope

# From outcomes and predictions, both (rows, outputs), to a loss per row and the slope in each cell.
BatchLoss = Callable[[Floats, Floats], tuple[Floats, Floats]]

_DIFFERENCE = 1e-6  # of the usual error: the step of a numerical derivative


def batch_loss(loss: Loss, is_multilabel: bool) -> BatchLoss:
    """Return the loss to minimize. Brier loss stands in for the zero-one loss, which is flat."""
    if loss.function is not None:
        return partial(_custom_loss, loss.function, loss.gradient)
    if loss.kind == LOG:
        return _label_log_loss if is_multilabel else _log_loss
    if loss.name in FOR_CLASSES:
        return partial(error_loss, SQUARED, 0.0)
    return partial(error_loss, loss.kind, loss.parameter)


@kernel
def error_loss(
    kind: int, parameter: float, outcomes: Floats, predictions: Floats
) -> tuple[Floats, Floats]:
    """Return a built-in loss for numbers, summed over the outputs, and its slopes."""
    losses = np.zeros(len(outcomes))
    slopes = np.zeros(outcomes.shape)
    for t in range(len(outcomes)):
        for d in range(outcomes.shape[1]):
            outcome = outcomes[t, d]
            losses[t] += of_error(kind, parameter, outcome, predictions[t, d] - outcome)
            slopes[t, d] = slope(kind, parameter, outcome, predictions[t, d], 1)
    return losses, slopes


def _log_loss(outcomes: Floats, predictions: Floats) -> tuple[Floats, Floats]:
    floored = np.maximum(predictions, 0) + SCORING_FLOOR
    return -(outcomes * np.log(floored)).sum(axis=1), -outcomes / floored


def _label_log_loss(outcomes: Floats, predictions: Floats) -> tuple[Floats, Floats]:
    present, present_slopes = _log_loss(outcomes, predictions)
    absent, absent_slopes = _log_loss(1 - outcomes, 1 - predictions)
    return present + absent, present_slopes - absent_slopes


def _custom_loss(
    loss: Callable[..., Any],
    gradient: Callable[..., Any] | None,
    outcomes: Floats,
    predictions: Floats,
) -> tuple[Floats, Floats]:
    losses = _per_row(loss, outcomes, predictions, total=True)
    if gradient is not None:
        return losses, _per_row(gradient, outcomes, predictions, total=False)

    # Step towards the outcome, since a probability must stay within [0, 1].
    errors = predictions - outcomes
    size = _DIFFERENCE * (np.abs(errors).mean() or 1.0)
    steps = np.where((errors > 0) | ((errors == 0) & (outcomes > 0)), -size, size)
    slopes = np.empty_like(predictions)
    for d in range(predictions.shape[1]):
        moved = predictions.copy()
        moved[:, d] += steps[:, d]
        slopes[:, d] = (_per_row(loss, outcomes, moved, total=True) - losses) / steps[:, d]
    return losses, slopes


def _per_row(
    function: Callable[..., Any], outcomes: Floats, predictions: Floats, total: bool
) -> Floats:
    """Call a user's loss (`total`) or gradient on each row."""
    pairs = zip(outcomes, predictions[:, :, None], strict=True)
    return np.array([call_custom(function, y, column, total)[..., 0] for y, column in pairs])
