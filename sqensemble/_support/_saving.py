"""How models are pickled: as named plain data, with a format version.

A pickle names a public class by its path, and a private one only by its `tag`, so private classes
may move. Tags and the keys of a state are permanent. A change to what a part stores raises `FORMAT`
and adds a migration in `_compat`; the pickles in tests/fixtures must keep loading.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

FORMAT = 3

_TAGGED: dict[str, type] = {}
# By tag: what makes the object that reads the state of an older format. `_compat` fills this in.
OLDER: dict[str, Callable[[], Any]] = {}


def restore(kind: type | str, version: int) -> Any:
    """Make the empty object that pickle fills, unless its state is too new to read."""
    if version > FORMAT:
        raise ValueError(
            f"This {getattr(kind, '__name__', kind)} was saved in format {version}, and the "
            f"installed sqensemble reads formats up to {FORMAT}. Upgrade sqensemble to load it."
        )
    tag = kind if isinstance(kind, str) else getattr(kind, "_tag", None)
    if version < FORMAT and tag in OLDER:
        return OLDER[tag]()
    return object.__new__(_TAGGED[kind] if isinstance(kind, str) else kind)


# Every release answers to this name, so an older one can say that a pickle is too new for it.
restore.__module__ = "sqensemble._persistence"


class Saved:
    """Writes the version ahead of the state, so that it is checked before any part is read.

    A private subclass gives its tag: `class Window(Saved, tag="window")`.
    """

    _tag: ClassVar[str | None] = None

    def __init_subclass__(cls, tag: str | None = None, **others: Any) -> None:
        super().__init_subclass__(**others)
        cls._tag = tag
        if tag is not None:
            _TAGGED[tag] = cls

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (self._tag or type(self), FORMAT), self.__getstate__()


def new_object(tag: str, saved: dict[str, Any]) -> Any:
    """Make an object of a private class from its saved state, as pickle would."""
    made = restore(tag, FORMAT)
    if hasattr(made, "__setstate__"):
        made.__setstate__(saved)
    else:
        vars(made).update(saved)
    return made


def copies(views: dict[str, Any]) -> dict[str, Any]:
    """Copy named views of a state, for saving."""
    return {name: np.array(view) for name, view in views.items()}


def fill(views: dict[str, Any], saved: dict[str, Any]) -> None:
    """Copy saved fields into a fresh state. A field that is newer than the pickle stays fresh."""
    for name, values in saved.items():
        views[name][...] = values
