"""Laying out headings, tables and paragraphs, as plain text or as HTML."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

_LINE_LENGTH = 80


class Grid(NamedTuple):
    """Cells of text under a heading. The first row has the columns' titles."""

    heading: str
    rows: list[list[str]]
    ends_with_text: bool = False  # whether the last column is aligned left, as the first always is

    def is_left(self, column: int) -> bool:
        return column == 0 or (self.ends_with_text and column == len(self.rows[0]) - 1)


Part = Grid | str  # a string is a paragraph


def as_text(parts: Sequence[Part]) -> str:
    texts = []
    for part in parts:
        if isinstance(part, Grid):
            texts += [part.heading, _grid_as_text(part)]
        else:
            texts.append(textwrap.fill(part, _LINE_LENGTH, break_on_hyphens=False))
    return "\n\n".join(texts)


def _grid_as_text(grid: Grid) -> str:
    widths = [max(map(len, column)) for column in zip(*grid.rows, strict=True)]
    lines = []
    for row in grid.rows:
        cells = [
            cell.ljust(widths[i]) if grid.is_left(i) else cell.rjust(widths[i])
            for i, cell in enumerate(row)
        ]
        lines.append("  ".join(cells).rstrip())
    return "\n".join(lines)


def as_html(parts: Sequence[Part]) -> str:
    elements = [
        _grid_as_html(part) if isinstance(part, Grid) else f"<p>{_escaped(part)}</p>"
        for part in parts
    ]
    # The classes keep MathJax, old and new, from reading a name such as $a$ as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(elements)}</div>'


def _grid_as_html(grid: Grid) -> str:
    def row(tag: str, cells: list[str]) -> str:
        inner = ""
        for i, cell in enumerate(cells):
            side = "left" if grid.is_left(i) else "right"
            inner += f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>'
        return f"<tr>{inner}</tr>"

    titles, *others = grid.rows
    body = "".join(row("td", cells) for cells in others)
    return (
        f"<p><b>{_escaped(grid.heading)}</b></p>"
        f"<table><thead>{row('th', titles)}</thead><tbody>{body}</tbody></table>"
    )


def _escaped(text: str) -> str:
    # A formula cannot span elements, so this also serves renderers that ignore MathJax's classes.
    return html.escape(text).replace("$", "<span>$</span>")
