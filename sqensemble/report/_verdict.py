"""The sentences under a summary's table, which say whether combining helped."""

import math

from sqensemble._support._compile import Floats
from sqensemble.report._columns import AVERAGE, MEDIAN, OURS, counted, number

_MANY_ROUNDS = 10  # without a single error, after which an expert is suspect
_SIGNIFICANT = 0.05
_SAME = "the same as"


def against_best(columns: dict[str, Floats], best: int, name: str, n_rounds: int) -> str:
    """Compare the ensemble with the plain average, and with the best expert, which has `name`."""
    own, ours, awake = columns["mean_loss"], columns["ensemble_loss"], columns["awake"]
    text = (
        f"The ensemble's loss is {_compared(ours[AVERAGE], own[AVERAGE])} the plain average's, and "
        f"{_compared(ours[best], own[best])} that of the best expert, {name}."
    )
    if has_sleepers(awake[:OURS]):
        text += " Each is compared on the rounds in which it was awake."
    if own[best] == 0 < own[AVERAGE] and awake[best] * n_rounds >= _MANY_ROUNDS:
        text += " That expert never erred: check that it is not the outcome itself."
    return text


def against_median(columns: dict[str, Floats], has_long_runs: bool, n_rounds: int | None) -> str:
    """Say if the gain is more than noise. `n_rounds` is given if only the last so many count."""
    ours, median = columns["ensemble_loss"][MEDIAN], columns["mean_loss"][MEDIAN]
    chance = columns["p_value"][OURS]
    if math.isnan(median):
        return "There are too few rounds to compare the ensemble with the plain median."
    comparison = _compared(ours, median)
    text = f"The ensemble's loss is {comparison} the plain median's."
    if comparison == _SAME:
        return text
    if math.isnan(chance) or (has_long_runs and chance >= _SIGNIFICANT):
        return f"{text} There are too few rounds to tell that from noise."
    verdict = "is more than noise" if chance < _SIGNIFICANT else "could be noise"
    detail = "p < 0.001" if chance < 0.001 else f"p = {chance:.2g}"
    if n_rounds is not None:
        detail += f" in the last {counted(n_rounds, 'round')}"
    return f"{text} That {verdict} ({detail}, allowing for errors that run together)."


def has_sleepers(awake: Floats) -> bool:
    return bool((awake < 1 - 1e-9).any())


def _compared(ours: float, theirs: float) -> str:
    if math.isclose(ours, theirs, rel_tol=5e-4):
        return _SAME
    side = "below" if ours < theirs else "above"
    if min(ours, theirs) <= 0 or math.isinf(theirs):
        return side
    if ours > 2 * theirs:
        return f"{number(ours / theirs, 3)} times"
    if ours < theirs / 100:
        return f"over 99% {side}"
    gap = abs(ours / theirs - 1)
    return f"{gap:.1%} {side}" if gap < 0.095 else f"{gap:.0%} {side}"
