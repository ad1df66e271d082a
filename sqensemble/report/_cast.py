"""Which experts the plots single out, in which colours and under which labels."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sqensemble._support._compile import Floats

# matplotlib's ten usual colours without their grey, which is for "others".
COLOURS = [
    f"tab:{name}"
    for name in ["blue", "orange", "green", "red", "purple", "brown", "pink", "olive", "cyan"]
]
GREY = "0.78"


def short_names(names: Sequence[str], width: int = 28) -> list[str]:
    """Return distinct labels of one short line. A long name keeps its start, and what differs."""
    lines = [re.sub(r"\s", " ", name) for name in names]
    ordered = sorted(lines)
    shared = dict.fromkeys(lines, 0)
    for pair in pairwise(ordered):
        alike = _common_start(*pair)
        for line in pair:
            shared[line] = max(shared[line], alike)
    labels = [_shortened(line, shared[line], width) for line in lines]
    counts = Counter(labels)
    return [f"{label} [{k}]" if counts[label] > 1 else label for k, label in enumerate(labels)]


def _common_start(first: str, second: str) -> int:
    """Count the letters that two texts have in common before they differ."""
    for i, (one, other) in enumerate(zip(first, second, strict=False)):
        if one != other:
            return i
    return min(len(first), len(second))


def _shortened(line: str, differs_at: int, width: int) -> str:
    if len(line) <= width:
        return line
    if differs_at < width - 5:
        return line[: width - 1] + "…"
    head = line[: width // 3] + "…"
    room = width - len(head)
    start = differs_at - 3 * room // 5
    if start + room >= len(line):
        return head + line[-room:]
    return head + line[start : start + room - 1] + "…"


class Cast:
    """The order by weight gives each expert its colour, the same in every plot of a figure."""

    def __init__(self, names: Sequence[str], weights: Floats, best: int) -> None:
        self.names = short_names(names)
        self.order: list[int] = np.argsort(-weights, kind="stable").tolist()
        if best not in self.order[: len(COLOURS)]:
            self.order.remove(best)
            self.order.insert(len(COLOURS) - 1, best)
        self.shown, self.others = self.order[: len(COLOURS)], self.order[len(COLOURS) :]

    @property
    def labels(self) -> list[str]:
        """The names of the experts that are shown, then a name for the rest, if there is one."""
        labels = [self.names[k] for k in self.shown]
        if self.others:
            labels.append(f"others ({len(self.others)})")
        return labels
