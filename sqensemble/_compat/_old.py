"""A part of an older pickle that has yet to be upgraded."""

from typing import TYPE_CHECKING, Any

from sqensemble._support._compile import Floats

Named = dict[str, Floats]  # a state or some tickets, as they are saved


class Old:
    """Its attributes are the keys of the state that was saved."""

    def __init__(self, **saved: Any) -> None:
        vars(self).update(saved)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...
