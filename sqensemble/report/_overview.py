"""The figure that `plot()` draws."""

from typing import Any

from sqensemble.ensemble._engine import Engine
from sqensemble.report._activity import ActivityDisplay
from sqensemble.report._by_class import ByClass
from sqensemble.report._class_plots import ClassLossDisplay, ReliabilityDisplay
from sqensemble.report._contexts import ContextDisplay
from sqensemble.report._display import Display, figure_of
from sqensemble.report._forecast import ForecastDisplay
from sqensemble.report._intervals import CoverageDisplay, LatestIntervalsDisplay, issued_sample
from sqensemble.report._loss import LossDisplay
from sqensemble.report._regret import RegretDisplay
from sqensemble.report._weights import UsageDisplay, WeightsDisplay


def overview(ensemble: Any) -> Any:
    # Everything is read before the figure is made, so that a refusal leaves no empty one behind.
    displays = {name: kind(ensemble) for name, kind in _parts(ensemble._started()).items()}
    figure, axes = figure_of(list(displays))
    for name, display in displays.items():
        display.plot(axes[name])
    return figure


def _parts(engine: Engine) -> dict[str, type[Display]]:
    parts: dict[str, type[Display]] = {
        "forecast": ForecastDisplay,
        "weights": WeightsDisplay if engine.combiner.selection is None else UsageDisplay,
        "loss": LossDisplay,
        "regret": RegretDisplay,
    }
    if ByClass(engine).rarest_first:
        parts["classes"] = ClassLossDisplay
        parts["reliability"] = ReliabilityDisplay
    if issued_sample(engine) is not None:
        parts["intervals"] = LatestIntervalsDisplay
        parts["coverage"] = CoverageDisplay
    if engine.weights_by_context():
        parts["contexts"] = ContextDisplay
    if engine.activity is not None and engine.activity.n_rows:
        parts["activity"] = ActivityDisplay
    return parts
