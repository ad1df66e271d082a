"""Reading a long table: a series id, a time, the outcome, and a column per model."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from sqensemble._support._compile import Floats
from sqensemble.tables._columns import without_views
from sqensemble.tables._forecasts import read_columns
from sqensemble.tables._frames import as_frame, clean_name, folded, misreading
from sqensemble.tables._numbers import DatesError, numbers_of
from sqensemble.tables._outcomes import read_outcomes, read_weights
from sqensemble.tables._review import find_strays, sample_rows, warn_of_strays
from sqensemble.tables.long._ids import id_type, read_ids
from sqensemble.tables.long._roles import OUTPUT, Roles
from sqensemble.tables.long._rows import GapError, filled_rows, with_levels
from sqensemble.tables.long._times import NUMBERS, Ticks, floats_of, read_times, review_times

_ROLE_OF = {
    **dict.fromkeys(["quantile", "quantile_level", "output_type_id"], "quantile_col"),
    **dict.fromkeys(["sample_weight", "weight"], "weight_col"),
    **dict.fromkeys(["model", "model_id", "model_name"], "model_col"),
}


class Table:
    """A frame's columns as arrays, uncopied where the library allows it.

    They line up with `frame`, which lacks the wholly empty rows of the one given, and has as
    columns those index levels that play a role. Without `forecasts`, it is a table of actuals.
    """

    def __init__(self, data: Any, roles: Roles, learns: bool, forecasts: bool = True) -> None:
        if (given := as_frame(data)) is None:
            raise TypeError(f"Expected a data frame in long format; got a {type(data).__name__}.")
        self.roles, self._given = roles, given
        frame = without_views(with_levels(given, roles.plays_role))
        try:
            self.id_names = roles.find_ids(frame.columns)
            time_name = roles.find(frame.columns, "time_col")
        except ValueError as error:
            if cause := misreading(given):
                raise ValueError(f"The frame's columns are {given.columns}. {cause}") from None
            raise error from None
        self._kept = filled_rows(frame, time_name) if len(frame) else None
        self.frame = frame if self._kept is None else frame[self._kept]
        if not len(self.frame):
            raise ValueError(f"The frame has no rows. {misreading(given)}".strip())
        self.cutoffs: Ticks | None = None
        self.y: NDArray[Any] | None = None
        self.weights: Floats | None = None
        try:
            ids = [self.frame.get_column(name) for name in self.id_names]
            (self.ids, self.codes), self.id_types = read_ids(ids), [*map(id_type, ids)]
            self.times, self.clock = read_times(self.frame.get_column(time_name))
            if forecasts:
                self._read_cutoffs(required=learns and roles.cutoff_col != "cutoff")
        except GapError as gap:
            row = gap.row if self._kept is None else int(self._kept[gap.row])
            raise ValueError(str(GapError(gap.name, row))) from None
        if learns:
            outcomes = self.numbers(self.column("target_col").name)
            self.y = read_outcomes(outcomes, len(self.frame), missing=True)
            if roles.weight_col is not None:
                self.weights = read_weights(self.column("weight_col").to_native(), len(self.frame))
        self.forecasts = self._read_forecasts() if forecasts else {}

    def column(self, role: str) -> Any:
        """Return the narwhals series that plays a role, such as "target_col"."""
        return self.frame.get_column(self.roles.find(self.frame.columns, role))

    def numbers(self, name: Any) -> NDArray[Any]:
        return numbers_of(f"Column {name!r}", self.frame.get_column(name))

    def given_positions(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """Return where rows of `frame` stand in the user's own, which may have empty ones too."""
        return rows if self._kept is None else np.asarray(self._kept)[rows]

    def with_output(self, predictions: Floats | dict[str, Floats]) -> Any:
        """Return the user's frame with the combined forecast, or with several named columns."""
        columns = predictions if isinstance(predictions, dict) else {OUTPUT: predictions}
        if self._kept is not None:
            padded = np.full((len(columns), len(self._given)), np.nan)
            padded[:, self._kept] = list(columns.values())
            columns = dict(zip(columns, padded, strict=True))
        backend: Any = self._given.implementation
        if backend.is_pandas_like():  # by position, whatever the index holds
            return self._given.to_native().assign(**columns)
        added = [nw.new_series(n, c, backend=backend).fill_nan(None) for n, c in columns.items()]
        return self._given.with_columns(*added).to_native()

    def review(self) -> None:
        """Warn of what can be used as it stands, but is most likely a mistake."""
        rows = sample_rows(self.y)
        times = floats_of(self.times[rows], self.clock)
        if self.clock == NUMBERS:
            review_times(self.column("time_col").name, times)
        if self.roles.models is not None or self.roles.value_col is not None:
            return
        columns = {name: values[rows].astype(float) for name, values in self.forecasts.items()}
        strays = find_strays(self.frame, columns, None if self.y is None else self.y[rows])
        if self.cutoffs is not None:
            ahead = times - floats_of(self.cutoffs[rows], self.clock)
            horizons = [name for name, values in columns.items() if _counts(values, ahead)]
            strays |= dict.fromkeys(horizons, "seems to be the horizon")
        elif self.clock == NUMBERS:
            origins = [name for name, values in columns.items() if _precedes(values, times)]
            strays |= dict.fromkeys(origins, "seems to be the cutoff: then pass it as cutoff_col=")
        strays |= {
            name: f"seems to be for {role}="
            for name in columns
            if (role := _ROLE_OF.get(folded(name))) in ("quantile_col", "weight_col")
        }
        others = [name for name in columns if name not in strays]
        listed = f"models={others}" if 0 < len(others) <= 12 else "models="
        warn_of_strays(strays, f"Drop such columns, or name the forecasts in {listed}.")

    def _read_cutoffs(self, required: bool) -> None:
        if (name := self.roles.find(self.frame.columns, "cutoff_col", required)) is not None:
            self.cutoffs, clock = read_times(self.frame.get_column(name))
            if clock != self.clock:
                raise ValueError(
                    f"Column {name!r} holds {clock}, and {self.roles.time_col!r} holds "
                    f"{self.clock}. Convert one of them."
                )

    def _read_forecasts(self) -> dict[str, NDArray[Any]]:
        frame, headers = self.frame, self.frame.columns
        fix = "To use only some columns, name them in models=."
        try:
            columns = read_columns(frame, self.roles.experts(headers))
        except DatesError as error:
            if self.cutoffs is None:
                fix = (
                    "If that is when each forecast was made, pass it as cutoff_col=: without it, "
                    "later outcomes leak into the forecasts. Otherwise name the models in models=."
                )
            raise ValueError(f"{error} {fix}") from None
        except ValueError as error:
            named = [name for name in headers if _ROLE_OF.get(folded(str(name))) == "model_col"]
            if named and self.roles.model_col is None:
                fix += f" For a row per model, pass model_col={named[0]!r} and value_col=."
            raise ValueError(f"{error} {fix}" if self.roles.models is None else error) from None
        if not columns.columns:
            raise ValueError(
                f"The frame has no column of forecasts, only {[*map(clean_name, headers)]}. To "
                "combine interval columns, name them in models=."
            )
        return {
            name: column if isinstance(column, np.ndarray) else numbers_of(repr(name), column)
            for name, column in columns.columns.items()
        }


def _counts(values: Floats, ahead: Floats) -> bool:
    """Tell whether whole numbers rise with the distance from the cutoff, and with nothing else."""
    if (
        not np.array_equal(values, np.round(values))
        or not 1 < len(np.unique(values)) < len(ahead) / 2
    ):
        return False
    order = np.lexsort((-values, ahead))
    return bool((np.diff(values[order]) >= 0).all())


def _precedes(values: Floats, times: Floats) -> bool:
    """Tell whether a column holds times of the same table, each a little before its row's."""
    earlier = (values < times).all() and values.max() >= np.median(times)
    return bool(earlier and np.isin(values, times).mean() > 0.5)
