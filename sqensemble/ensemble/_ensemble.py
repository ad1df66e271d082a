"""What the scikit-learn and the river ensembles have in common."""

from typing import Any

from sqensemble._support._compile import Floats
from sqensemble.ensemble._transaction import Transactional, reads_model
from sqensemble.mixing._settings import followed_prior


class Ensemble(Transactional):
    """Shows what an ensemble has learned."""

    rule: Any
    prior: Any
    # For a model that was saved before it had these arguments.
    level: Any = None
    max_pending = 100_000
    debias = False
    context: Any = None

    def _started(self) -> Any:
        """Return the engine: that of one stream, or of a forecaster."""
        raise NotImplementedError

    @property
    @reads_model
    def weights_(self) -> Floats:
        """Each expert's weight in the order of the pool, if all are awake in the next round.

        An expert that failed or was damped in the last round that it took part in is shown so.
        """
        return self._started().weights

    @property
    @reads_model
    def named_weights_(self) -> dict[str, float]:
        """The same weights by name."""
        return dict(zip(self._started().names, self.weights_.tolist(), strict=True))

    @property
    @reads_model
    def selected_(self) -> list[str]:
        """The names of the experts that the next prediction uses."""
        engine = self._started()
        return [name for name, asked in zip(engine.names, engine.asked, strict=True) if asked]

    @property
    @reads_model
    def failures_(self) -> dict[str, int]:
        """Per expert, the rows that it failed to predict or to learn while the ensemble learned."""
        return self._started().failures()

    @property
    @reads_model
    def n_pending_(self) -> int:
        """The number of issued predictions that wait for their outcomes."""
        return len(self._started().pending)

    def _follow_prior(self, old_names: list[str], names: list[str]) -> None:
        """Keep the `prior` argument in step with a changed pool, so that clones still work."""
        self.prior = followed_prior(self.prior, old_names, names)
