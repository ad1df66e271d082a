"""The finalists, from the most cautious answer to the boldest, and their regrets.

They are the plain median; the mean of the middle half; the careful one, which is the blend of the
candidates; and the trusting one, which follows the long record and is never clipped or damped.

Squint chooses among them by the user's real loss, of which nothing is capped. So a hunch that
hurts on some data loses its weight there. The trusting finalist has such a choice of its own:
whether to ignore the guard. That is learned only from rounds in which it makes a difference.
"""

import math

from sqensemble._support._compile import Floats, step
from sqensemble._support._views import Struct, after
from sqensemble.mixing._constants._shared import LARGE_STRAY, MOST_TRUST, TRIM
from sqensemble.mixing._losses import of_error
from sqensemble.mixing.shared._candidates import MEDIAN_TRIM, mix, trimmed_mean
from sqensemble.mixing.shared._guard import damp_surge
from sqensemble.mixing.shared._order import clip
from sqensemble.mixing.shared._plan import (
    BY_LONG_RECORD,
    CAREFUL,
    PLAIN_MEAN,
    PLAIN_MEDIAN,
    TRUSTING,
    Plan,
)
from sqensemble.mixing.shared._state import Ticket
from sqensemble.mixing.shared._workspace import Details, LineUp, Weights, Workspace


@step
def speak_before_guard(
    plan: Plan, weights: Weights, n: int, line: LineUp, q: int, ticket: Ticket
) -> None:
    """Fill in what the finalists make of all n sound forecasts at level q."""
    median = unguarded = math.nan
    if n > 0:
        by_long_record = after(weights.experts, BY_LONG_RECORD * plan.settings.n_experts)
        median = trimmed_mean(n, line, plan.prior, MEDIAN_TRIM)
        unguarded = trimmed_mean(n, line, by_long_record, TRIM)
    ticket.finalists[PLAIN_MEDIAN * plan.settings.n_levels + q] = median
    ticket.levels[q].unguarded = unguarded


@step
def speak_after_guard(
    plan: Plan,
    series: Struct,
    weights: Weights,
    n_sound: int,
    n: int,
    line: LineUp,
    q: int,
    ticket: Ticket,
) -> None:
    """Fill in what they make of the n forecasts that the guard kept."""
    n_levels, at = plan.settings.n_levels, ticket.levels[q]
    mean = trimmed_mean(n, line, plan.prior, TRIM) if n > 0 else math.nan
    ticket.finalists[PLAIN_MEAN * n_levels + q] = mean
    at.guarded = at.unguarded
    if n < n_sound:
        by_long_record = after(weights.experts, BY_LONG_RECORD * plan.settings.n_experts)
        at.guarded = trimmed_mean(n, line, by_long_record, TRIM)
        # No record vouches for a value far beyond every recent outcome.
        if abs(at.unguarded) > MOST_TRUST * series.magnitude.peak:
            at.unguarded = at.guarded
        # If half of the experts stray, as one of two can, the median is their mean with the rest.
        median = after(ticket.finalists, PLAIN_MEDIAN * n_levels)
        median[q] = clip(median[q], line.value[0], line.value[n - 1])


@step
def choose_answer(
    settings: Struct, series: Struct, details: Details, ticket: Ticket, curve: Floats
) -> None:
    """Finish the finalists, and replace the debiased blend in `curve` by Squint's mix of them."""
    n_levels, rivals = settings.n_levels, details.weights.rivals
    mean = after(ticket.finalists, PLAIN_MEAN * n_levels)
    careful = after(ticket.finalists, CAREFUL * n_levels)
    trusting = after(ticket.finalists, TRUSTING * n_levels)
    added = ticket.issued.bias_share * ticket.issued.bias
    for q in range(n_levels):
        at = ticket.levels[q]
        at.guarded += added
        at.unguarded += added
        trusting[q] = at.guarded + rivals[settings.ignore_guard] * (at.unguarded - at.guarded)
        mean[q] += added
        careful[q] = curve[q]
    details.undamped[PLAIN_MEAN] = damp_surge(settings, series, ticket, mean)
    details.undamped[CAREFUL] = damp_surge(settings, series, ticket, careful)

    of_finalists = after(rivals, settings.first_finalist)
    for q in range(n_levels):
        curve[q] = mix(settings.n_finalists, of_finalists, after(ticket.finalists, q), n_levels)
        ticket.levels[q].chosen = curve[q]


@step
def add_real_regrets(
    plan: Plan, series: Struct, ticket: Ticket, y: float, weight: float, work: Workspace
) -> None:
    """Add a round's losses and regrets, times its weight, to the means of the last two choices."""
    settings = plan.settings
    for q in range(settings.n_levels):
        at = ticket.levels[q]
        trusting = ticket.finalists[TRUSTING * settings.n_levels + q]
        # Small strays say nothing of whether to follow the large ones, which can do real harm.
        if abs(at.unguarded - at.guarded) > LARGE_STRAY * series.magnitude.scale:
            _add(plan, q, y, trusting, at.guarded, weight, settings.heed_guard, work)
            _add(plan, q, y, trusting, at.unguarded, weight, settings.ignore_guard, work)
        for f in range(settings.n_finalists):
            said = ticket.finalists[f * settings.n_levels + q]
            _add(plan, q, y, at.chosen, said, weight, settings.first_finalist + f, work)


@step
def _add(
    plan: Plan, q: int, y: float, ours: float, said: float, weight: float, i: int, work: Workspace
) -> None:
    """Add the loss of rival i at one level, and our loss minus that. NaN means asleep."""
    if not math.isnan(said):
        kind, parameter = plan.settings.loss, plan.levels[q].parameter
        loss = of_error(kind, parameter, y, said - y)
        work.mean_losses[i] += weight * loss
        work.mean_regrets[i] += weight * (of_error(kind, parameter, y, ours - y) - loss)
