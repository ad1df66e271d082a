"""The weights by context, in print and in a plot."""

from typing import Any

import numpy as np

from sqensemble._support._compile import Floats
from sqensemble.report._cast import Cast, short_names
from sqensemble.report._display import Display, entitle
from sqensemble.report._layout import Grid
from sqensemble.report._past import Past
from sqensemble.report._weights import draw_columns

ByContext = dict[str, tuple[int, Floats]]  # by label: the number of rounds, and the weights

_MOST_CONTEXTS = 24  # in print: the hours of a day
_MOST_EXPERTS = 5


def contexts_grid(contexts: ByContext, names: list[str]) -> Grid:
    """Return the most frequent contexts, with the experts that have the most weight in any."""
    counts = np.array([count for count, _ in contexts.values()])
    weights = np.array([own for _, own in contexts.values()])
    shown = np.sort(np.argsort(-counts, kind="stable")[:_MOST_CONTEXTS])
    experts = np.sort(np.argsort(-weights[shown].max(axis=0), kind="stable")[:_MOST_EXPERTS])
    short, labels = short_names(names, 14), short_names(list(contexts))
    titles = [short[k] for k in experts]
    printed = weights[:, experts]
    if len(experts) < len(names):
        titles.append(f"({len(names) - len(experts):,} more)")
        printed = np.column_stack([printed, np.delete(weights, experts, axis=1).sum(axis=1)])
    rows = [["context", "rounds", *titles]]
    for i in shown:
        rows.append([labels[i], f"{counts[i]:,}", *(f"{weight:.3f}" for weight in printed[i])])
    heading = "Weights by context"
    if len(shown) < len(contexts):
        heading += f": the {len(shown)} most frequent of {len(contexts)}"
    return Grid(heading, rows)


def draw_contexts(ax: Any, cast: Cast, contexts: ByContext) -> None:
    draw_columns(ax, cast, np.array([weights for _, weights in contexts.values()]), list(contexts))
    entitle(ax, "Weights now, by context")


class ContextDisplay(Display):
    """The weights that each context would get in the next prediction."""

    def _read(self, past: Past) -> None:
        self._contexts = past.engine.weights_by_context()

    def _draw(self, ax: Any, past: Past) -> None:
        draw_contexts(ax, past, self._contexts)
