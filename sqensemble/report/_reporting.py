"""The methods that give an ensemble of one stream its table and its figure."""

from typing import Any

from sqensemble.ensemble._ensemble import Ensemble
from sqensemble.report._overview import overview
from sqensemble.report._summary import Summary


class Reporting(Ensemble):
    def summary(self) -> Summary:
        """Return a table of the experts beside the ensemble and the plain average."""
        return Summary(self._started())

    def plot(self) -> Any:
        """Draw the forecasts, the weights, the losses and the regret. Return the figure."""
        return overview(self)
