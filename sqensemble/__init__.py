"""Online ensembles that learn how much to trust each model."""

from sqensemble._compat._readers import open_older_formats
from sqensemble._support._messages import announce_compiling
from sqensemble.estimators.aggregator import SquintAggregator
from sqensemble.estimators.classifier import SquintClassifier
from sqensemble.estimators.probabilities import ProbabilityAggregator
from sqensemble.estimators.regressor import SquintRegressor
from sqensemble.experts._failures import ExpertFailureWarning
from sqensemble.panel.aggregator import PanelAggregator

open_older_formats()
announce_compiling()

__all__ = [
    "ExpertFailureWarning",
    "PanelAggregator",
    "ProbabilityAggregator",
    "SquintAggregator",
    "SquintClassifier",
    "SquintRegressor",
]
