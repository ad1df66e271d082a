"""Checks of the arguments that several layers take."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from sqensemble._support._compile import Floats

LARGEST = 1e100  # of forecasts and outcomes; their squares and products then stay finite


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    return int(value)


def check_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """Return a finite number strictly between two limits."""
    real = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not real or not above < value < below:
        limits = []
        if above > -math.inf:
            limits.append(f" above {above:g}")
        if below < math.inf:
            limits.append(f" below {below:g}")
        raise ValueError(f"{name} must be a finite number{' and'.join(limits)}; got {value!r}.")
    return float(value)


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str | bool | np.bool_ | None) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_percents(level: Any) -> list[Any]:
    """Return the distinct percentages that a `level` argument lists."""
    percents = [level] if isinstance(level, str) or not np.iterable(level) else list(level)
    if not percents or not all(
        isinstance(p, numbers.Real) and 1 < float(p) < 100 for p in percents
    ):
        raise ValueError(
            f"level must list percentages above 1 and below 100, such as [80, 95]; got {level!r}."
        )
    if len(set(percents)) < len(percents):
        raise ValueError(f"level has a repeated entry: {level!r}. Name each level once.")
    return percents


def as_floats(name: str, values: Any) -> Floats:
    """Return a C-ordered, writable float array, which is the one type the kernels compile for."""
    try:
        if np.iscomplexobj(values):
            raise ValueError("Complex data not supported")
        return np.require(values, np.float64, ["C", "W", "A", "E"])
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"{name} must hold only real numbers: {error}") from None
