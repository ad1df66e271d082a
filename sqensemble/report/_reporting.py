"""The methods that give an ensemble of one stream its table and its figure."""

from typing import Any

from sqensemble.ensemble._transaction import reads_model
from sqensemble.report._notebook import InNotebook
from sqensemble.report._overview import overview
from sqensemble.report._summary import Summary


class Reporting(InNotebook):
    @reads_model
    def summary(self) -> Summary:
        """Compare each expert with the ensemble, the plain average and the plain median.

        The losses are of the predictions that were made before their outcomes were known.

        Returns
        -------
        sqensemble.report.Summary
            Print it for the weights, the losses and a verdict in words, or call its `to_frame`.
            Further learning does not change it.
        """
        return Summary(self._started())

    @reads_model
    def plot(self) -> Any:
        """Draw the forecasts, the weights, the losses and the regret.

        Further plots follow where they apply: a classifier's loss by class and its reliability,
        the coverage of intervals, the weights by context, and who ran when under a budget. The
        displays in `sqensemble.report` draw single plots.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure.

        Raises
        ------
        ValueError
            If nothing has been learned yet, or the ensemble was made with `history=None`.
        ImportError
            If matplotlib is not installed.
        """
        return overview(self)
