"""Concept classes: the subsets of a pool that `ComponentIProd` may choose."""

from sqensemble.concepts.subsets import Quotas, Subsets

__all__ = ["Quotas", "Subsets"]
