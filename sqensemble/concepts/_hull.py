"""What the rule needs of a concept class, once the class is bound to a pool."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats

Concepts = NDArray[np.int8]

# How far outside the hull a usage may lie and still be taken for rounding.
SLACK = 1e-7
# The iterative projections first pull logits into [−CAP, CAP], which keeps their systems solvable
# however long an expert has lost. That raises Δ₂(v‖u) by less than e^−CAP = 1e-13 a component.
CAP = 30.0
# They stop this close to the hull, and give up after so many Newton steps.
TOLERANCE = 1e-11
STEPS = 1000


class Hull(ABC):
    """The convex hull of a class of 0/1 vectors with `size` components."""

    size: int
    # A hull may offer `project` and `best` as hooks, so that compiled code need not call Python.
    # `packed` is then their first argument. `GroupHull` does this.
    compiled: tuple[Callable[..., int], ...] = ()
    packed: Floats = np.empty(0)

    @abstractmethod
    def best(self, losses: Floats) -> Concepts:
        """Return a concept with the least total loss."""

    @abstractmethod
    def project(self, logits: Floats) -> None:
        """Move each row, in place, to the usage nearest in binary relative entropy."""

    @abstractmethod
    def decompose(self, usage: Floats) -> tuple[Concepts, Floats]:
        """Return concepts, one a row, and probabilities under which their mean is `usage`."""

    @abstractmethod
    def contains(self, usage: Floats) -> bool:
        """Tell whether a vector in the unit cube is a mixture of concepts."""

    def sample(self, usage: Floats, rng: np.random.Generator) -> Concepts:
        """Draw a concept whose expectation is `usage`."""
        concepts, probabilities = self.decompose(usage)
        return concepts[rng.choice(len(concepts), p=probabilities)]


def unit_scale(losses: Floats) -> Floats:
    """Scale to a largest magnitude of 1: sums cannot overflow, and solvers' tolerances fit."""
    return losses / (np.abs(losses).max() or 1.0)


def damping(change: Floats) -> Floats:
    """Return the share of a Newton step in the logits that is sure to lower the dual objective.

    The objective is Σ ln(1 + e^z) plus a convex term. Its curvature grows at most by e^M over a
    move of M in the largest logit, and minimizing that bound along the step gives ln(1 + M)/M.
    """
    largest = np.maximum(np.abs(change).max(axis=-1, keepdims=True), 1e-300)
    return np.log1p(largest) / largest


def unconverged(error: float) -> RuntimeError:
    """Return the error for a projection that ran out of steps."""
    return RuntimeError(
        f"The projection is still {error:.1e} from the hull after {STEPS} steps. Check that the "
        "constraints are well scaled, or that the best-concept function is exact."
    )
