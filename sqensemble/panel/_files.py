"""Local paths, and pickles that are whole on the disk or refused."""

import errno
import hashlib
import os
import pickle
import re
import uuid
from pathlib import Path
from typing import Any
from urllib.request import url2pathname

# One letter would be a drive. One slash is what `Path` leaves of two; fsspec chains with "::".
_URL = re.compile(r"[a-z][a-z0-9+.-]+(::[a-z0-9+.-]+)*:[/\\]", re.IGNORECASE)
_LOCAL_URL = re.compile(r"file:(?://(?:localhost)?)?(/(?!/).*)", re.IGNORECASE)


def local_path(path: Any) -> Path:
    """Return the absolute path that a path, one with `~`, or a file URL stands for."""
    text = os.fsdecode(path)
    if found := _LOCAL_URL.fullmatch(text):
        text = url2pathname(found[1])
    elif _URL.match(text):
        raise ValueError(
            f"A panel is saved in a local or mounted folder, and {text!r} is a URL. Use a path or "
            "file:///path, and copy the whole folder to or from your storage."
        )
    return Path(os.path.expanduser(text)).absolute()


def write_pickle(file: Path, value: Any) -> str:
    """Write a file, which gets its name only when all of it is on the disk. Return its checksum."""
    draft = file.parent / f"{uuid.uuid4().hex}.draft"
    with open(draft, "x+b") as stream:
        pickle.dump(value, stream, protocol=5)
        stream.flush()
        os.fsync(stream.fileno())
        checksum = _checksum(stream)
    os.replace(draft, file)
    return checksum


def read_pickle(file: Path, checksum: str | None) -> Any:
    """Unpickle a file, but only after it has matched its checksum, if it was saved with one."""
    advice = "Copy the whole folder again, to where every worker sees it."
    try:
        with open(file, "rb") as stream:
            if checksum is not None and _checksum(stream) != checksum:
                raise OSError(
                    f"{file} is damaged: it does not match its checksum, so bytes are changed, "
                    f"missing or cut short. {advice}"
                )
            stream.seek(0)
            return pickle.load(stream)
    except (FileNotFoundError, EOFError, pickle.UnpicklingError) as error:
        raise OSError(f"{file} is missing or cut short. {advice}") from error


def _checksum(stream: Any) -> str:
    stream.seek(0)
    return hashlib.file_digest(stream, "sha256").hexdigest()


def sync_folder(folder: Path) -> None:
    """Put the names of a folder's files on the disk, where the system has a way to do that."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except PermissionError:  # Windows opens no folder
        return
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # as on some network drives
            raise
    finally:
        os.close(descriptor)
