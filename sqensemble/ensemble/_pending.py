"""The store of rounds that wait for their outcomes.

A key names some rounds: the user's key of a row, a forecaster's time and step, or a panel's series.
Rounds that were issued together lie together, on a page that is never changed, only replaced.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from sqensemble._support._checks import check_count
from sqensemble._support._compile import Integers
from sqensemble._support._messages import warn
from sqensemble._support._undo import keep_attributes, keep_entries
from sqensemble.ensemble._stages import Stages
from sqensemble.experts._rows import Rows, stack
from sqensemble.mixing._rounds import Rounds, RowError

_ONLY_ROUND = np.zeros(1, np.int64)


class _Page(NamedTuple):
    rounds: Rounds
    keys: list[Hashable]  # they stay listed after they are settled
    sizes: Integers | None  # how many consecutive rounds each key has; None if one each

    def part(self, positions: list[int]) -> "_Page":
        """Return the page of the keys at these rising positions."""
        if len(positions) == len(self.keys):
            return self
        keys = [self.keys[i] for i in positions]
        if self.sizes is None:
            return _Page(self.rounds[np.array(positions)], keys, None)
        sizes = self.sizes[positions]
        moved_by = np.cumsum(self.sizes)[positions] - np.cumsum(sizes)
        return _Page(self.rounds[np.arange(sizes.sum()) + moved_by.repeat(sizes)], keys, sizes)


class Pending:
    """Its length is the number of rounds. Every change is noted in the undo log."""

    def __init__(self) -> None:
        self.places: dict[Hashable, tuple[int, int]] = {}  # a key's page, and its position there
        self.has_dropped = False
        self._pages: dict[int, _Page] = {}  # by a number that rises with time
        self._n_keys: dict[int, int] = {}  # that still wait on each page
        self._oldest = self._next = self._n_rounds = 0

    def __len__(self) -> int:
        return self._n_rounds

    @property
    def n_bytes(self) -> int:
        return sum(page.rounds.n_bytes for page in self._pages.values())

    def copy(self) -> "Pending":
        new = Pending()
        vars(new).update(vars(self))
        new.places, new._pages, new._n_keys = {**self.places}, {**self._pages}, {**self._n_keys}
        return new

    def check_new(self, keys: list[Hashable], max_pending: int) -> None:
        """Refuse a user's keys that cannot be added, and warn if they will push others out."""
        if type(max_pending) is not int or max_pending < 1:
            check_count("max_pending", max_pending)
        if len(keys) > 1:
            _check_distinct(keys)
        for key in keys:
            if key in self.places:
                raise ValueError(
                    f"The key {key!r} was issued before, and still waits for its outcome. Settle "
                    "it first, or use another key. To predict without remembering, call predict."
                )
        if len(self) + len(keys) > max_pending and not self.has_dropped:
            warn(
                f"More than max_pending={max_pending} predictions wait for their outcomes, so the "
                "oldest are dropped, and what was said is forgotten. Settle them sooner, or raise "
                "max_pending. This is said once."
            )

    def add(self, keys: list[Any], rounds: Rounds, sizes: Integers | None = None) -> None:
        """Keep rounds under new keys: one each, or as many consecutive ones as `sizes` says."""
        if keys:
            keep_attributes(self)
            self._put(self._next, _Page(rounds, keys, sizes))
            self._next += 1
            self._n_rounds += len(rounds)

    def _put(self, number: int, page: _Page) -> None:
        keep_entries(self._pages, [number])
        keep_entries(self._n_keys, [number])
        keep_entries(self.places, page.keys)
        self._pages[number], self._n_keys[number] = page, len(page.keys)
        self.places.update(zip(page.keys, zip(itertools.repeat(number), itertools.count())))  # noqa: B905

    def find(self, keys: list[Any]) -> tuple[Rounds, Integers]:
        """Return the rounds in the order of their issue, and the position of each one's key."""
        if len(keys) == 1 and (place := self.places.get(keys[0])):
            page = self._pages[place[0]]
            if len(page.rounds) == 1:
                return page.rounds, _ONLY_ROUND
        _check_distinct(keys)
        try:
            places = [self.places[key] for key in keys]
        except KeyError as error:
            raise ValueError(self._unknown(error.args[0])) from None
        order = sorted(range(len(keys)), key=places.__getitem__)
        parts = [
            self._pages[number].part([position for _, position in group])
            for number, group in itertools.groupby([places[i] for i in order], itemgetter(0))
        ]
        whole = _joined(parts)
        return whole.rounds, np.repeat(order, 1 if whole.sizes is None else whole.sizes)

    def _unknown(self, key: Hashable) -> str:
        dropped = ", or it was dropped past max_pending" if self.has_dropped else ""
        example = f", such as {next(iter(self.places))!r}" if self.places else ""
        return (
            f"No prediction waits under the key {key!r}: it was never issued, or it is settled "
            f"already{dropped}. Pass only keys that wait: there are {len(self)}{example}."
        )

    def close(self, keys: Sequence[Hashable]) -> None:
        """Forget the rounds under these keys."""
        keep_attributes(self)
        keep_entries(self.places, keys)
        closed: dict[int, list[int]] = {}
        for key in keys:
            number, position = self.places.pop(key)
            closed.setdefault(number, []).append(position)
        keep_entries(self._pages, closed)
        keep_entries(self._n_keys, closed)
        for number, positions in closed.items():
            page, n_left = self._pages[number], self._n_keys[number] - len(positions)
            self._n_keys[number] = n_left
            sizes = page.sizes
            self._n_rounds -= len(positions) if sizes is None else int(sizes[positions].sum())
            if not n_left:
                del self._pages[number], self._n_keys[number]
            elif 4 * n_left < len(page.keys):  # a few stragglers must not hold a large page
                self._put(number, self._waiting_on(number))

    def _waiting_on(self, number: int) -> _Page:
        page = self._pages[number]
        if self._n_keys[number] == len(page.keys):
            return page
        places = map(self.places.get, page.keys)
        return page.part([i for i, place in enumerate(places) if place == (number, i)])

    def drop_oldest(self, max_pending: int) -> list[Hashable]:
        """Close keys of one round each until at most so many wait, and return them."""
        dropped: list[Hashable] = []
        while len(self) > max_pending:
            keep_attributes(self)
            while self._oldest not in self._pages:
                self._oldest += 1
            listed = enumerate(self._pages[self._oldest].keys)
            waiting = (key for i, key in listed if self.places.get(key) == (self._oldest, i))
            keys = list(itertools.islice(waiting, len(self) - max_pending))
            self.close(keys)
            dropped += keys
            self.has_dropped = True
        return dropped

    def pages(self) -> Iterator[_Page]:
        """Give the rounds that wait, the oldest first, as they were issued together."""
        return map(self._waiting_on, sorted(self._pages))

    def revised(self, change: Callable[[Rounds], Rounds]) -> "Pending":
        """Return the store with all its rounds brought in line with a changed ensemble."""
        new = self.copy()
        for number, page in self._pages.items():
            new._pages[number] = page._replace(rounds=change(page.rounds))
        return new

    def saved(self, stages: Stages) -> dict[str, Any]:
        """Return plain data, with like pages joined."""
        pages = []
        for _, alike in itertools.groupby(self.pages(), _kind):
            rounds, keys, sizes = _joined(list(alike))
            columns = stages.save_rounds(rounds)
            if features := columns.get("features"):
                columns["features"] = {"data": features.data, "keys": features.keys}
            pages.append({"rounds": columns, "keys": keys, "sizes": sizes})
        return {"pages": pages, "has_dropped": self.has_dropped}

    @classmethod
    def loaded(cls, saved: dict[str, Any], stages: Stages) -> "Pending":
        pending = cls()
        pending.has_dropped = saved["has_dropped"]
        for page in saved["pages"]:
            columns = dict(page["rounds"])
            if "features" in columns:
                columns["features"] = Rows(**columns["features"])
            pending.add(list(page["keys"]), stages.load_rounds(columns), page["sizes"])
        return pending


