"""How models are pickled: as named plain data, with a format version.

A pickle names a public class by its path, and a private one only by its `tag`, so private classes
may move. Tags and the keys of a state are permanent. A change to what a part stores raises `FORMAT`
and adds a migration in the part's `__setstate__`; the pickles in tests/fixtures must keep loading.
"""

from typing import Any, ClassVar

FORMAT = 2

_TAGGED: dict[str, type] = {}


def restore(kind: type | str, version: int) -> Any:
    """Make the empty object that pickle fills, unless its state is too new to read."""
    if version > FORMAT:
        raise ValueError(
            f"This {getattr(kind, '__name__', kind)} was saved in format {version}, and the "
            f"installed sqensemble reads formats up to {FORMAT}. Upgrade sqensemble to load it."
        )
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


def fill(views: dict[str, Any], saved: dict[str, Any]) -> None:
    """Copy saved fields into a fresh state. A field that is newer than the pickle stays fresh."""
    for name, values in saved.items():
        views[name][...] = values
