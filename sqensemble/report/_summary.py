"""The table that `summary()` returns."""

import html
import math
import textwrap
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sqensemble.ensemble._engine import Engine
from sqensemble.ensemble._scores import PEERS
from sqensemble.report._columns import AVERAGE, MEDIAN, OURS, best_first, columns_of, number
from sqensemble.report._guarantee import guarantees, in_words, meaning, why_none
from sqensemble.tables._frames import new_frame

Table = list[list[str]]
_STYLES = {"weight": ".3f", "awake": ".1%", "failures": ",d"}
_MANY_ROUNDS = 10


class Summary:
    """Each expert beside the ensemble, the plain average and the plain median.

    Print it, or call `to_frame`.

    Attributes
    ----------
    n_rounds : int
        The number of rows learned from.
    guarantees : list of (against, experts, regret, bound)
        What the theorem says of the best expert and the best tenth, or of the best subset.
    note : str
        Which regret that is; or, if the list is empty, why no theorem applies.
    """

    def __init__(self, engine: Engine) -> None:
        reason = why_none(engine)
        self.n_rounds = engine.n_rounds
        self.guarantees = guarantees(engine)
        self.note = f"No bound: {reason}." if reason else meaning(engine)
        self._proven = in_words(engine, self.guarantees[0]) if self.guarantees else self.note
        self._title = f"{self.n_rounds:,} rounds, {engine.stages.loss.name} loss (lower is better)"
        self._names = [*engine.names, *PEERS]
        self._best = best_first(engine.sums)
        self._order = [OURS, AVERAGE, MEDIAN, *self._best]
        self._columns = columns_of(engine.stages, engine.scores, engine.weights)
        self._columns["failures"][:OURS] = list(engine.failures().values())

    def to_frame(self, backend: str = "pandas") -> Any:
        """Return a "pandas", "polars" or "pyarrow" frame, with the experts in the pool's order.

        `mean_loss`, `ensemble_loss` and `average_loss` all cover the rows in which that expert was
        awake. `regret` is the ensemble's total loss minus the expert's on those rows. With
        `level=`, the ensemble also has `wis`, `coverage_…` and `width_…`, of the intervals issued.
        """
        frame = new_frame({"expert": self._names, **self._columns}, backend)
        return nw.maybe_set_index(frame, "expert").to_native()

    def _table(self) -> Table:
        shown = dict(self._columns)
        own, ours = shown.pop("mean_loss"), shown.pop("ensemble_loss")
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            ratios = np.where((ours > 0) & (own >= 0), own / ours, np.nan)
        shown = {"weight": shown["weight"], "mean_loss": own, "× ensemble": ratios} | shown
        del shown["average_loss"], shown["median_loss"], shown["regret"]
        if not (shown["awake"] < 1 - 1e-9).any():
            del shown["awake"]
        if not shown["failures"].any():
            del shown["failures"]
        return [["expert", *(name.replace("_", " ") for name in shown)]] + [
            [self._names[k], *(_cell(name, column[k]) for name, column in shown.items())]
            for k in self._order
        ]

    def _remarks(self) -> list[str]:
        """Say in words whether combining helped, and what is proven."""
        own, ours = self._columns["mean_loss"], self._columns["ensemble_loss"]
        awake, best = self._columns["awake"], self._best[0]
        if not self.n_rounds or np.isnan(own[best]):
            return [self._proven]
        to_average = _compared(ours[AVERAGE], own[AVERAGE])
        remarks = [
            f"The ensemble's loss is {to_average} the plain average's, and "
            f"{_compared(ours[best], own[best])} that of the best expert, {self._names[best]}."
        ]
        if (awake < 1 - 1e-9).any():
            remarks[0] += " Each is compared on the rounds in which it was awake."
        if own[best] == 0 < own[AVERAGE] and awake[best] * self.n_rounds >= _MANY_ROUNDS:
            remarks[0] += " That expert never erred: check that it is not the outcome itself."
        return [*remarks, self._proven]

    def __repr__(self) -> str:
        remarks = (textwrap.fill(text, 80, break_on_hyphens=False) for text in self._remarks())
        return "\n\n".join([self._title, _text(self._table()), *remarks])

    def _repr_html_(self) -> str:
        # The classes keep MathJax, old and new, from reading a name such as $a$ as a formula.
        remarks = "".join(f"<p>{_escaped(text)}</p>" for text in self._remarks())
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{_escaped(self._title)}</b></p>'
            f"{_html(self._table())}{remarks}</div>"
        )


def _cell(column: str, value: float) -> str:
    if math.isnan(value):
        return ""
    if column.startswith("coverage"):
        return f"{value:.1%}"
    if column == "× ensemble" and value < 1e3:
        return f"{value:.2f}"
    return format(value, _STYLES[column]) if column in _STYLES else number(value)


def _compared(ours: float, theirs: float) -> str:
    if math.isclose(ours, theirs, rel_tol=5e-4):
        return "the same as"
    side = "below" if ours < theirs else "above"
    if min(ours, theirs) <= 0 or math.isinf(theirs):
        return side
    if ours > 2 * theirs:
        return f"{number(ours / theirs, 3)} times"
    gap = abs(ours / theirs - 1)
    return f"over 99% {side}" if ours < theirs / 100 else f"{gap:.{int(gap < 0.095)}%} {side}"


def _escaped(text: str) -> str:
    # A formula cannot span elements, so this also serves renderers that ignore MathJax's classes.
    return html.escape(text).replace("$", "<span>$</span>")


def _text(table: Table) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in table
    )


def _html(table: Table) -> str:
    def row(tag: str, cells: list[str]) -> str:
        sides = ["left", *["right"] * (len(cells) - 1)]
        texts = map(_escaped, cells)
        inner = (
            f'<{tag} style="text-align: {side}">{text}</{tag}>'
            for side, text in zip(sides, texts, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    body = "".join(row("td", cells) for cells in table[1:])
    return f"<table><thead>{row('th', table[0])}</thead><tbody>{body}</tbody></table>"
