"""The format version that every pickled model carries.

Pickles name this module's `restore` and the classes of a model's parts, so those names are
permanent. A change to what a part stores raises `FORMAT` and adds a migration in the part's
`__setstate__`; the pickles in tests/fixtures must keep loading.
"""

from typing import Any

FORMAT = 1


def restore(cls: type, version: int) -> Any:
    """Make the empty object that pickle fills, unless its state is too new to read."""
    if version > FORMAT:
        raise ValueError(
            f"This {cls.__name__} was saved in format {version}, and the installed sqensemble "
            f"reads formats up to {FORMAT}. Upgrade sqensemble to load it."
        )
    return object.__new__(cls)


class Versioned:
    """Writes the version ahead of the state, so that it is checked before any part is read."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return restore, (type(self), FORMAT), self.__getstate__()
