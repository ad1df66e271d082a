"""What the plots share. matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from sqensemble.report._past import Past

AS_TYPED = {"parse_math": False, "usetex": False}


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install sqensemble's `plot` extra, or: pip install matplotlib"
        ) from error
    return matplotlib.pyplot


def figure_of(names: Sequence[str]) -> tuple[Any, dict[str, Any]]:
    """Return a figure and its axes by name, two in a row. A name that is given twice spans both."""
    if len(names) % 2:
        names = [*names, names[-1]]
    rows = [list(names[i : i + 2]) for i in range(0, len(names), 2)]
    size = 13, 3.5 * len(rows)
    figure, axes = pyplot().subplot_mosaic(rows, figsize=size, layout="constrained")
    return figure, axes


class Display:
    """One plot of an ensemble. Make it with `from_estimator`."""

    _needs_history: ClassVar = True

    def __init__(self, estimator: Any) -> None:
        self._past = Past(estimator, self._needs_history)
        self._read(self._past)

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> Self:
        """Plot what an ensemble has learned.

        Parameters
        ----------
        estimator : ensemble
            A Squint regressor, classifier or aggregator. From a pipeline, pass the last step.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display
            It holds a copy of what it drew, which further learning leaves alone.
        """
        return cls(estimator).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw the same data again.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        display
            This display, with `ax_` and `figure_` set.
        """
        if ax is None:
            ax = pyplot().subplots(figsize=(8, 4), layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        self._draw(ax, self._past)
        return self

    def _read(self, past: Past) -> None:
        """Copy what is needed from the live ensemble."""

    def _draw(self, ax: Any, past: Past) -> None:
        raise NotImplementedError


def entitle(ax: Any, title: str) -> None:
    ax.set_title(title, loc="left", fontsize="medium", **AS_TYPED)
    ax.spines[["top", "right"]].set_visible(False)


def time_axis(ax: Any, time: Any, title: str, unit: str = "round") -> None:
    entitle(ax, title)
    ax.margins(x=0)
    if np.issubdtype(time.dtype, np.datetime64):
        from matplotlib import dates

        locator = dates.AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    else:
        ax.set_xlabel(unit)


def legend(ax: Any, handles: Sequence[Any], labels: Sequence[str]) -> None:
    # The labels go in afterwards, or matplotlib would drop those that start with an underscore.
    options = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False, "fontsize": "small"}
    box = ax.legend(handles, ["-"] * len(handles), **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, **AS_TYPED)
