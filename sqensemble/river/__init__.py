"""The ensembles that follow river's protocol."""

from sqensemble.river.classifier import SquintClassifier
from sqensemble.river.forecaster import SquintForecaster
from sqensemble.river.regressor import SquintRegressor

__all__ = ["SquintClassifier", "SquintForecaster", "SquintRegressor"]
