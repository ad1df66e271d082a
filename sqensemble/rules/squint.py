"""Squint: second-order quantile weights."""

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sqensemble._support._checks import check_choice, check_count, check_number
from sqensemble.rules._learner import Learner
from sqensemble.rules._state import Rule, check_prior, new_rule

_ETA_PRIORS = ("improper", "conjugate", "cv")


class Squint(BaseEstimator):
    """Weights from each expert's regret R and variance V, at every learning rate η at once.

    Expert k gets a weight proportional to its prior times the mean of η·exp(ηR − η²V) under a
    prior on η in [0, ½].

    Parameters
    ----------
    eta_prior : {"improper", "conjugate", "cv"}, default="improper"
        The density of η: 1/η, exp(aη − bη²), or ln 2 / (η ln²η). The first has a closed form;
        the others need quadrature, which is far slower.
    loss_range : float, optional
        Declares that losses lie in [0, loss_range]; any other loss is then an error. By default
        the range is learned, and the units of the loss do not matter.
    memory : float, optional
        Forget the past with this time constant, in rounds. No theorem covers a finite memory.
    a, b : float, default=0
        The conjugate prior's parameters, of any sign. The other priors ignore them.

    Examples
    --------
    >>> import numpy as np
    >>> from river import datasets
    >>> agencies = ["gallup", "ipsos", "morning_consult", "rasmussen", "you_gov"]
    >>> errors = np.array([[abs(x[a] - y) for a in agencies] for x, y in datasets.TrumpApproval()])
    >>> learner = Squint().start(n_experts=5)
    >>> played = learner.run(errors)
    >>> agencies[learner.weights.argmax()]
    'you_gov'
    >>> bool(learner.regret[4] <= learner.bound([4]))
    True

    References
    ----------
    Koolen and van Erven, "Second-order Quantile Methods for Experts and Combinatorial Games",
    COLT 2015.
    """

    def __init__(
        self,
        eta_prior: str = "improper",
        loss_range: float | None = None,
        *,
        memory: float | None = None,
        a: float = 0.0,
        b: float = 0.0,
    ) -> None:
        self.eta_prior = eta_prior
        self.loss_range = loss_range
        self.memory = memory
        self.a = a
        self.b = b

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
        check_choice("eta_prior", self.eta_prior, _ETA_PRIORS)
        if self.loss_range is not None:
            check_number("loss_range", self.loss_range, above=0)
        if self.memory not in (None, float("inf")):
            check_number("memory", self.memory, above=1)
        a, b = check_number("a", self.a, -1e12, 1e12), check_number("b", self.b, -1e12, 1e12)
        if self.eta_prior != "conjugate":
            a = b = 0.0
        return new_rule(self.eta_prior, loss_range=self.loss_range, memory=self.memory, a=a, b=b)
