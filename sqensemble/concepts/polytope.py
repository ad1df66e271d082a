"""The subsets that meet some linear constraints."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linprog
from scipy.sparse import issparse

from sqensemble._support._checks import as_floats
from sqensemble._support._compile import Floats
from sqensemble.concepts._base import ConceptClass, Pool, brief, listed
from sqensemble.concepts._hull import SLACK, Concepts, Hull, unit_scale
from sqensemble.concepts._linear import LinearHull
from sqensemble.concepts._nearest import mixture

_PROBES = 16
_HIGHS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Polytope(ConceptClass):
    """The 0/1 vectors c with A_ub·c ≤ b_ub and A_eq·c = b_eq.

    Every vertex of the constraints, within the unit cube, must be 0/1. Counts over nested groups
    and "a only with b" are such cases; a budget of unequal costs is not. Some vertices are
    checked at the start, and every other when it is met. An expert that no row names is free.

    Parameters
    ----------
    A_ub : matrix or list of rows, optional
        The inequalities. A row holds a coefficient for each expert, or is a dict from experts, by
        name or position, to their non-zero coefficients. At most 200 rows in all, and 200 experts.
    b_ub : list of float, optional
        The upper bound of each inequality.
    A_eq : matrix or list of rows, optional
        The equations, written like the inequalities.
    b_eq : list of float, optional
        The right-hand side of each equation.

    Examples
    --------
    "stack" only together with "ridge", and at most one of "ridge" and "knn":

    >>> from sqensemble.rules import ComponentIProd
    >>> rules = Polytope([{"stack": 1, "ridge": -1}, {"ridge": 1, "knn": 1}], b_ub=[0, 1])
    >>> learner = ComponentIProd(rules).start(3, names=["ridge", "knn", "stack"])
    >>> _ = learner.run([[0.1, -0.2, -0.9]] * 20)
    >>> learner.favourite().tolist()
    [1, 0, 1]
    """

    def __init__(
        self,
        A_ub: Any = None,
        b_ub: ArrayLike | None = None,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
    ) -> None:
        self.A_ub = A_ub
        self.b_ub = b_ub
        self.A_eq = A_eq
        self.b_eq = b_eq

    def _hull(self, pool: Pool) -> Hull:
        pool.limit(pool.size, 200, "experts")
        equal = _constraints("eq", self.A_eq, self.b_eq, pool)
        system = np.vstack([equal, _constraints("ub", self.A_ub, self.b_ub, pool)])
        pool.limit(len(system), 200, "constraints")
        hull = ProgramHull(system[:, :-1].copy(), system[:, -1].copy(), len(equal))
        # Fractional vertices lie where constraints bind, so the probes push against some of them.
        rng = np.random.default_rng(0)
        for _ in range(_PROBES):
            push = rng.exponential(size=len(system)) ** 2 @ hull.matrix
            hull.best(rng.normal(scale=0.3, size=pool.size) - unit_scale(push))
        return hull


def _constraints(kind: str, rows: Any, limits: ArrayLike | None, pool: Pool) -> Floats:
    """Return the rows [A | b], each scaled to a largest coefficient of 1."""
    name = f"A_{kind}"
    rows = [] if rows is None else listed(name, rows.toarray() if issparse(rows) else rows)
    sides = as_floats(f"b_{kind}", [] if limits is None else limits).ravel()
    if len(sides) != len(rows):
        raise ValueError(
            f"b_{kind} must have a number for each of the {len(rows)} rows of {name}; "
            f"got {len(sides)}."
        )
    system = np.column_stack([np.zeros((len(rows), pool.size)), sides])
    for line, row in zip(system, rows, strict=True):
        if isinstance(row, Mapping):
            np.add.at(line, list(map(pool.position, row)), as_floats(name, list(row.values())))
        elif np.shape(row) == (pool.size,):
            line[:-1] = as_floats(name, row)
        else:
            raise ValueError(
                f"Each row of {name} must be a dict, or have a coefficient for each of the "
                f"{pool.size} experts; got {row!r}."
            )
        if not np.isfinite(line).all():
            raise ValueError(f"{name} and b_{kind} must be finite; got NaN or infinity.")
        line /= np.abs(line[:-1]).max() or 1.0
    return system


class ProgramHull(LinearHull):
    """A polytope whose best concept is the solution of a linear program."""

    def best(self, losses: Floats) -> Concepts:
        n, matrix, limits = self.n_equal, self.matrix, self.limits
        constraints = matrix[n:], limits[n:], matrix[:n], limits[:n]
        # The simplex method ends at a vertex even where several are best.
        result = linprog(unit_scale(losses), *constraints, (0, 1), "highs-ds", options=_HIGHS)
        if result.status == 2:
            raise ValueError(
                "The constraints of Polytope are infeasible: no usage in [0, 1] meets them all. "
                "Remove or relax one."
            )
        if not result.success:
            raise ValueError(f"The constraints of Polytope could not be solved: {result.message}")
        concept = np.rint(result.x)
        if len(split := np.flatnonzero(np.abs(result.x - concept) > SLACK).tolist()):
            raise ValueError(
                "The constraints of Polytope have a fractional vertex, where the experts at "
                f"positions {brief(split)} are used {brief(result.x[split].round(3).tolist())}, "
                "so they do not describe a hull of subsets. List the allowed subsets with "
                "Explicit, or give Custom a function that solves the integer program."
            )
        return concept.astype(np.int8)

    def decompose(self, usage: Floats) -> tuple[Concepts, Floats]:
        return mixture(self.best, usage)
