"""Online ensembles that learn how much to trust each model."""

from sqensemble.estimators.aggregator import SquintAggregator
from sqensemble.estimators.classifier import SquintClassifier
from sqensemble.estimators.panel import PanelAggregator
from sqensemble.estimators.regressor import SquintRegressor
from sqensemble.experts._failures import ExpertFailureWarning

__all__ = [
    "ExpertFailureWarning",
    "PanelAggregator",
    "SquintAggregator",
    "SquintClassifier",
    "SquintRegressor",
]
