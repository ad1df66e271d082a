"""A number for each id that is the same in every process. Saved partitions rely on it."""

import unicodedata
import zlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from sqensemble.tables.long._order import Integers

_BLANKS = b" \t\n\r"


def _hash(key: Any) -> int:
    """Ids that look alike get one number, so that they meet and the user is told of them."""
    if isinstance(key, tuple):
        return sum(map(_hash, key))
    text = str(int(key) if isinstance(key, float) and key.is_integer() else key)
    return zlib.crc32(
        unicodedata.normalize("NFKC", text).casefold().encode().translate(None, _BLANKS)
    )


def hashes(ids: Iterable[Any]) -> Integers:
    """The hash of several cells is the sum of theirs."""
    return np.array([*map(_hash, ids)], dtype=np.int64)
