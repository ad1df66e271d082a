"""A classifier's plots: its probabilities over time, their reliability, and the loss by class."""

from typing import Any

import numpy as np
from scipy.special import betaincinv

from sqensemble._support._compile import Floats
from sqensemble.ensemble._scores._classes import Bins
from sqensemble.report._by_class import ByClass
from sqensemble.report._columns import counted, number
from sqensemble.report._display import AS_TYPED, Display, entitle, legend
from sqensemble.report._past import Past

_MOST_BARS = 8
_MOST_GREY_DOTS = 2000
_LEAST_CASES = 5  # a point of the diagram has so many cases of its class, seen or expected
_RARE = 0.1  # with a class below this share, the diagram has scales that spread small probabilities
_LEAST_SHOWN = 1e-4  # on those scales
_LOGIT_TICKS = [0.0001, 0.001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.999]


def draw_probabilities(ax: Any, past: Past, classes: ByClass) -> tuple[list[Any], list[str]]:
    """Draw a dot for each round in each class's sample. Return the legend's entries."""
    handles, labels = [], []
    for rank, (c, colour) in enumerate(classes.coloured.items()):
        rounds, probabilities = classes.sample(c)
        size = 5 if rank == 0 else 3
        style = {"color": colour, "markersize": size, "zorder": 10 - rank, "clip_on": False}
        handles += ax.plot(past.time_of(rounds), probabilities, ".", **style)
        kept = "every round" if classes.stride(c) == 1 else f"one in {classes.stride(c):,}"
        labels.append(f"{classes.names[c]} ({kept})")
    others = classes.rarest_first[len(classes.coloured) :]
    if others:
        rounds, probabilities = np.hstack([classes.sample(c) for c in others])
        some = slice(None, None, len(rounds) // _MOST_GREY_DOTS + 1)
        style = {"color": "0.5", "markersize": 2}
        handles += ax.plot(past.time_of(rounds[some]), probabilities[some], ".", **style)
        labels.append(f"others ({len(others)})")
    return handles, labels


class _ClassDisplay(Display):
    _needs_history = False

    def _read(self, past: Past) -> None:
        if past.engine.class_labels() is None:
            raise ValueError("This plot is of a classifier. For numbers, try ForecastDisplay.")
        self._classes = ByClass(past.engine)
        if not self._classes.rarest_first:
            raise ValueError("There is nothing to plot yet. Learn from more rows first.")


class ReliabilityDisplay(_ClassDisplay):
    """How often a class came true, against the probability that a classifier had given it.

    Reliable probabilities lie on the diagonal, and those below it were too high. Every round
    counts, with the probability that was issued. Of two classes the rarer is drawn, and of more the
    five rarest. Where a class is rare, both scales are in log-odds.

    Parameters
    ----------
    estimator : ensemble
        A Squint classifier that has learned from some rows. `from_estimator` also draws the plot.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
        Where it was last drawn.
    figure_ : matplotlib.figure.Figure
        The figure of those axes.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from sqensemble import SquintClassifier
    >>> from sqensemble.report import ReliabilityDisplay
    >>> model = SquintClassifier([GaussianNB()]).fit(*load_breast_cancer(return_X_y=True))
    >>> ReliabilityDisplay.from_estimator(model).ax_.get_xlabel()
    'probability given'
    """

    def _draw(self, ax: Any, past: Past) -> None:
        classes = self._classes
        shown = list(classes.coloured)
        if len(classes.labels) == 2 and not classes.is_multilabel:
            shown = shown[:1]  # the other's curve is its mirror image
        curves = [reliability(classes.bins(c)) for c in shown]
        low, high = 0.0, 1.0
        if classes.columns()["share"][shown].min() < _RARE:
            low, high = _use_log_odds(ax, np.concatenate(curves, axis=None))
        handles = []
        for c, curve in zip(shown, curves, strict=True):
            style = {"color": classes.coloured[c], "markersize": 4, "clip_on": False}
            handles += ax.plot(*np.clip(curve, low, high), "o-", linewidth=1.2, **style)
            ends = np.clip(_plausible_shares(classes.bins(c)), low, high)
            ax.vlines(np.clip(curve[0], low, high), *ends, color=classes.coloured[c], alpha=0.35)
        handles += ax.plot([low, high], [low, high], "--", color="0.4", linewidth=0.8)
        legend(ax, handles, [*(classes.names[c] for c in shown), "reliable"])
        ax.set(xlim=(low, high), ylim=(low, high))
        ax.set(xlabel="probability given", ylabel="share that came true")
        entitle(ax, "Reliability, with 90% intervals")


def reliability(bins: Bins) -> Floats:
    """Return the mean probability and the share that came true, as two rows."""
    joined = _joined(bins)
    return np.array([joined.probability, joined.outcome]) / joined.mass


def _plausible_shares(bins: Bins) -> Floats:
    """Return the ends of Jeffreys' 90% interval for each point's share, as two rows."""
    joined = _joined(bins)
    n_true = joined.n_rounds * joined.outcome / joined.mass
    return np.asarray(betaincinv(n_true + 0.5, joined.n_rounds - n_true + 0.5, [[0.05], [0.95]]))


def _joined(bins: Bins) -> Bins:
    """Join neighbouring bins until each rests on enough cases."""
    points: list[Floats] = []
    gathered = np.zeros(len(bins))
    for sums in np.transpose(bins):
        gathered = gathered + sums
        if _has_enough_cases(*gathered):
            points.append(gathered)
            gathered = np.zeros(len(bins))
    if points:
        points[-1] = points[-1] + gathered
    else:
        points.append(gathered)
    return Bins(*np.transpose(points))


def _has_enough_cases(n_rounds: float, mass: float, probability: float, outcome: float) -> bool:
    if not mass:
        return False
    return (
        n_rounds >= 2 * _LEAST_CASES and n_rounds * max(probability, outcome) >= _LEAST_CASES * mass
    )


def _use_log_odds(ax: Any, values: Floats) -> tuple[float, float]:
    """Set both scales, and return their limits. Zero is drawn at the lower one."""
    low = max(values[values > 0].min(initial=_RARE) / 2, _LEAST_SHOWN)
    high = min(1 - (1 - values.max(initial=0.5)) / 2, 1 - 10 * _LEAST_SHOWN)
    ticks = [tick for tick in _LOGIT_TICKS if low <= tick <= high]
    ax.set(xscale="logit", yscale="logit")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(ticks, [f"{100 * tick:g}%" for tick in ticks])
        axis.set_ticks([], minor=True)
    return low, high


class ClassLossDisplay(_ClassDisplay):
    """The ensemble's mean loss in the rounds of each class, beside the plain median's."""

    def _read(self, past: Past) -> None:
        super()._read(past)
        self._loss_name = past.engine.stages.loss.name

    def _draw(self, ax: Any, past: Past) -> None:
        classes = self._classes
        columns, noun = classes.columns(), "label" if classes.is_multilabel else "class"
        ours, median = columns["ensemble_loss"], columns["median_loss"]
        shown = sorted(classes.rarest_first, key=lambda c: -ours[c])[:_MOST_BARS]
        rows = -np.arange(len(shown))
        bars = [
            ax.barh(rows + 0.2, ours[shown], height=0.4, color="black"),
            ax.barh(rows - 0.2, median[shown], height=0.4, color="0.65"),
        ]
        for drawn, losses in zip(bars, (ours, median), strict=True):
            texts = [number(loss, 3) for loss in losses[shown]]
            ax.bar_label(drawn, texts, padding=3, fontsize="x-small")
        legend(ax, bars, ["ensemble", "plain median"])
        labels = [f"{classes.names[c]} ({counted(classes.counts[c], 'round')})" for c in shown]
        ax.set_yticks(rows, labels, fontsize="small", **AS_TYPED)
        ax.margins(x=0.2, y=0.03)
        ax.locator_params(axis="x", nbins=5)
        title = f"Mean {self._loss_name} loss by {noun}"
        if len(shown) < len(classes.rarest_first):
            title += f": the worst {len(shown)} of {len(classes.rarest_first):,}"
        entitle(ax, title)
