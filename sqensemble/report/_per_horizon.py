"""What a forecaster shows of its weights, which differ from one step ahead to the next."""

from typing import Any

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble.ensemble._horizons import HorizonEngine
from sqensemble.ensemble._transaction import reads_model
from sqensemble.report._notebook import InNotebook
from sqensemble.report._summary import Summary


class PerHorizon(InNotebook):
    def _started(self) -> HorizonEngine:
        raise NotImplementedError

    @property
    @reads_model
    def weights_(self) -> Floats:
        """A row per step ahead, and a column per member. Later steps use the last row."""
        return self._started().weights

    @property
    @reads_model
    def named_weights_(self) -> dict[str, Any]:
        """The same columns by name."""
        return dict(zip(self._started().names, self.weights_.T.tolist(), strict=True))

    @property
    @reads_model
    def n_pending_(self) -> int:
        """The number of forecasts, one per origin and step, that wait for their outcomes."""
        return self._started().n_pending

    @reads_model
    def summary(self, horizon: int = 1) -> Summary:
        """Compare each member with the ensemble, the plain average and the plain median.

        Parameters
        ----------
        horizon : int, default=1
            The number of steps ahead. Each has weights and losses of its own.

        Returns
        -------
        sqensemble.report.Summary
            Print it for the weights, the losses and a verdict in words, or call its `to_frame`.
        """
        return Summary(self._started().at(check_count("horizon", horizon)))
