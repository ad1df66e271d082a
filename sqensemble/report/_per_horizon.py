"""What a forecaster shows of its weights, which differ from one step ahead to the next."""

from typing import Any

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Floats
from sqensemble.ensemble._ensemble import Ensemble
from sqensemble.ensemble._horizons import HorizonEngine
from sqensemble.ensemble._transaction import reads_model
from sqensemble.report._summary import Summary


class PerHorizon(Ensemble):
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
        """Return the members beside the ensemble and the plain average, so many steps ahead."""
        return Summary(self._started().at(check_count("horizon", horizon)))
