"""The figure that `plot()` draws."""

from typing import Any

from sqensemble.report._display import pyplot
from sqensemble.report._forecast import ForecastDisplay
from sqensemble.report._loss import LossDisplay
from sqensemble.report._regret import RegretDisplay
from sqensemble.report._weights import UsageDisplay, WeightsDisplay


def overview(ensemble: Any) -> Any:
    chooses = ensemble._started().combiner.selection is not None
    kinds = ForecastDisplay, UsageDisplay if chooses else WeightsDisplay, LossDisplay, RegretDisplay
    displays = [kind(ensemble) for kind in kinds]  # a refusal then leaves no empty figure behind
    figure, axes = pyplot().subplots(2, 2, figsize=(13, 7), layout="constrained")
    for display, ax in zip(displays, axes.flat, strict=True):
        display.plot(ax)
    return figure
