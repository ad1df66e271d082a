"""The solver behind fits to rows without an order.

It finds weights w ≥ 0 for the mixture m = Σ wₖ·xₖ / Σ wₖ, with both sums over the members that are
awake in the row. If asked, it also finds a line per output: m + level + scale·(m − centre).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from sqensemble._support._checks import LARGEST
from sqensemble._support._compile import Floats
from sqensemble.mixing._rounds import Rounds
from sqensemble.mixing.correction._batch_losses import BatchLoss

_LEAST = 1e-9  # of its starting weight: the least that a member keeps
_OPTIONS = {"ftol": 1e-13, "gtol": 1e-10, "maxiter": 200, "maxfun": 400}


class Solution(NamedTuple):
    weights: Floats  # per member
    centres: Floats  # these three per output
    levels: Floats
    scales: Floats


def awake_in(forecasts: Floats) -> NDArray[np.bool_]:
    """Mark, for each row, the members that neither sleep nor have failed."""
    return np.asarray((np.abs(forecasts) <= LARGEST).all(axis=1))


def least_loss(
    rounds: Rounds, loss: BatchLoss, with_line: bool, prior_rows: Floats | float = 0.0
) -> Solution:
    """Minimize the weighted loss. Each row has a member awake, and each member is awake somewhere.

    `prior_rows` is, per member, a number of imagined rows whose loss is −log of its weight.
    """
    problem = _Problem(rounds, loss, prior_rows)
    n_outputs, n_members = rounds.forecasts.shape[1:]
    start = np.concatenate([np.ones(n_members), np.zeros(2 * n_outputs)])
    line_bounds = (None, None) if with_line else (0.0, 0.0)
    bounds = [(_LEAST, None)] * n_members + [line_bounds] * (2 * n_outputs)
    unit = abs(problem.loss_and_gradient(start)[0]) or 1.0

    def objective(variables: Floats) -> tuple[float, Floats]:
        total, gradient = problem.loss_and_gradient(variables)
        return total / unit, gradient / unit

    best = optimize.minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_OPTIONS
    )
    solution = problem.solution_at(best.x)
    return solution._replace(weights=solution.weights / solution.weights.sum())


class _Problem:
    """The variables are the weights, levels and scales, each in a unit that suits the data.

    So the solver takes the same steps in any units, and a wild member costs it no accuracy.
    """

    def __init__(self, rounds: Rounds, loss: BatchLoss, prior_rows: Floats | float) -> None:
        self.loss = loss
        self.prior_shares = np.ones(rounds.forecasts.shape[2]) * prior_rows / len(rounds.outcomes)
        self.outcomes = rounds.outcomes
        self.shares = rounds.weights / rounds.weights.sum()
        self.awake = awake_in(rounds.forecasts)
        self.forecasts = np.where(self.awake[:, None], rounds.forecasts, 0.0)

        # A member's unit of weight is inverse to the usual size of its errors.
        errors = np.abs(self.forecasts - self.outcomes[:, :, None]).mean(axis=1)
        sizes = self.shares @ (errors * self.awake) / (self.shares @ self.awake)
        least = sizes[sizes > 0].min() if sizes.any() else 1.0
        self.weight_units = least / np.maximum(sizes, _LEAST * least)
        self.weight_units /= self.weight_units.max()

        mixture = self.forecasts @ self.weight_units / (self.awake @ self.weight_units)[:, None]
        self.centres = self.shares @ mixture
        self.level_units = self.shares @ np.abs(mixture - self.outcomes)
        spreads = self.shares @ np.abs(mixture - self.centres)
        self.scale_units = np.divide(
            self.level_units,
            spreads,
            out=np.zeros_like(spreads),
            where=spreads > _LEAST * np.abs(self.centres),  # a constant has no scale to correct
        )

    def solution_at(self, variables: Floats) -> Solution:
        n_members = len(self.weight_units)
        levels, scales = np.split(variables[n_members:], 2)
        return Solution(
            self.weight_units * variables[:n_members],
            self.centres,
            self.level_units * levels,
            self.scale_units * scales,
        )

    def loss_and_gradient(self, variables: Floats) -> tuple[float, Floats]:
        weights, centres, levels, scales = self.solution_at(variables)
        masses = (self.awake @ weights)[:, None]
        mixture = self.forecasts @ weights / masses
        losses, slopes = self.loss(self.outcomes, mixture + levels + scales * (mixture - centres))
        slopes = slopes * self.shares[:, None]

        # ∂m/∂wₖ = (xₖ − m) / Σ w, in the rows where member k is awake.
        pulls = slopes * (1 + scales) / masses
        by_weight = np.tensordot(pulls, self.forecasts, 2)
        by_weight -= (pulls * mixture).sum(axis=1) @ self.awake
        by_weight += self.prior_shares.sum() / weights.sum() - self.prior_shares / weights
        by_level = slopes.sum(axis=0)
        by_scale = (slopes * (mixture - centres)).sum(axis=0)
        gradient = [
            self.weight_units * by_weight,
            self.level_units * by_level,
            self.scale_units * by_scale,
        ]
        penalty = -self.prior_shares @ np.log(weights / weights.sum())
        return float(self.shares @ losses + penalty), np.concatenate(gradient)
