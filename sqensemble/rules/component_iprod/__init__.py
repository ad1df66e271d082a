"""Component iProd: the paper's rule for subsets of experts."""

from sqensemble.rules.component_iprod._rule import ComponentIProd

ComponentIProd.__module__ = __name__  # pickles name the public path

__all__ = ["ComponentIProd"]
