"""iProd: integrated products over a grid of learning rates."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sqensemble._support._checks import as_floats, check_count, check_number
from sqensemble.rules._learner import Learner
from sqensemble.rules._state import Rule, check_prior, new_rule

# The paper's grid for a horizon of 2³¹ rounds. Its bound holds for longer streams too.
DEEP_GRID = 2.0 ** -np.arange(1, 33)


class IProd(BaseEstimator):
    """Squint's sibling, which keeps the products of 1 + ηr that Squint bounds from below.

    Parameters
    ----------
    etas : array-like, optional
        Learning rates in (0, ½], which get a uniform prior. By default ½, ¼, ..., 2⁻³².
    loss_range : float, optional
        Declares that losses lie in [0, loss_range]; any other loss is then an error. By default
        the range is learned.

    Examples
    --------
    >>> learner = IProd(etas=[0.5], loss_range=1.0).start(n_experts=2)
    >>> learner.update([0.0, 1.0])
    >>> learner.weights
    array([0.625, 0.375])

    References
    ----------
    Koolen and van Erven, "Second-order Quantile Methods for Experts and Combinatorial Games",
    COLT 2015.
    """

    def __init__(self, etas: ArrayLike | None = None, loss_range: float | None = None) -> None:
        self.etas = etas
        self.loss_range = loss_range

    def start(self, n_experts: int, prior: ArrayLike | None = None) -> Learner:
        """Make a learner for a pool.

        Parameters
        ----------
        n_experts : int
            The size of the pool.
        prior : array-like of shape (n_experts,), optional
            The weight of each expert at the start. It is normalized, and uniform by default.

        Returns
        -------
        Learner
            A learner that has seen nothing. The rule itself holds no state.
        """
        return Learner(self._rule(), check_prior(prior, check_count("n_experts", n_experts)))

    def _rule(self) -> Rule:
        etas = DEEP_GRID if self.etas is None else np.atleast_1d(as_floats("etas", self.etas))
        if etas.ndim != 1 or not etas.size or not np.all((etas > 0) & (etas <= 0.5)):
            raise ValueError(f"etas must list learning rates in (0, 0.5]; got {self.etas!r}.")
        if self.loss_range is not None:
            check_number("loss_range", self.loss_range, above=0)
        return new_rule("iprod", loss_range=self.loss_range, etas=etas.tolist())
