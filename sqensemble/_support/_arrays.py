"""Named arrays that have a row per round."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._saving import Saved


class Arrays(Saved, tag="panel records"):
    """The arrays are attributes. Indexing takes rows of all of them."""

    def __init__(self, **columns: NDArray[Any]) -> None:
        vars(self).update(columns)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> NDArray[Any]: ...

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def n_bytes(self) -> int:
        return sum(column.nbytes for column in vars(self).values())

    def replace(self, **columns: NDArray[Any]) -> Self:
        return type(self)(**vars(self) | columns)

    def only(self, *names: str) -> "Arrays":
        return Arrays(**{name: getattr(self, name) for name in names})


def no_rounds() -> Arrays:
    return Arrays(series=np.empty(0, np.int64))


def joined(parts: Sequence[Arrays]) -> Arrays:
    """Stack records. Those without rows may lack columns."""
    if not (parts := [part for part in parts if len(part)]):
        return no_rounds()
    names = vars(parts[0])
    return Arrays(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in names})


def with_experts(values: NDArray[Any], kept: Sequence[int], fill: float) -> NDArray[Any]:
    """Rearrange the last axis for a changed pool: `kept` has each old position, or −1."""
    return np.ascontiguousarray(np.where(np.less(kept, 0), fill, values[..., kept]))
