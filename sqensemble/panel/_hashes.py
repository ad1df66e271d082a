"""A number for each id that is the same in every process. Saved partitions rely on it."""

import unicodedata
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from sqensemble.panel._order import Integers


def _hash(key: Any) -> int:
    """Ids that look alike get one number, so that they meet and the user is told of them."""
    if isinstance(key, tuple):
        return sum(map(_hash, key))
    text = str(int(key) if isinstance(key, float) and key.is_integer() else key)
    letters = filter(str.isalnum, unicodedata.normalize("NFKC", text).casefold())
    return zlib.crc32("".join(letters).encode())


def hashes(ids: Iterable[Any]) -> Integers:
    """The hash of several cells is the sum of theirs."""
    return np.array([*map(_hash, ids)], dtype=np.int64)
