"""Keeping Numba's cache of machine code fresh and whole.

Numba watches only a function's own source file, and trusts whatever it finds in its cache. So the
files are named after all the source that went into them, and each has a checksum beside it.
"""

import functools
import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(rb"^from (sqensemble[\w.]*) import", re.MULTILINE)
_LOCK = threading.RLock()  # a thread must not remove the files that another has just written


@functools.cache
def fingerprint(module: str) -> str:
    """Hash a module's source with that of the modules it takes names from."""
    try:
        source = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return ""
    imported = "".join(fingerprint(name.decode()) for name in _IMPORT.findall(source))
    return hashlib.sha256(source + imported.encode()).hexdigest()[:10]


class CacheFiles:
    """The files in which Numba caches one function, as it is compiled by one kind of pipeline."""

    def __init__(self, function: Callable[..., Any], pipeline: str) -> None:
        # Numba names the files after the function, so a new name makes it compile again.
        function.__qualname__ = f"{function.__name__}_{fingerprint(function.__module__)}_{pipeline}"
        self._pattern = f"*.{function.__qualname__}-*.nb[ic]"
        self.folder: Path | None
        try:
            self.folder = Path(str(numba.njit(cache=True)(function).stats.cache_path))
        except RuntimeError:  # Numba found no writable folder
            self.folder = None

    @contextmanager
    def checked(self) -> Iterator[None]:
        """Remove damaged files, let Numba load or compile, and give its new files checksums."""
        with _LOCK:
            for path in self._paths():
                with suppress(OSError):  # another process may be at work in the folder
                    if not _is_whole(path):
                        path.unlink()
            yield
            for path in self._paths():
                with suppress(OSError):
                    if not _is_whole(path):
                        _checksum_path(path).write_bytes(_checksum(path))

    def _paths(self) -> list[Path]:
        return [] if self.folder is None else list(self.folder.glob(self._pattern))


def _is_whole(path: Path) -> bool:
    saved = _checksum_path(path)
    return saved.exists() and saved.read_bytes() == _checksum(path)


def _checksum(path: Path) -> bytes:
    return hashlib.sha256(path.read_bytes()).hexdigest().encode()


def _checksum_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")
