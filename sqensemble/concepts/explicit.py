"""Classes that the user spells out: as a list of subsets, or as a best-concept function."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sqensemble._support._compile import Floats
from sqensemble.concepts._base import ConceptClass, Pool, listed
from sqensemble.concepts._hull import Concepts, Hull, unit_scale
from sqensemble.concepts._oracle import OracleHull


class Explicit(ConceptClass):
    """One of a list of allowed subsets. An expert that is in none of them is never chosen.

    Parameters
    ----------
    subsets : list
        Each is a collection of experts by name or position, or a boolean mask over the pool.
        At most 10,000 subsets, of a pool of at most 100.

    Examples
    --------
    >>> from sqensemble.rules import ComponentIProd
    >>> teams = Explicit([["forest"], ["ridge", "knn"], ["ridge", "forest"]])
    >>> learner = ComponentIProd(teams).start(3, names=["ridge", "knn", "forest"])
    >>> _ = learner.run([[0.1, 0.2, 0.9]] * 20)
    >>> learner.favourite().tolist()
    [1, 1, 0]
    """

    def __init__(self, subsets: Collection[Collection[Any]]) -> None:
        self.subsets = subsets

    def _hull(self, pool: Pool) -> Hull:
        subsets = listed("subsets", self.subsets)
        pool.limit(pool.size, 100, "experts")
        pool.limit(len(subsets), 10_000, "subsets")
        concepts = np.zeros((len(subsets), pool.size))
        for concept, subset in zip(concepts, subsets, strict=True):
            experts = listed("Each of the subsets", subset)
            if len(experts) == pool.size and all(isinstance(e, bool | np.bool_) for e in experts):
                concept[:] = experts
                continue
            concept[[pool.position(expert) for expert in experts]] = 1.0
            if concept.sum() < len(experts):
                raise ValueError(
                    f"The subset {subset!r} has an expert twice. List each once; if this is a "
                    "row of zeros and ones, give it as booleans."
                )
        if not concepts.any():
            raise ValueError("Explicit needs at least one subset with an expert in it.")
        if pool.size == 2 and len(concepts) > 1 and concepts.all():  # [[1, 0], [0, 1]]
            raise ValueError(
                "Read as positions, every subset is the whole pool. Give rows of zeros and ones "
                "as booleans."
            )
        return ListHull(concepts)


class ListHull(OracleHull):
    """The hull of the rows of a matrix."""

    def __init__(self, concepts: Floats) -> None:
        self.concepts, self.size = concepts, concepts.shape[1]

    def best(self, losses: Floats) -> Concepts:
        return self.concepts[np.argmin(self.concepts @ unit_scale(losses))].astype(np.int8)


class Custom(ConceptClass):
    """Your own class, given by a function that finds its best concept.

    Parameters
    ----------
    best : callable
        Takes a loss for each expert, of either sign, and returns a 0/1 vector of the class with
        the least total loss. It must be exact and deterministic. For the learner to be pickled,
        it must be defined at the top level of a module. The pool has at most 100 experts.

    Examples
    --------
    >>> import numpy as np
    >>> from sqensemble.rules import ComponentIProd
    >>> def best_prefix(losses):
    ...     return np.arange(len(losses)) <= np.cumsum(losses).argmin()
    >>> learner = ComponentIProd(Custom(best_prefix)).start(4)
    >>> _ = learner.run([[-0.5, 0.2, -0.9, 0.4]] * 20)
    >>> learner.favourite().tolist()
    [1, 1, 1, 0]
    """

    def __init__(self, best: Callable[[Floats], ArrayLike]) -> None:
        self.best = best

    def _hull(self, pool: Pool) -> Hull:
        if not callable(self.best):
            raise ValueError(
                f"best must be a function from losses to a concept; got {self.best!r}."
            )
        pool.limit(pool.size, 100, "experts")
        return FunctionHull(self.best, pool.size)


class FunctionHull(OracleHull):
    """The hull of whatever a function returns."""

    def __init__(self, function: Callable[[Floats], ArrayLike], size: int) -> None:
        self.function, self.size = function, size

    def best(self, losses: Floats) -> Concepts:
        concept = np.asarray(self.function(unit_scale(losses)))
        if concept.shape != (self.size,) or not np.all((concept == 0) | (concept == 1)):
            raise ValueError(
                f"The best-concept function must return a 0 or a 1 for each of the {self.size} "
                f"experts; got {concept!r}."
            )
        return concept.astype(np.int8)
