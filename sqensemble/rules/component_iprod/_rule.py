"""Component iProd: the rule for choosing a structured subset of the experts."""

from collections.abc import Sequence

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from sqensemble._support._checks import check_count, check_number
from sqensemble.concepts._base import ConceptClass
from sqensemble.rules.component_iprod._learner import ComponentLearner


class ComponentIProd(BaseEstimator):
    """Learn which subset of the experts has the least total loss, among those a class allows.

    The learner plays a usage: for each expert, the probability that it is in the subset.

    Parameters
    ----------
    concepts : concept class
        The allowed subsets, such as `Subsets(3)`; see `sqensemble.concepts`.
    horizon : int, optional
        The number of rounds, which sets the paper's grid of learning rates. Learning may go on
        past it. By default the rates are 2⁻¹, …, 2⁻¹⁶.
    loss_range : float, optional
        Losses lie in [−loss_range, loss_range]; 1.0 is the paper's algorithm. By default the
        range is learned, and the usage does not depend on the units of the loss.

    Examples
    --------
    >>> from sqensemble.concepts import Subsets
    >>> learner = ComponentIProd(Subsets(2), loss_range=1.0).start(4)
    >>> learner.weights.tolist()
    [0.5, 0.5, 0.5, 0.5]
    >>> played = learner.run([[0.9, -0.5, 0.5, -0.2]] * 100)
    >>> learner.weights.round(1).tolist()
    [0.0, 1.0, 0.0, 1.0]
    >>> best = learner.best_in_hindsight()
    >>> learner.regret_against(best) < learner.bound(best)
    True

    References
    ----------
    Koolen and van Erven, "Second-order Quantile Methods for Experts and Combinatorial Games",
    COLT 2015, Algorithm 1.
    """

    def __init__(
        self, concepts: ConceptClass, horizon: int | None = None, loss_range: float | None = None
    ) -> None:
        self.concepts = concepts
        self.horizon = horizon
        self.loss_range = loss_range

    def start(
        self, n_experts: int, prior: ArrayLike | None = None, names: Sequence[str] | None = None
    ) -> ComponentLearner:
        """Make a learner for a pool.

        Parameters
        ----------
        n_experts : int
            The size of the pool.
        prior : array of shape (n_experts,), optional
            How likely each expert is to belong to the best subset, in [0, 1]. It need not be a
            usage. The default is the usage with the most entropy: m/K for `Subsets(m)`. Zero and
            one are taken as logits of ∓700.
        names : list of str, optional
            The names by which the concept class may refer to the experts.

        Returns
        -------
        ComponentLearner
            A learner that has seen nothing. The rule itself holds no state.
        """
        if not isinstance(self.concepts, ConceptClass):
            raise ValueError(
                "concepts must be a class from sqensemble.concepts, such as Subsets(3), or "
                f"Custom(best) around your own best-concept function; got {self.concepts!r}."
            )
        horizon, loss_range = self.horizon, self.loss_range
        horizon = None if horizon is None else check_count("horizon", horizon)
        loss_range = None if loss_range is None else check_number("loss_range", loss_range, 0.0)
        return ComponentLearner(self.concepts, horizon, loss_range, n_experts, prior, names)
