"""Asking sktime's forecasters about all series at once, and reading their answers by instance."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sqensemble._support._compile import Floats
from sqensemble.experts._failures import Failure
from sqensemble.sktime._series import Instance, instances_of, values_of


class Answers(NamedTuple):
    """What the members said of one instance, with NaN for asleep and inf for failed."""

    times: pd.Index
    forecasts: Floats  # (variables, times, members)


def ask_members(
    members: Mapping[str, Any],
    fh: Any,
    X: Any,
    cutoff: pd.Index,
    own_cutoffs: Mapping[Instance, pd.Index],
    variables: pd.Index,
) -> tuple[dict[Instance, Answers], list[Failure]]:
    """Ask the members that are fitted.

    Where series end at different times, some forecasters count from the `cutoff` of the whole
    table, and others from each instance's own. A member that answers for other times has failed.
    """
    common = fh.to_absolute_index(cutoff)
    own_times = {
        instance: common if own.equals(cutoff) else fh.to_absolute_index(own)
        for instance, own in own_cutoffs.items()
    }
    said: dict[Instance, dict[str, Any]] = {instance: {} for instance in own_cutoffs}
    failures: list[Failure] = []
    for name, model in members.items():
        if not model.is_fitted:
            continue
        try:
            answer = model.predict(fh=fh, X=X)
            parts = {}
            for instance, part in instances_of(answer).items():
                _check_times(part.index, common, own_times.get(instance, common))
                parts[instance] = part.index, values_of(part, variables)
        except Exception as error:
            failures.append((name, "predict", error))
        else:
            for instance, part in parts.items():
                said.setdefault(instance, {})[name] = part
    failed = {name for name, _, _ in failures}
    blank = np.array([math.inf if name in failed else math.nan for name in members])
    answers = {}
    for instance, by_name in said.items():
        times = _union([index for index, _ in by_name.values()] or [own_times[instance]])
        forecasts = np.tile(blank, (len(variables), len(times), 1))
        for k, name in enumerate(members):
            if name in by_name:
                index, values = by_name[name]
                rows = slice(None) if len(index) == len(times) else times.get_indexer(index)
                forecasts[:, rows, k] = np.where(np.isnan(values), math.inf, values).T
        answers[instance] = Answers(times, forecasts)
    return answers, failures


def _check_times(found: pd.Index, common: pd.Index, own: pd.Index) -> None:
    if not (found.equals(common) or found.equals(own)):
        raise ValueError(f"it forecast {list(found[:3])}, not {list(common[:3])}")


def _union(indexes: list[pd.Index]) -> pd.Index:
    times = indexes[0]
    for other in indexes[1:]:
        if not other.equals(times):
            times = times.union(other)
    return times
