"""Running many series in one call. Returning to Python for each would make threads queue."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Extended, Floats, kernel
from sqensemble.mixing._driver import NOTHING, RowError, blanks, extras_of, refuse, scheduled_out
from sqensemble.mixing._mixture import Mixture
from sqensemble.mixing._rounds import ALL_FAILED, LEARN, PREDICT, SCHEDULED, run
from sqensemble.mixing._selection import Selection
from sqensemble.rules._bank import DECLARED_RANGE

Selections = Sequence[Selection | None]
_FAILED = "Every expert failed in", ": all the forecasts are infinite or huge. Use NaN for a gap."


def each(blank: Mixture, flats: Floats, selections: Selections) -> Iterator[Mixture]:
    """Yield one mixture again and again, which works in place on each series' state in turn."""
    mixture = object.__new__(Mixture)
    vars(mixture).update(vars(blank))
    for mixture.flat, mixture.selection in zip(flats, selections, strict=True):
        vars(mixture).pop("state", None)
        yield mixture


def run_series(
    blank: Mixture,
    flats: Floats,
    selections: Selections,
    bounds: NDArray[np.intp],
    X: Floats,
    y: Floats | None,
    weights: Floats | None,
    batch_size: int,
    schedule: Floats | None,
) -> tuple[Floats, Floats]:
    """Series i has the rows from `bounds[i]` to the next. Return the predictions and the alarms."""
    cells, work, alarms = (part.copy() for part in blanks(blank, 1))
    out = np.empty((len(X), 1)) if schedule is None else scheduled_out(blank, len(X))
    if y is not None and (blank.custom_loss or blank.selection):  # Python has a part in each round
        for i, mixture in enumerate(each(blank, flats, selections)):
            rows = slice(bounds[i], bounds[i + 1])
            own_weights, own_schedule = (a if a is None else a[rows] for a in (weights, schedule))
            try:
                mixed = mixture.learn(
                    X[rows], y[rows], own_weights, batch_size, schedule=own_schedule
                )
            except RowError as error:
                raise RowError(rows.start + error.row, *error.args[1:]) from None
            if mixed.all_failed:
                raise RowError(rows.start + np.abs(X[rows]).min(axis=(1, 2)).argmax(), *_FAILED)
            out[rows] = mixed.predictions
            alarms = alarms if mixed.alarms is None else np.where(alarms, alarms, mixed.alarms)
        return out, alarms

    spec, options, _, n_guarded = blank.layout
    status, row, k = _loop(
        PREDICT if y is None else LEARN, cells, work, spec, options, n_guarded, flats, bounds, X,
        NOTHING if y is None else y, extras_of(weights, None, schedule, slice(None), len(X)),
        batch_size if schedule is None else SCHEDULED, out, alarms, blank.extended,
    )  # fmt: skip
    refuse(status, row, blank.names[k], spec[0, DECLARED_RANGE])
    if status & ALL_FAILED:
        raise RowError(row, *_FAILED)
    return out, alarms


@kernel
def _loop(
    mode: int,
    cells: Floats,
    work: Floats,
    spec: Floats,
    options: Floats,
    n_guarded: int,
    flats: Floats,
    bounds: NDArray[np.intp],
    X: Floats,
    y: Floats,
    extras: Floats,
    batch_size: int,
    out: Floats,
    alarms: Floats,
    extended: Extended,
) -> tuple[int, int, int]:
    spare = np.empty(flats.shape[1])
    zero = len(spare) * 0  # a literal would have `run` compiled once more
    for i in range(len(flats)):
        rows = slice(bounds[i], bounds[i + 1])
        start = flats[i] if mode == PREDICT or batch_size == 1 else spare
        status, row, k = run(
            mode, cells, work, spec, options, n_guarded, flats[i], start, X[rows], y[rows],
            extras[rows], zero, batch_size, out[:0], zero, out[rows], alarms, extended,
        )  # fmt: skip
        if status >= ALL_FAILED:
            return status, bounds[i] + row, k
    return 0, 0, 0
