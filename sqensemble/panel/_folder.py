"""A panel saved in a folder, so that no interrupt and no second writer can spoil the last save.

Each save gets a subfolder: the model, and a file for each partition that Dask's workers hold. It
counts once the manifest names it, and the manifest is replaced in one step. The save before it
stays, since a lost worker or another process may still need to read it.

Writers take no lock. Each first creates a claim, the file that it will rename to the manifest.
Whoever tidies up deletes a subfolder's claim before the subfolder, so a save that has lost files
can never come to count. Its writer finds the claim gone, and starts again.
"""

import contextlib
import copy
import json
import os
import re
import shutil
import uuid
from pathlib import Path
from typing import Any, NamedTuple

from sqensemble.ensemble._stages import Stages
from sqensemble.panel._files import local_path, read_pickle, sync_folder, write_pickle
from sqensemble.panel._states import SeriesStates

_MANIFEST = "manifest.json"
_MODEL = "model.pickle"
_SAVE = re.compile(r"save-[0-9a-f]{32}")
_CLAIM = ".claim"
_ATTEMPTS = 20  # to save or to load, while others keep saving to the same folder


class Manifest(NamedTuple):
    """What the folder's manifest says. Format 2 has only the first two fields."""

    save: str  # the subfolder
    n_partitions: int | None
    previous: str | None = None
    checksums: dict[str, str] | None = None  # SHA-256, by the name of the file

    def checksum(self, name: str) -> str | None:
        return None if self.checksums is None else self.checksums[name]


def save(model: Any, path: Any) -> None:
    root, engine = local_path(path), model._started()
    if root.is_file():
        raise NotADirectoryError(f"A panel is saved in a folder, and {root} is a file.")
    _last_save(root)  # refuses a folder with another program's manifest
    new_folders = [folder for folder in (root, *root.parents) if not folder.exists()]
    root.mkdir(parents=True, exist_ok=True)
    for folder in new_folders:
        sync_folder(folder.parent)
    for _ in range(_ATTEMPTS):
        if _try_to_save(model, engine, root):
            return
    raise OSError(f"Other writers keep saving to {root}. Give each a folder of its own.")


def _try_to_save(model: Any, engine: Any, root: Path) -> bool:
    """Return False if another writer finished first, and tidied this save away."""
    folder = root / f"save-{uuid.uuid4().hex}"
    claim = folder.with_suffix(_CLAIM)
    claim.touch()
    try:
        folder.mkdir()
        manifest = _write_files(model, engine, folder)
        states = engine.states
        if manifest.n_partitions:
            # From here on a lost partition is read again, and Dask may forget how it was made.
            states = _load_partitions(engine.stages, folder, manifest)
        sync_folder(folder)
        sync_folder(root)
        with open(claim, "r+", encoding="utf-8") as stream:  # this mode creates no file
            json.dump(manifest._replace(previous=_last_save(root))._asdict(), stream)
            stream.flush()
            os.fsync(stream.fileno())
    except BaseException as error:
        was_overtaken = isinstance(error, OSError) and not claim.exists()
        claim.unlink(missing_ok=True)
        shutil.rmtree(folder, ignore_errors=True)
        if was_overtaken:
            return False
        raise
    try:
        os.replace(claim, root / _MANIFEST)
    except FileNotFoundError:
        return False
    engine.states = states
    sync_folder(root)
    _tidy(root, own=folder.name)
    return True


def _write_files(model: Any, engine: Any, folder: Path) -> Manifest:
    checksums, n_partitions = {}, engine.states.n_partitions
    if n_partitions:
        checksums = _save_partitions(engine.states, engine.stages, folder)
        model = copy.copy(model)
        model._engine = copy.copy(engine)
        model._engine.states = SeriesStates.none(engine.stages)
    checksums[_MODEL] = write_pickle(folder / _MODEL, model)
    return Manifest(folder.name, n_partitions, checksums=checksums)


def _tidy(root: Path, own: str) -> None:
    """Delete the older saves, and those that are unfinished."""
    names = {entry.name.removesuffix(_CLAIM) for entry in root.iterdir()}
    unclaimed = set()
    for name in filter(_SAVE.fullmatch, names):
        try:
            (root / name).with_suffix(_CLAIM).unlink(missing_ok=True)
        except PermissionError:  # on Windows, its writer has it open
            continue
        unclaimed.add(name)
    # Read only now, when none of those saves can become the last one any more.
    manifest = _read_manifest(root)
    for name in unclaimed - {own, manifest.save, manifest.previous}:
        shutil.rmtree(root / name, ignore_errors=True)


def load(path: Any) -> Any:
    root = local_path(path)
    for _ in range(_ATTEMPTS):
        manifest = _read_manifest(root)
        try:
            return _load(root / manifest.save, manifest)
        except OSError:
            if _last_save(root) == manifest.save:  # otherwise newer saves have replaced it
                raise
    raise OSError(f"Other writers keep saving to {root}. Load it when they pause.")


def _load(folder: Path, manifest: Manifest) -> Any:
    model = read_pickle(folder / _MODEL, manifest.checksum(_MODEL))
    if manifest.n_partitions:
        engine = model._engine
        engine.states = _load_partitions(engine.stages, folder, manifest, engine.upgrade_partition)
    return model


def _last_save(root: Path) -> str | None:
    return _read_manifest(root).save if (root / _MANIFEST).exists() else None


def _read_manifest(root: Path) -> Manifest:
    if not (root / _MANIFEST).is_file():
        raise FileNotFoundError(
            f"{root} holds no finished save of a panel. Pass the folder that was given to save; "
            "open a pickle with pickle.load."
        )
    with contextlib.suppress(ValueError, TypeError):
        manifest = Manifest(**json.loads((root / _MANIFEST).read_text("utf-8")))
        files = {_MODEL, *map(_partition_name, range(manifest.n_partitions or 0))}
        is_complete = manifest.checksums is None or set(manifest.checksums) == files
        if _SAVE.fullmatch(manifest.save) and is_complete:
            return manifest
    raise ValueError(
        f"{root / _MANIFEST} is damaged, or is not that of a saved panel. Use another folder."
    )


def _save_partitions(states: Any, stages: Stages, folder: Path) -> dict[str, str]:
    """Have the workers write their files. Return the checksums."""
    import dask

    from sqensemble.panel.dask._shards import given

    known, write = given(stages), dask.delayed(_write_partition)
    parts = {_partition_name(i): part for i, part in enumerate(states.parts)}
    checksums = dask.compute(*(write(part, known, folder / name) for name, part in parts.items()))
    return dict(zip(parts, checksums, strict=True))


def _load_partitions(stages: Stages, folder: Path, manifest: Manifest, upgrade: Any = None) -> Any:
    import dask

    from sqensemble.panel.dask._shards import Shards, given

    known, read = given(stages), dask.delayed(_read_partition)
    names = map(_partition_name, range(manifest.n_partitions or 0))
    return Shards(
        read(folder / name, manifest.checksum(name), known, given(upgrade)) for name in names
    )


def _partition_name(i: int) -> str:
    return f"series-{i:05}.pickle"


def _write_partition(states: SeriesStates, stages: Stages, file: Path) -> str:
    if not file.parent.is_dir():
        raise FileNotFoundError(f"A worker cannot see {file.parent}. Use a folder that all share.")
    return write_pickle(file, states.saved(stages))


def _read_partition(file: Path, checksum: str | None, stages: Stages, upgrade: Any) -> SeriesStates:
    saved = read_pickle(file, checksum)
    return SeriesStates.loaded(upgrade(saved) if upgrade else saved, stages)
