"""A panel saved in a folder, so that an interrupted save leaves the last one whole.

Each save gets a subfolder: the model, and a file for each partition that Dask's workers hold. It
counts once the manifest names it, and the manifest is replaced in one step. The save before it
stays, since a lost worker or another process may still need to read it.
"""

import copy
import json
import os
import pickle
import re
import shutil
import uuid
from pathlib import Path
from typing import Any

from sqensemble.ensemble._stages import Stages
from sqensemble.panel._states import SeriesStates

_MANIFEST, _MODEL = "manifest.json", "model.pickle"
_SAVE = re.compile(r"save-[0-9a-f]{32}")


def save(model: Any, path: Any) -> None:
    root, engine = Path(path).absolute(), model._started()
    if root.is_file():
        raise NotADirectoryError(f"A panel is saved in a folder, and {root} is a file.")
    previous = _manifest(root)["save"] if (root / _MANIFEST).exists() else None
    folder, n = root / f"save-{uuid.uuid4().hex}", engine.states.n_partitions
    folder.mkdir(parents=True)
    try:
        if n:
            _save_partitions(engine.states, engine.stages, folder)
            model = copy.copy(model)
            model._engine = copy.copy(engine)
            model._engine.states = SeriesStates.none(engine.stages)
        _write(folder / _MODEL, model)
        # From here on a lost partition is read again, and Dask may forget the calls that made it.
        states = _load_partitions(engine.stages, folder, n) if n else engine.states
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    _write(root / _MANIFEST, json.dumps({"save": folder.name, "n_partitions": n}), folder)
    engine.states = states
    for other in root.iterdir():
        if _SAVE.fullmatch(other.name) and other.name not in (folder.name, previous):
            shutil.rmtree(other, ignore_errors=True)


def load(path: Any) -> Any:
    root = Path(path).absolute()
    manifest = _manifest(root)
    model = _read((folder := root / manifest["save"]) / _MODEL)
    if n := manifest["n_partitions"]:
        model._engine.states = _load_partitions(
            model._engine.stages, folder, n, model._engine.upgrade_partition
        )
    return model


def _manifest(root: Path) -> Any:
    if not (root / _MANIFEST).is_file():
        raise FileNotFoundError(
            f"{root} holds no finished save of a panel. Pass the folder that was given to save; "
            "open a pickle with pickle.load."
        )
    try:
        manifest = json.loads((root / _MANIFEST).read_text("utf-8"))
        if _SAVE.fullmatch(manifest["save"]):
            return manifest
    except (ValueError, KeyError, TypeError):
        pass
    raise ValueError(f"{root / _MANIFEST} is not that of a saved panel. Use another folder.")


def _save_partitions(states: Any, stages: Stages, folder: Path) -> None:
    import dask

    from sqensemble.panel.dask._shards import given

    known, write = given(stages), dask.delayed(_write_partition)
    dask.compute([write(part, known, _file(folder, i)) for i, part in enumerate(states.parts)])


def _load_partitions(stages: Stages, folder: Path, n: int, upgrade: Any = None) -> Any:
    import dask

    from sqensemble.panel.dask._shards import Shards, given

    known = given(stages)
    return Shards(
        dask.delayed(_read_partition)(_file(folder, i), known, given(upgrade)) for i in range(n)
    )


def _file(folder: Path, i: int) -> Path:
    return folder / f"series-{i:05}.pickle"


def _write_partition(states: SeriesStates, stages: Stages, file: Path) -> None:
    if not file.parent.is_dir():
        raise FileNotFoundError(f"A worker cannot see {file.parent}. Use a folder that all share.")
    _write(file, states.saved(stages))


def _read_partition(file: Path, stages: Stages, upgrade: Any) -> SeriesStates:
    saved = _read(file)
    return SeriesStates.loaded(upgrade(saved) if upgrade else saved, stages)


def _write(file: Path, value: Any, scratch: Path | None = None) -> None:
    """Write text or a pickle. The file gets its name only when all of it is on the disk."""
    draft = (scratch or file.parent) / f"{uuid.uuid4().hex}.draft"
    with open(draft, "xb") as stream:
        if isinstance(value, str):
            stream.write(value.encode())
        else:
            pickle.dump(value, stream, protocol=5)
        stream.flush()
        os.fsync(stream.fileno())
    os.replace(draft, file)


def _read(file: Path) -> Any:
    try:
        with open(file, "rb") as stream:
            return pickle.load(stream)
    except (FileNotFoundError, EOFError, pickle.UnpicklingError) as error:
        raise OSError(
            f"{file} is missing or cut short. Copy the whole folder, to where every worker sees it."
        ) from error
