"""Which column of a long table is which."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sqensemble.tables._contexts import context_columns
from sqensemble.tables._frames import clean_name, folded, match_columns

OUTPUT = "Squint"
_INTERVAL = re.compile(r".+-(lo|hi)-\d+(\.\d+)?")
_SINGLE = "time_col target_col cutoff_col weight_col quantile_col model_col value_col"


@lru_cache(maxsize=4096)
def _loose(name: str) -> str:
    """Return one spelling for "unique_id", "Unique ID" and "UniqueId"."""
    return re.sub(r"[-_ ]", "", folded(name))


@dataclass(frozen=True)
class Roles:
    """The names of the columns, as the user gave them.

    A header in other letter case serves if none matches exactly, unless it names a model: one in
    `models`, or one that has been `learned` from.
    """

    id_col: Any
    time_col: str
    target_col: str
    cutoff_col: str | None
    weight_col: str | None
    models: Any
    quantile_col: str | None = None
    model_col: str | None = None
    value_col: str | None = None
    context_col: Any = None
    learned: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(self.models, str):
            raise ValueError(f"models must be a list of column names; got {self.models!r}.")
        ids = id_columns(self.id_col)
        if not ids or None in ids or len(set(ids)) < len(ids):
            raise ValueError(f"id_col must name one column, or several; got {self.id_col!r}.")

    def find(self, columns: list[Any], role: str, required: bool = True) -> Any:
        """Return the frame's own name for a column; None if it is optional and absent."""
        name = getattr(self, role)
        return None if name is None else self._one(columns, name, role, required)

    def find_ids(self, columns: list[Any]) -> list[Any]:
        return [self._one(columns, name, "id_col", True) for name in id_columns(self.id_col)]

    def find_contexts(self, columns: list[Any]) -> list[Any]:
        names = context_columns(self.context_col, "context_col")
        return [self._one(columns, name, "context_col", True) for name in names]

    def plays_role(self, header: Any) -> bool:
        return any(self._matches([header], name) for name in self._names())

    def experts(self, columns: list[Any]) -> list[Any]:
        """Return the columns that hold forecasts."""
        if self.value_col is not None:
            return [self.find(columns, "value_col")]
        if self.models is not None:
            wanted = [clean_name(name) for name in self.models]
            found = [column for column in columns if clean_name(column) in wanted]
            order = match_columns([*map(clean_name, found)], wanted, ", as named in models=")
            return [found[i] for i in order]
        taken = {c for name in (*self._names(), "cutoff") for c in self._matches(columns, name)}
        taken.update(intervals(columns))
        return [c for c in columns if c not in taken and clean_name(c) != OUTPUT]

    def _names(self) -> list[Any]:
        names = [*id_columns(self.id_col), *(getattr(self, role) for role in _SINGLE.split())]
        names += context_columns(self.context_col, "context_col")
        return [name for name in names if name is not None]

    def _matches(self, columns: list[Any], name: Any) -> list[Any]:
        name, cleaned = clean_name(name), [*map(clean_name, columns)]
        if name in cleaned:
            return [c for c, header in zip(columns, cleaned, strict=True) if header == name]
        models = () if self.models is None else self.models
        spoken_for = {*self.learned, *map(clean_name, [*models, *self._names()])}
        return [
            column
            for column, header in zip(columns, cleaned, strict=True)
            if _loose(header) == _loose(name) and header not in spoken_for
        ]

    def _one(self, columns: list[Any], name: Any, role: str, required: bool) -> Any:
        found = self._matches(columns, name)
        if len(found) > 1:
            raise ValueError(f"The columns {found} could each be {name!r}. Rename or drop one.")
        if not found and required:
            raise ValueError(
                f"The frame needs one column {name!r}, and has {list(columns)}. Pass its name as "
                f"{role}=; if it is an index without that name, call reset_index() first."
            )
        return found[0] if found else None


def id_columns(id_col: Any) -> list[Any]:
    return list(id_col) if isinstance(id_col, list | tuple) else [id_col]


def intervals(columns: list[Any]) -> list[Any]:
    return [column for column in columns if _INTERVAL.fullmatch(clean_name(column))]
