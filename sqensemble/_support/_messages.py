"""What the package tells the user while it runs: warnings, progress, and why it first waits."""

import inspect
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import event

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first frame outside the package, however deep the call is."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def progress_bar(n_rows: int, verbose: bool) -> Iterator[Callable[[int], Any]]:
    """Yield a function to call with each number of rows done."""
    if not verbose:
        yield lambda done: None
        return
    from tqdm.auto import tqdm  # slow to import

    with tqdm(total=n_rows, unit="row", unit_scale=True) as bar:
        yield bar.update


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
