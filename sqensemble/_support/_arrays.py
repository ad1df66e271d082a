"""Named arrays of one length: the columns of some rounds, or of some series."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from sqensemble._support._saving import Saved


class Arrays(Saved, tag="panel records"):
    """The arrays are attributes. Indexing takes rows of all of them."""

    def __init__(self, **columns: Any) -> None:
        self.__dict__ = columns

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> NDArray[Any]: ...

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    @property
    def n_bytes(self) -> int:
        return sum(column.nbytes for column in vars(self).values())

    def replace(self, **columns: Any) -> Self:
        """Return these arrays with other or further columns. None takes a column out."""
        merged = vars(self) | columns
        return type(self)(**{name: column for name, column in merged.items() if column is not None})

    def only(self, *names: str) -> "Arrays":
        return Arrays(**{name: getattr(self, name) for name in names})

    def copy(self) -> Self:
        return type(self)(**{name: column.copy() for name, column in vars(self).items()})


Some = TypeVar("Some", bound=Arrays)


def no_rounds() -> Any:
    return Arrays(series=np.empty(0, np.int64))


def joined(parts: Sequence[Some]) -> Some:
    """Stack arrays that have the same columns. Those without rows may lack some."""
    if not (parts := [part for part in parts if len(part)]):
        return no_rounds()
    columns = {n: np.concatenate([vars(part)[n] for part in parts]) for n in vars(parts[0])}
    return type(parts[0])(**columns)


def with_experts(values: NDArray[Any], kept: Sequence[int], fill: float) -> NDArray[Any]:
    """Rearrange the last axis for a changed pool: `kept` has each old position, or −1."""
    return np.ascontiguousarray(np.where(np.less(kept, 0), fill, values[..., kept]))
