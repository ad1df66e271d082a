"""The columns of a summary, from the books of one mixture or of many."""

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.mixing._state import (
    AVERAGE_LOSS,
    AWAKE,
    ENSEMBLE_LOSS,
    MASS,
    OWN_LOSS,
    TOTAL_AVERAGE_LOSS,
    TOTAL_ENSEMBLE_LOSS,
)

OURS, AVERAGE = "(ensemble)", "(plain average)"
_ENOUGH_ROWS = 30


def columns_of(
    ledger: Floats, tally: Floats, weights: Floats, failures: Floats
) -> dict[str, Floats]:
    """Each column has an entry per expert, then one for the ensemble and one for the average.

    The arguments may have a leading axis of series.
    """
    mass, ours, plain = (tally[..., [i]] for i in (MASS, TOTAL_ENSEMBLE_LOSS, TOTAL_AVERAGE_LOSS))

    def extended(row: int, *last_two: Floats) -> Floats:
        return np.concatenate([ledger[..., row, :], *last_two], axis=-1)

    awake, own = extended(AWAKE, mass, mass), extended(OWN_LOSS, ours, plain)
    ensemble, blank = extended(ENSEMBLE_LOSS, ours, ours), np.full_like(mass, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        return {
            "weight": np.concatenate([weights, blank, blank], axis=-1),
            "mean_loss": own / awake,
            "ensemble_loss": ensemble / awake,
            "average_loss": extended(AVERAGE_LOSS, plain, plain) / awake,
            "regret": ensemble - own,
            "awake": awake / mass,
            "failures": np.concatenate([failures, 0 * mass, 0 * mass], axis=-1).astype(int),
        }


def best_first(ledger: Floats) -> list[int]:
    """Rank the experts by their mean loss beyond the ensemble's. Those seldom awake come last."""
    with np.errstate(invalid="ignore"):
        excess = (ledger[OWN_LOSS] - ledger[ENSEMBLE_LOSS]) / ledger[AWAKE]
    seldom = ledger[AWAKE] < min(ledger[AWAKE].max() / 10, _ENOUGH_ROWS)
    return list(np.lexsort((excess, seldom)).tolist())
