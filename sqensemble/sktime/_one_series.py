"""What the ensemble learns of one variable of one instance."""

from typing import Any

import numpy as np
import pandas as pd

from sqensemble._support._compile import Floats, Integers
from sqensemble._support._saving import Saved
from sqensemble._support._undo import keep_attributes
from sqensemble.ensemble._horizons import HorizonEngine
from sqensemble.experts._failures import Failure
from sqensemble.mixing._rounds import Rounds
from sqensemble.report._per_horizon import PerHorizon
from sqensemble.sktime._series import cutoff_at, steps_of


class SeriesEnsemble(PerHorizon, tag="series ensemble"):
    """The weights and intervals of one series, whose members may serve other series too.

    `cutoff` is the time of the last row that the members were given, and `origin` that of the
    latest outcome. They differ after an update with earlier rows.
    """

    forecasters_: list[tuple[str, Any]]

    # It is saved under its forecaster's lock. A copy for its own would also copy the members.
    __reduce_ex__ = Saved.__reduce_ex__

    def __init__(self, engine: HorizonEngine) -> None:
        self.engine = engine
        self.cutoff: Any = None
        self.origin: Any = None

    def _started(self) -> HorizonEngine:
        return self.engine

    def __repr__(self) -> str:
        return f"SeriesEnsemble({self.engine.names})"

    def observe(self, times: pd.Index, outcomes: Floats, like: pd.Index) -> None:
        """Judge what was issued for these times. NaN only passes the time, and old rows count once.

        `like` is a cutoff with the frequency of the times.
        """
        keep_attributes(self)
        self.cutoff = cutoff_at(times, like)
        if self.origin is None:
            self.origin = self.cutoff
            return
        steps = steps_of(times, self.origin)
        is_new = steps > 0
        pauses = np.diff(steps[is_new], prepend=0)
        for outcome, elapsed in zip(outcomes[is_new], pauses, strict=True):
            self.engine.settle_next(outcome, int(elapsed))
        if is_new.any():
            self.origin = self.cutoff

    def awaits_forecast(self) -> bool:
        """Tell whether the members stand at the origin, and nothing was issued from there."""
        is_at_origin = self.cutoff is not None and self.cutoff.equals(self.origin)
        return is_at_origin and not self.engine.latest

    def issue(self, steps: Integers, forecasts: Floats, failures: list[Failure]) -> Rounds:
        """Combine a row of forecasts per step, and keep them for their outcomes to judge."""
        return self.engine.issue_steps(steps, forecasts, failures)

    def combine(self, steps: Integers, forecasts: Floats, failures: list[Failure]) -> Rounds:
        """Combine a row of forecasts per step, which no outcome will judge."""
        earlier = self.engine.latest
        issued = self.issue(steps, forecasts, failures)
        self.engine.latest = earlier
        return issued
