"""The progress bar of long fits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress_bar(n_rows: int, verbose: bool) -> Iterator[Callable[[int], Any]]:
    """Yield a function to call with each number of rows done."""
    if not verbose:
        yield lambda done: None
        return
    from tqdm.auto import tqdm  # slow to import

    with tqdm(total=n_rows, unit="row", unit_scale=True) as bar:
        yield bar.update
