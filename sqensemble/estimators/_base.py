"""What the scikit-learn estimators share."""

from sqensemble.ensemble._fitted import Fitted
from sqensemble.report._reporting import Reporting


class SklearnEnsemble(Fitted, Reporting):
    """An estimator for one stream."""

    n_features_in_: int

    def _check_width(self, found: int, hint: str = "") -> None:
        if found != self.n_features_in_:
            raise ValueError(
                f"X has {found} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input{hint}."
            )
