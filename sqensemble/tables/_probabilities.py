"""Reading experts' probabilities: a 3-D array, a dict by name, or a column each for two classes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.tables._forecasts import read_forecasts
from sqensemble.tables._frames import as_frame, clean_name, match_columns
from sqensemble.tables._numbers import numeric_array

_ROUNDING = 1e-6  # by which a probability may lie outside [0, 1]
_SLACK_A_CLASS, _MOST_SLACK = 0.005, 0.02  # in a row's sum, for figures with two decimals


class Probabilities(NamedTuple):
    values: Floats  # (rows, classes, experts), with NaN for asleep
    names: list[str] | None  # of the experts
    headers: list[Any] | None  # of the classes, if frames named them


def read_probabilities(X: Any) -> Probabilities:
    """Return checked probabilities, scaled so that each row sums to one exactly."""
    names, headers = None, None
    if isinstance(X, list | tuple) and len(X) and as_frame(X[0]) is not None:
        raise ValueError("X is a list of frames. Pass a dict, with each under its expert's name.")
    if isinstance(X, Mapping):
        names, (values, headers) = _names_of(X), _from_dict(X)
    elif as_frame(X) is None and (array := numeric_array("X", X)).ndim != 2:
        if array.ndim != 3 or 0 in array.shape:
            raise ValueError(
                "Expected probabilities of shape (rows, experts, classes), or (rows, experts) for "
                f"the second of two classes; got shape {array.shape}. Reshape your data."
            )
        values = np.array(array.transpose(0, 2, 1), dtype=float, order="C")
    else:
        table, names = read_forecasts(X)
        values = np.array(table[:], dtype=float)[:, None]
    listed = names or [f"x{k}" for k in range(values.shape[2])]
    _check_range(values, listed)
    values = values.clip(0, 1)
    if values.shape[1] == 1:
        return Probabilities(np.concatenate([1 - values, values], axis=1), names, None)
    _check_sums(values, listed)
    return Probabilities(values / values.sum(axis=1, keepdims=True), names, headers)


def _names_of(X: Mapping[Any, Any]) -> list[str]:
    if not X:
        raise ValueError("X is an empty dict. Give each expert's probabilities under its name.")
    return [clean_name(name) for name in X]


def _from_dict(X: Mapping[Any, Any]) -> tuple[Floats, list[Any] | None]:
    """Frames' columns are matched by name to those of the first."""
    headers: list[Any] | None = None
    each: list[Floats] = []
    for name, given in X.items():
        try:
            if (frame := as_frame(given)) is not None:
                table, found = read_forecasts(given)
                values = np.asarray(table[:], dtype=float)
                if headers is None and len(found or ()) > 1:
                    headers = [c for c in frame.columns if clean_name(c) in (found or ())]
                if headers is not None:
                    values = values[:, _like_the_first(found or [], [*map(clean_name, headers)])]
            else:
                values = numeric_array("It", given).astype(float)
        except ValueError as error:
            raise ValueError(f"Expert {name!r}: {error}") from None
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(
                f"Expert {name!r} has the shape {values.shape}. Give it a row of probabilities per "
                "outcome, or one probability per outcome for the second of two classes."
            )
        values = values.reshape(len(values), -1)
        if each and values.shape != each[0].shape:
            raise ValueError(
                f"Expert {name!r} has the shape {values.shape}, and {next(iter(X))!r} has "
                f"{each[0].shape}. Give all the same rows and classes, with NaN for a gap."
            )
        each.append(values)
    return np.stack(each, axis=2), headers


def _like_the_first(found: list[str], first: list[str]) -> list[int]:
    if set(found) != set(first):
        raise ValueError(
            f"Its frame has the columns {found}, and the first has {first}. Give all frames the "
            "same columns, one per class."
        )
    return match_columns(found, first)


def _check_range(values: Floats, names: list[str]) -> None:
    outside = (values < -_ROUNDING) | (values > 1 + _ROUNDING)
    if outside.any():
        row, d, k = np.argwhere(outside)[0]
        raise ValueError(
            f"Expert {names[k]!r} has {values[row, d, k]:g} in row {row}, and a probability must "
            "lie in [0, 1]. Divide percentages by 100, turn odds or margins into probabilities, "
            "and use NaN for a gap."
        )


def _check_sums(values: Floats, names: list[str]) -> None:
    n_classes, gaps = values.shape[1], np.isnan(values)
    if (partial := gaps.any(axis=1) & ~gaps.all(axis=1)).any():
        row, k = np.argwhere(partial)[0]
        raise ValueError(
            f"Expert {names[k]!r} has NaN for only some classes in row {row}. Give it 0 for a "
            "class that it rules out, or NaN for all if it is asleep."
        )
    sums = values.sum(axis=1)
    if (wrong := np.abs(sums - 1) > min(_SLACK_A_CLASS * n_classes, _MOST_SLACK) + _ROUNDING).any():
        row, k = np.argwhere(wrong)[0]
        raise ValueError(
            f"The probabilities of expert {names[k]!r} sum to {sums[row, k]:g} in row {row}, and "
            "must sum to one. Divide each row by its sum. An array's axes must be (rows, experts, "
            "classes)."
        )
