"""Series' states that stay with Dask's workers, in partitions by a hash of the id.

No task changes its input, so Dask can make a lost partition again from the calls that led to it.
"""

import unicodedata
import zlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import dask
import dask.dataframe as dd
import numpy as np

from sqensemble._support._compile import Integers
from sqensemble.ensemble._stages import Stages
from sqensemble.panel._memory import check_room
from sqensemble.panel._states import SeriesStates, SomeSeries, bytes_a_series

_BLANKS = b" \t\n\r"


class Shards:
    """Stands in for `SeriesStates`. `parts` are delayed values, which the workers then hold."""

    def __init__(self, parts: Iterable[Any]) -> None:
        self._parts = list(dask.persist(*parts))
        self.n_partitions = len(self._parts)
        self._sizes = self.map(_sizes)  # this waits, and raises what went wrong
        self.n_series, self.n_pending = map(sum, zip(*self._sizes, strict=True))

    @property
    def parts(self) -> list[Any]:
        if any(
            getattr(future.client, "status", "") != "running" for future in _futures(self._parts)
        ):
            raise RuntimeError(
                "The series were kept on a Dask cluster whose client has been closed. Reopen the "
                "last save with PanelAggregator.load, and call save before you close a client."
            )
        return self._parts

    def map(self, function: Callable[..., Any], *arguments: Any) -> list[Any]:
        return list(dask.compute(*self._each(function, arguments)))

    def changed(self, function: Callable[..., SeriesStates], *arguments: Any) -> "Shards":
        return Shards(self._each(function, arguments))

    def revised(self, function: Callable[..., SomeSeries], *arguments: Any) -> "Shards":
        each = zip(self.parts, self._each(function, arguments), strict=True)
        return Shards(dask.delayed(merged)(part, [some]) for part, some in each)

    def frame(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Return a Dask frame of the pandas frames that the function makes."""
        each = zip(self._each(function, arguments), self._sizes, strict=True)
        return dd.from_delayed([part for part, (n, _) in each if n], verify_meta=False)

    def gathered(self, stages: Stages) -> SeriesStates:
        check_room(self.n_series, bytes_a_series(stages))
        return _joined(stages, dask.compute(*self.parts))

    def _each(self, function: Callable[..., Any], arguments: Sequence[Any]) -> list[Any]:
        known = [*map(given, arguments)]
        return [dask.delayed(function)(part, *known) for part in self.parts]


def spread(states: SeriesStates | Shards, stages: Stages, n: int) -> list[Any]:
    """Return the states in so many delayed partitions."""
    if isinstance(states, SeriesStates):
        return [*map(given, _split(states, stages, n))]
    if states.n_partitions == n:
        return states.parts
    known = given(stages)
    pieces = [dask.delayed(_split)(part, known, n) for part in states.parts]
    return [dask.delayed(_joined)(known, [each[i] for each in pieces]) for i in range(n)]


def given(value: Any) -> Any:
    """Put a value in the graph, without Dask's look inside it."""
    return dask.delayed(value, traverse=False)


def has_client() -> bool:
    try:
        from distributed import default_client

        default_client()
    except (ImportError, ValueError):
        return False
    return True


def worker_memory() -> float:
    """Return the bytes that this worker may use, if it is one of a cluster."""
    try:
        from distributed import get_worker

        return float(get_worker().memory_manager.memory_limit or np.inf)
    except (ImportError, ValueError):
        return np.inf


def _futures(parts: list[Any]) -> list[Any]:
    return [value for part in parts for value in part.dask.values() if hasattr(value, "client")]


def merged(states: SeriesStates, parts: list[SomeSeries]) -> SeriesStates:
    return states.copy().put(parts) if parts else states


def _sizes(states: SeriesStates) -> tuple[int, int]:
    return states.n_series, states.n_pending


def _split(states: SeriesStates, stages: Stages, n: int) -> list[SeriesStates]:
    ids: list[list[Any]] = [[] for _ in range(n)]
    for key, i in zip(states.positions, (hashes(states.positions) % n).tolist(), strict=True):
        ids[i].append(key)
    return [SeriesStates.none(stages).put([states.take(own, stages)]) for own in ids]


def _joined(stages: Stages, parts: Sequence[SeriesStates]) -> SeriesStates:
    return SeriesStates.none(stages).put(
        [part.take(list(part.positions), stages) for part in parts]
    )


def _hash(key: Any) -> int:
    """Ids that look alike get one number, so that they meet and the user is told of them."""
    if isinstance(key, tuple):
        return sum(map(_hash, key))
    text = str(int(key) if isinstance(key, float) and key.is_integer() else key)
    return zlib.crc32(
        unicodedata.normalize("NFKC", text).casefold().encode().translate(None, _BLANKS)
    )


def hashes(ids: Iterable[Any]) -> Integers:
    """Return a number for each id that is the same in every process. Saved partitions rely on it.

    The hash of several cells is the sum of theirs.
    """
    return np.array([*map(_hash, ids)], dtype=np.int64)
