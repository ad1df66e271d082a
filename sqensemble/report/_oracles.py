"""The best that could have been done with a table of forecasts, chosen in hindsight."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._checks import LARGEST, as_floats, check_choice, check_count
from sqensemble._support._compile import Floats
from sqensemble.mixing._losses import SQUARED
from sqensemble.mixing._settings import Settings
from sqensemble.report import _search
from sqensemble.tables._forecasts import read_forecasts
from sqensemble.tables._outcomes import read_outcomes
from sqensemble.tables._review import check_pairing

_MOST_STEPS = 10**10  # of an exact search: some tens of seconds
_MOST_CELLS = 10**8  # that the search for a sequence keeps: 800 MB


@dataclass(frozen=True, eq=False)
class Oracle:
    """A choice made in hindsight, as `best_convex` and the other oracles return it.

    Attributes
    ----------
    loss : float
        Its mean loss on the scored rows.
    weights : dict
        The experts that it uses, with their weights; for a sequence, their shares of those rows.
    predictions : array
        Its prediction for each row; NaN where the row is not scored.
    rows : boolean array
        The scored rows: those with an outcome and with every forecast.
    path : list of (row, name)
        For a sequence, the row from which it follows each expert.

    Examples
    --------
    >>> oracle = best_expert([[1, 3], [2, 5]], [3, 4])
    >>> oracle.loss, oracle.predictions.tolist()
    (0.5, [3.0, 5.0])
    """

    loss: float
    weights: dict[str, float]
    predictions: Floats = field(repr=False)
    rows: NDArray[np.bool_] = field(repr=False)
    path: list[tuple[int, str]] = field(default_factory=list, repr=False)


class _Problem:
    def __init__(self, X: Any, y: Any, loss: str, quantile: float) -> None:
        check_choice("loss", loss, ("squared", "absolute", "pinball"))
        checked = Settings(loss=loss, quantile=quantile).checked_loss(is_classes=False)
        self.loss = checked.kind, checked.parameter
        table, names = read_forecasts(X)
        check_pairing(X, y=y)
        forecasts, outcomes = as_floats("X", table[:]), read_outcomes(y, len(table), missing=True)
        self.names = names or [f"x{k}" for k in range(table.shape[1])]
        present = np.abs(forecasts) <= LARGEST
        self.rows = present.all(axis=1) & ~np.isnan(outcomes)
        if not self.rows.any():
            raise ValueError(
                "No row has an outcome and every forecast. Drop the columns with the most gaps, "
                f"such as {self.names[present.sum(axis=0).argmin()]!r}."
            )
        self.forecasts, self.y = forecasts[self.rows], outcomes[self.rows]
        self.errors = self.forecasts - self.y[:, None]

    def losses(self, errors: Floats) -> Floats:
        return _search.losses_of(*self.loss, errors.ravel()).reshape(errors.shape)

    def oracle(self, weights: Floats, scored: Floats | None = None, **rest: Any) -> Oracle:
        scored = self.forecasts @ weights if scored is None else scored
        predictions = np.full(len(self.rows), np.nan)
        predictions[self.rows] = scored
        used = {name: w for name, w in zip(self.names, weights.tolist(), strict=True) if w}
        return Oracle(
            float(self.losses(scored - self.y).mean()), used, predictions, self.rows, **rest
        )


def best_expert(X: Any, y: Any, *, loss: str = "squared", quantile: float = 0.5) -> Oracle:
    """Return the column of X with the least loss.

    Parameters
    ----------
    X : array or frame of shape (rows, experts)
        The forecasts. Only rows with an outcome and every forecast are scored.
    y : array of shape (rows,)
        The outcomes.
    loss : {"squared", "absolute", "pinball"}, default="squared"
        The loss whose mean is made least.
    quantile : float, default=0.5
        The level of the pinball loss.

    Returns
    -------
    Oracle
        Its `weights` have that one column.

    Examples
    --------
    >>> best_expert([[1, 3], [2, 5]], [3, 4])
    Oracle(loss=0.5, weights={'x1': 1.0})
    """
    return best_subset(X, y, 1, loss=loss, quantile=quantile)


def best_convex(X: Any, y: Any, *, loss: str = "squared", quantile: float = 0.5) -> Oracle:
    """Return the best fixed weights that are not negative and sum to one.

    Parameters
    ----------
    X : array or frame of shape (rows, experts)
        The forecasts. Only rows with an outcome and every forecast are scored.
    y : array of shape (rows,)
        The outcomes.
    loss : {"squared", "absolute", "pinball"}, default="squared"
        The loss whose mean is made least.
    quantile : float, default=0.5
        The level of the pinball loss.

    Returns
    -------
    Oracle
        Its `weights` have the columns that it uses.

    Examples
    --------
    >>> round(best_convex([[0, 4], [1, 5]], [1, 2]).weights["x0"], 2)
    0.75
    """
    problem = _Problem(X, y, loss, quantile)
    return problem.oracle(_search.convex_weights(*problem.loss, problem.errors))


def best_subset(
    X: Any, y: Any, size: int, *, loss: str = "squared", quantile: float = 0.5
) -> Oracle:
    """Return the best plain average of `size` columns. It tries them all, or refuses.

    Parameters
    ----------
    X : array or frame of shape (rows, experts)
        The forecasts. Only rows with an outcome and every forecast are scored.
    y : array of shape (rows,)
        The outcomes.
    size : int
        The number of columns to average.
    loss : {"squared", "absolute", "pinball"}, default="squared"
        The loss whose mean is made least.
    quantile : float, default=0.5
        The level of the pinball loss.

    Returns
    -------
    Oracle
        Its `weights` have those columns.

    Examples
    --------
    >>> best_subset([[0, 2, 9], [1, 3, 9]], [1, 2], size=2)
    Oracle(loss=0.0, weights={'x0': 0.5, 'x1': 0.5})
    """
    problem, size = _Problem(X, y, loss, quantile), check_count("size", size)
    errors, n_experts = problem.errors, len(problem.names)
    if size > n_experts:
        raise ValueError(f"size must be at most the number of experts, {n_experts}; got {size}.")
    if problem.loss[0] == SQUARED and size > 2:
        errors = _search.compressed(errors)
    if math.comb(n_experts + 1, size) * len(errors) > _MOST_STEPS:
        raise ValueError(
            f"There are too many subsets of {size} among {n_experts} experts to try them all. "
            "Lower size, or keep only the columns that best_convex uses."
        )
    weights = np.zeros(n_experts)
    weights[_search.subset(*problem.loss, errors.T.copy(), size)] = 1 / size
    return problem.oracle(weights)


def best_switching(
    X: Any, y: Any, switches: int, *, loss: str = "squared", quantile: float = 0.5
) -> Oracle:
    """Return the best sequence of single experts that switches at most so many times.

    Parameters
    ----------
    X : array or frame of shape (rows, experts)
        The forecasts. Only rows with an outcome and every forecast are scored.
    y : array of shape (rows,)
        The outcomes.
    switches : int
        How often it may change from one expert to another.
    loss : {"squared", "absolute", "pinball"}, default="squared"
        The loss whose mean is made least.
    quantile : float, default=0.5
        The level of the pinball loss.

    Returns
    -------
    Oracle
        Its `path` says from which row it follows each expert.

    Examples
    --------
    >>> best_switching([[1, 9], [2, 9], [9, 3]], [1, 2, 3], switches=1).path
    [(0, 'x0'), (2, 'x1')]
    """
    problem, switches = _Problem(X, y, loss, quantile), check_count("switches", switches, least=0)
    losses = problem.losses(problem.errors)
    experts = losses.argmin(axis=1)
    if np.count_nonzero(np.diff(experts)) > switches:
        if losses.size * switches > _MOST_STEPS or len(losses) * switches > _MOST_CELLS:
            raise ValueError(
                f"{switches:,} switches on a table of shape {losses.shape} are too many to search. "
                "Allow fewer, or use fewer rows."
            )
        experts = _search.sequence(losses, switches)
    rows = np.flatnonzero(problem.rows)
    starts = np.flatnonzero(np.diff(experts, prepend=-1))
    return problem.oracle(
        np.bincount(experts, minlength=len(problem.names)) / len(experts),
        problem.forecasts[np.arange(len(experts)), experts],
        path=[(int(rows[t]), problem.names[experts[t]]) for t in starts],
    )