def by_key(error: RowError, keys: list[Hashable], order: Integers) -> ValueError:
    """Name the key of a round that could not be settled. `order` is from `find`."""
    return ValueError(error.at(f"row with the key {keys[order[error.row]]!r}"))


def _kind(page: _Page) -> Any:
    """Tell pages that cannot be saved as one. Joining features might change their types."""
    rounds = page.rounds
    return rounds.forecasts.shape[1], id(vars(rounds).get("features"))


def _joined(pages: list[_Page]) -> _Page:
    if len(pages) == 1:
        return pages[0]
    keys = [key for page in pages for key in page.keys]
    sizes = [page.sizes for page in pages if page.sizes is not None]
    rounds = joined_rounds([page.rounds for page in pages])
    return _Page(rounds, keys, np.concatenate(sizes) if sizes else None)


def joined_rounds(parts: Sequence[Rounds]) -> Rounds:
    """Join rounds that have the same outputs. Some may have dates, and others not."""
    columns: dict[str, Any] = {}
    for name in dict.fromkeys(name for part in parts for name in vars(part)):
        each = [vars(part).get(name) for part in parts]
        if name == "features":
            columns[name] = Rows(stack([p.features.data for p in parts]), keys=each[-1].keys)  # type: ignore
        elif name == "dates":
            dates = [p.dates if len(p.dates) else np.full(len(p), np.nan) for p in parts]
            columns[name] = np.concatenate(dates)
        else:
            columns[name] = np.concatenate(each)  # type: ignore[arg-type]
    return Rounds(**columns)


def _check_distinct(keys: list[Hashable]) -> None:
    if len(set(keys)) < len(keys):
        key, count = Counter(keys).most_common(1)[0]
        raise ValueError(f"The key {key!r} is given {count} times. Each row needs its own key.")
