"""A line on the terminal that explains the first wait."""

import sys
from contextlib import suppress
from typing import Any

from numba.core import event


class _Notice(event.Listener):
    is_due = True

    def on_start(self, started: Any) -> None:
        module = getattr(started.data["dispatcher"].py_func, "__module__", None) or ""
        if self.is_due and module.startswith("sqensemble."):
            with suppress(AttributeError, ValueError):  # the stream may be None, or closed
                if sys.stderr.isatty():
                    self.is_due = False
                    print("sqensemble is compiling; later runs use the cache.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


def announce_compiling() -> None:
    event.register("numba:compile", _Notice())  # code from the cache sends no such event
