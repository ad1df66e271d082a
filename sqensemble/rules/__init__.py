"""The paper's rules: loss vectors in, weights out."""

from sqensemble.rules.component_iprod import ComponentIProd
from sqensemble.rules.iprod import IProd
from sqensemble.rules.squint import Squint

__all__ = ["ComponentIProd", "IProd", "Squint"]
