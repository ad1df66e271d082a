"""The table that `summary()` returns."""

import html
import math
import textwrap
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from sqensemble.ensemble._engine import Engine
from sqensemble.report._books import AVERAGE, OURS, best_first, columns_of
from sqensemble.report._guarantee import guarantees, meaning, why_none
from sqensemble.tables._frames import new_frame

Table = list[list[str]]


class Summary:
    """Each expert beside the ensemble and the plain average. Print it, or call `to_frame`.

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
        mixture, failures = engine.mixture, np.array(list(engine.failures().values()))
        state, reason = mixture.state, why_none(mixture)
        self.n_rounds = mixture.n_rounds
        self.guarantees = guarantees(mixture)
        self.note = f"No bound: {reason}." if reason else meaning(mixture)
        self._title = f"{self.n_rounds:,} rounds, {mixture.loss_name} loss"
        self._names = [*mixture.names, OURS, AVERAGE]
        self._order = [-2, -1, *best_first(state.books)]
        self._columns = columns_of(state.books, state.tally, mixture.weights, failures)

    def to_frame(self, backend: str = "pandas") -> Any:
        """Return a "pandas", "polars" or "pyarrow" frame, with the experts in the pool's order.

        `mean_loss`, `ensemble_loss` and `average_loss` all cover the rows in which that expert was
        awake. `regret` is the ensemble's total loss minus the expert's on those rows.
        """
        frame = new_frame({"expert": self._names, **self._columns}, backend)
        return nw.maybe_set_index(frame, "expert").to_native()

    def _tables(self) -> list[Table]:
        shown = dict(self._columns)
        if not (shown["awake"] < 1 - 1e-9).any():  # then these two would repeat the first rows
            del shown["ensemble_loss"], shown["average_loss"]
        styles = {"weight": ".3f", "awake": ".1%", "failures": ",d"}
        experts = [["expert", *(name.replace("_", " ") for name in shown)]] + [
            [self._names[k], *(_cell(c[k], styles.get(name)) for name, c in shown.items())]
            for k in self._order
        ]
        bounds = [["theorem, against the", "regret", "bound"]] + [
            [f"{against}: {_some(names)}", _cell(regret), _cell(bound)]
            for against, names, regret, bound in self.guarantees
        ]
        return [experts, bounds] if self.guarantees else [experts]

    def __repr__(self) -> str:
        return "\n\n".join([self._title, *map(_text, self._tables()), textwrap.fill(self.note, 80)])

    def _repr_html_(self) -> str:
        # The classes keep MathJax, old and new, from reading a name such as $a$ as a formula.
        return (
            f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{html.escape(self._title)}</b></p>'
            f"{''.join(map(_html, self._tables()))}<p>{html.escape(self.note)}</p></div>"
        )


def _cell(value: float, style: str | None = None) -> str:
    if math.isnan(value):
        return ""
    return format(value, style or (",.0f" if 1e3 <= abs(value) < 1e7 else ".4g"))


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def _text(table: Table) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*table, strict=True))
    return "\n".join(
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in table
    )


def _html(table: Table) -> str:
    def row(tag: str, cells: list[str]) -> str:
        sides = ["left", *["right"] * (len(cells) - 1)]
        # A formula cannot span elements, so this also serves renderers that ignore those classes.
        texts = (html.escape(cell).replace("$", "<span>$</span>") for cell in cells)
        inner = (
            f'<{tag} style="text-align: {side}">{text}</{tag}>'
            for side, text in zip(sides, texts, strict=True)
        )
        return f"<tr>{''.join(inner)}</tr>"

    body = "".join(row("td", cells) for cells in table[1:])
    return f"<table><thead>{row('th', table[0])}</thead><tbody>{body}</tbody></table>"
