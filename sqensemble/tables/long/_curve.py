"""What a forecast consists of: a point, a point with intervals, or a curve of quantiles."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from sqensemble._support._checks import check_percents
from sqensemble._support._saving import Saved
from sqensemble.tables._frames import clean_name
from sqensemble.tables.long._order import Integers

_DIGITS = 6  # so that a level is the same as text, in single and in double precision
MAX_LEVELS = 1000  # every round has room for all levels, whichever of them it was given
_BOUND = re.compile(r"(.+)-(lo|hi)-(\d+(?:\.\d+)?)")


class Curve(Saved, tag="panel curve"):
    """`levels` are the quantile levels, increasing; a point forecast has none.

    With `level=`, the point takes the place of the level 0.5, and `percents` names the intervals
    around it as the user wrote them, from the narrowest.
    """

    def __init__(self, levels: Iterable[float] = (), percents: Iterable[str] = ()) -> None:
        self.levels, self.percents = tuple(levels), tuple(percents)

    @classmethod
    def around_point(cls, level: Any) -> "Curve":
        percents = sorted(check_percents(level))
        lower = [_rounded(0.5 - percent / 200) for percent in reversed(percents)]
        return cls([*lower, 0.5, *(_rounded(1 - q) for q in reversed(lower))], map(str, percents))

    @property
    def size(self) -> int:
        return max(len(self.levels), 1)

    @property
    def is_quantiles(self) -> bool:
        return bool(self.levels) and not self.percents

    @property
    def coverages(self) -> list[float]:
        """The share of the outcomes that each interval around the point should hold."""
        return [float(percent) / 100 for percent in self.percents]

    @property
    def main(self) -> slice:
        """The part that is combined first: the point, or all the quantiles."""
        at = len(self.percents)
        return slice(None) if self.is_quantiles else slice(at, at + 1)

    @property
    def bounds(self) -> list[int]:
        """The positions of the intervals' ends around a point."""
        return [q for q in range(self.size) if self.percents and q != len(self.percents)]

    @property
    def intervals(self) -> dict[str, tuple[int, int]]:
        """The central intervals by their percentage, with the positions of their ends."""
        at = {level: q for q, level in enumerate(self.levels)}
        return {
            f"{_rounded(200 * level - 100):g}": (at[_rounded(1 - level)], q)
            for level, q in at.items()
            if level > 0.5 and _rounded(1 - level) in at
        }

    def headers(self, model: str) -> dict[str, int]:
        """Name a model's columns as statsforecast does, and give their positions in the curve."""
        at, steps = len(self.percents), list(enumerate(self.percents, 1))
        lower = {f"{model}-lo-{percent}": at - step for step, percent in reversed(steps)}
        return {model: at} | lower | {f"{model}-hi-{percent}": at + step for step, percent in steps}

    def bound_columns(self, columns: Sequence[Any], names: Sequence[str]) -> list[Any]:
        """Return the position in the curve, the model and the header of each interval column."""
        steps = {float(percent): step for step, percent in enumerate(self.percents, 1)}
        # Where NeuralForecast has no mean "NHITS", "NHITS-lo-80" belongs to "NHITS-median".
        owners = {name.removesuffix("-median"): k for k, name in enumerate(names)}
        owners |= {name: k for k, name in enumerate(names)}
        found = []
        for column in columns:
            match = _BOUND.fullmatch(clean_name(column))
            if match and match[1] in owners and (step := steps.get(float(match[3]))):
                q = len(steps) + (step if match[2] == "hi" else -step)
                found.append((q, owners[match[1]], column))
        return found

    def check_same(self, asked: "Curve") -> None:
        """Refuse arguments that have changed since the first call. A table may lack some levels."""
        if asked.is_quantiles != self.is_quantiles:
            raise ValueError("quantile_col has changed since the first call. Call fit afresh.")
        if not self.is_quantiles and asked.levels != self.levels:
            raise ValueError(
                f"level is now [{', '.join(asked.percents)}], which was never tracked: the first "
                f"call had [{', '.join(self.percents)}]. Set it back, or call fit afresh."
            )

    def positions(self, levels: Sequence[float], column: Any) -> Integers:
        at = {level: q for q, level in enumerate(self.levels)}
        if unknown := sorted(set(levels) - at.keys()):
            raise ValueError(
                f"Column {column!r} has the levels {unknown}, which were never tracked. The first "
                f"call fixed them as {list(self.levels)}. Drop those rows, or call fit afresh."
            )
        return np.array([at[level] for level in levels], np.int64)


def _rounded(level: float) -> float:
    return round(float(level), _DIGITS)


def read_levels(cells: Iterable[Any], column: Any) -> list[float]:
    """Return the quantile levels that a column's distinct cells stand for. Hubs give text."""
    levels, distinct = [], set()
    for cell in cells:
        try:
            level = _rounded(cell)
        except (TypeError, ValueError):
            level = np.nan
        if not 0 <= level <= 1:
            fix = "Keep only the rows of quantiles"
            if 1 < level < 100:
                fix += "; divide percentages by 100"
            raise ValueError(
                f"Column {column!r} must hold quantile levels from 0 to 1; it holds "
                f"{cell!r}. {fix}."
            )
        levels.append(level)
        distinct.add(level)
        if len(distinct) > MAX_LEVELS:
            raise ValueError(
                f"Column {column!r} has more than {MAX_LEVELS:,} distinct quantile levels, which "
                "is the limit. All forecasts must share one grid of levels: round or interpolate "
                "them to one, and check that quantile_col= names the levels and not the values."
            )
    return levels
