"""The rounds that wait for their outcomes, by key."""

import itertools
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

from sqensemble._support._checks import check_count
from sqensemble._support._warn import warn
from sqensemble.ensemble._issued import Issued, joined, loaded
from sqensemble.mixing.stream._plan import Plan
from sqensemble.mixing.stream._rounds import RowError

_ALL = slice(None)


class _Page:
    """Rows that were issued together. Their keys stay listed after they are settled."""

    __slots__ = ("issued", "keys", "n_waiting", "number")

    def __init__(self, number: int, issued: Issued, keys: list[Hashable]) -> None:
        self.number, self.issued, self.keys, self.n_waiting = number, issued, keys, len(keys)


class Ledger:
    """`check_new` and `find` may refuse, and change nothing. `add` and `close` cannot fail."""

    def __init__(self) -> None:
        self.waiting: OrderedDict[Hashable, tuple[_Page, int]] = OrderedDict()  # oldest first
        self.has_dropped = False
        self._n_pages = 0

    def check_new(self, keys: list[Hashable], max_pending: int) -> None:
        if type(max_pending) is not int or max_pending < 1:
            check_count("max_pending", max_pending)
        if len(keys) > 1:
            _check_distinct(keys)
        for key in keys:
            if key in self.waiting:
                raise ValueError(
                    f"The key {key!r} was issued before, and still waits for its outcome. Settle "
                    "it first, or use another key. To predict without remembering, call predict."
                )
        if len(self.waiting) + len(keys) > max_pending and not self.has_dropped:
            warn(
                f"More than max_pending={max_pending} predictions wait for their outcomes, so the "
                "oldest are dropped, and what was said is forgotten. Settle them sooner, or raise "
                "max_pending. This is said once."
            )

    def add(self, keys: list[Hashable], issued: Issued, max_pending: int) -> list[Hashable]:
        """Return the keys that were dropped to make room."""
        self._n_pages += 1
        page = _Page(self._n_pages, issued, keys)
        for i, key in enumerate(keys):
            self.waiting[key] = page, i
        if len(self.waiting) <= max_pending:
            return []
        self.close(dropped := list(itertools.islice(self.waiting, len(self.waiting) - max_pending)))
        self.has_dropped = True
        return dropped

    def find(self, keys: list[Hashable]) -> tuple[Issued, Any]:
        """Return the rounds in the order of their issue, and their positions among the keys."""
        if len(keys) == 1 and (place := self.waiting.get(keys[0])) and len(place[0].keys) == 1:
            return place[0].issued, _ALL
        _check_distinct(keys)
        try:
            places = [self.waiting[key] for key in keys]
        except KeyError as error:
            dropped = ", or it was dropped past max_pending" * self.has_dropped
            like = f", such as {next(iter(self.waiting))!r}" if self.waiting else ""
            raise ValueError(
                f"No prediction waits under the key {error.args[0]!r}: it was never issued, or it "
                f"is settled already{dropped}. Pass only keys that wait: there are "
                f"{len(self.waiting)}{like}."
            ) from None
        order = sorted(range(len(keys)), key=lambda j: (places[j][0].number, places[j][1]))
        by_page = itertools.groupby((places[j] for j in order), lambda place: place[0])
        parts = [_rows_of(page, [i for _, i in group]) for page, group in by_page]
        return joined(parts), np.array(order)

    def close(self, keys: Sequence[Hashable]) -> None:
        for key in keys:
            page, _ = self.waiting.pop(key)
            page.n_waiting -= 1
            # A few stragglers must not hold a large page in memory.
            if 0 < 4 * page.n_waiting < len(page.keys):
                self._trim(page)

    def _trim(self, page: _Page) -> None:
        left = [i for i, key in enumerate(page.keys) if self.waiting.get(key) == (page, i)]
        page.issued, page.keys = _rows_of(page, left), [page.keys[i] for i in left]
        for i, key in enumerate(page.keys):
            self.waiting[key] = page, i

    def pages(self) -> Iterator[tuple[list[Hashable], Issued]]:
        """Give the rows that wait, as they were issued together, with their keys."""
        for page, places in itertools.groupby(self.waiting.values(), lambda place: place[0]):
            rows = [i for _, i in places]
            yield [page.keys[i] for i in rows], _rows_of(page, rows)

    def revise(self, change: Callable[[Issued], Issued]) -> None:
        """Bring all that waits in line with a changed ensemble."""
        for page in {page for page, _ in self.waiting.values()}:
            page.issued = change(page.issued)

    def saved(self, plan: Plan) -> dict[str, Any]:
        """Return plain data, with like pages joined. Pages with features stay apart."""
        parts = (issued for _, issued in self.pages())
        runs = itertools.groupby(parts, lambda part: (part.rows, part.labels))
        pages = [joined(list(alike)).saved(plan) for _, alike in runs]
        return {"keys": list(self.waiting), "pages": pages, "has_dropped": self.has_dropped}

    def load(self, saved: dict[str, Any], plan: Plan) -> None:
        keys = iter(saved["keys"])
        for page in saved["pages"]:
            issued = loaded(page, plan)
            self.add(list(itertools.islice(keys, len(issued.tickets))), issued, len(saved["keys"]))
        self.has_dropped = saved["has_dropped"]


def by_key(error: RowError, keys: list[Hashable], order: Any) -> ValueError:
    """Name the key of a row that could not be settled. `order` is from `find`."""
    position = np.arange(len(keys))[order][error.row]
    return ValueError(error.at(f"row with the key {keys[position]!r}"))


def _rows_of(page: _Page, rows: list[int]) -> Issued:
    """The rows are in order."""
    return page.issued if len(rows) == len(page.keys) else page.issued.part(np.array(rows))


def _check_distinct(keys: list[Hashable]) -> None:
    if len(set(keys)) < len(keys):
        key, count = Counter(keys).most_common(1)[0]
        raise ValueError(f"The key {key!r} is given {count} times. Each row needs its own key.")
