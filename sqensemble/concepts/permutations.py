"""Rankings and assignments: one expert from each row and each column of a square grid."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from sqensemble._support._compile import Floats
from sqensemble.concepts._base import ConceptClass, Pool, listed
from sqensemble.concepts._hull import Concepts, Hull, unit_scale
from sqensemble.concepts._linear import EqualityHull


class Permutations(ConceptClass):
    """One expert from each row and each column of a square grid.

    For a ranking, the expert in row i and column j stands for "item i takes place j".

    Parameters
    ----------
    cells : list of lists, optional
        The grid of experts, by name or position, of at most 40 rows. By default the pool of n²
        experts fills it row by row.

    Examples
    --------
    >>> from sqensemble.rules import ComponentIProd
    >>> learner = ComponentIProd(Permutations()).start(9)
    >>> _ = learner.run([[5, 1, 5, 5, 2, 3, 1, 5, 5]] * 20)
    >>> learner.favourite().reshape(3, 3).argmax(axis=1).tolist()  # each item's place
    [1, 2, 0]
    """

    def __init__(self, cells: Sequence[Sequence[str | int]] | None = None) -> None:
        self.cells = cells

    def _hull(self, pool: Pool) -> Hull:
        n = math.isqrt(pool.size)
        if n * n != pool.size:
            raise ValueError(
                "Permutations needs an expert for each of n items in each of n places, so a "
                f"square number such as {n * n} or {(n + 1) ** 2}; the pool has {pool.size}."
            )
        pool.limit(n, 40, "rows")
        if self.cells is None:
            return BirkhoffHull(np.arange(pool.size).reshape(n, n))
        rows = [listed("Each row of cells", row) for row in listed("cells", self.cells)]
        if (lengths := [len(row) for row in rows]) != [n] * n:
            raise ValueError(
                f"cells must be {n} rows of {n} experts for this pool; got rows of {lengths}."
            )
        positions = pool.cover([expert for row in rows for expert in row], "cell")
        return BirkhoffHull(np.reshape(positions, (n, n)))


class BirkhoffHull(EqualityHull):
    """The doubly stochastic matrices; `cells` holds each entry's position in the pool."""

    def __init__(self, cells: NDArray[np.intp]) -> None:
        self.cells = cells
        lines = np.vstack([cells, cells.T])
        matrix = np.zeros((len(lines), cells.size))
        np.put_along_axis(matrix, lines, 1.0, axis=1)
        super().__init__(matrix, np.ones(len(lines)))

    def best(self, losses: Floats) -> Concepts:
        concept = np.zeros(self.size, dtype=np.int8)
        concept[self.cells[linear_sum_assignment(unit_scale(losses)[self.cells])]] = 1
        return concept
