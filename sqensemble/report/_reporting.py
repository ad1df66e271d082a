"""The methods that give an ensemble of one stream its table and its figure."""

from typing import Any

from sqensemble.ensemble._ensemble import Ensemble
from sqensemble.ensemble._transaction import reads_model
from sqensemble.report._overview import overview
from sqensemble.report._summary import Summary


class Reporting(Ensemble):
    @reads_model
    def summary(self) -> Summary:
        """Return a table of the experts beside the ensemble and the plain average."""
        return Summary(self._started())

    @reads_model
    def plot(self) -> Any:
        """Draw the forecasts, the weights, the losses and the regret. Return the figure."""
        return overview(self)
