"""Saving in a folder, states in partitions, and too many series."""

import itertools
import os
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import numpy as np
import pandas as pd
import polars as pl
import pytest
from panels import KINDS, ours, table_of
from pools import state

from sqensemble import PanelAggregator
from sqensemble.panel import _memory, _states
from sqensemble.rules import Squint

DAY = pd.Timestamp("2024-01-06")


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def halves(kind, n_series=5):
    df = table_of(kind, n_series, step=4)
    early = df["cutoff"] < DAY
    return df[early].assign(y=df["y"].where(df["ds"] < DAY)), df[early], df[~early]


def by_series(frame):
    frame = frame.compute() if hasattr(frame, "compute") else frame
    return frame.sort_values("unique_id", kind="stable").select_dtypes("number").to_numpy()


@pytest.mark.filterwarnings("ignore:The series have shared outcomes")
@pytest.mark.parametrize("kind", ["alone", "shared intervals", "hub"])
def test_partitions_are_saved_reopened_and_divided_anew(kind, tmp_path):
    first, actuals, later = halves(kind)
    local, model = PanelAggregator(**KINDS[kind]), PanelAggregator(n_partitions=3, **KINDS[kind])
    local.fit(first).add_expert("d")
    model.fit(first).add_expert("d").save(tmp_path)
    assert len(list(tmp_path.glob("*/series-*"))) == 3
    model = PanelAggregator.load(tmp_path).set_params(n_partitions=2)
    assert model.n_pending_ == local.n_pending_ > 0
    found, expected = (
        m.settle(actuals).remove_expert("d").predict_then_fit(later) for m in (model, local)
    )
    np.testing.assert_array_equal(ours(found), ours(expected))
    np.testing.assert_array_equal(by_series(model.summary(True)), by_series(local.summary(True)))
    pd.testing.assert_frame_equal(model.summary(), local.summary())
    np.testing.assert_array_equal(model._past().weights()[1], by_series(local.weights_))
    whole = pickle.loads(pickle.dumps(model))
    pd.testing.assert_frame_equal(whole.weights_, local.weights_, check_exact=True)


def test_partitions_drop_the_same_pending_rounds_and_refuse_the_same_ids():
    _, df, later = halves("alone", 9)
    models = [PanelAggregator(max_pending=11, n_partitions=n) for n in (None, 3)]
    for model in models:
        with pytest.warns(UserWarning, match="max_pending"):
            model.issue(df.drop(columns="y"))
        assert model.n_pending_ == 11
        with pytest.raises(ValueError, match="differ only by spaces"):
            model.partial_fit(later.replace("s4", "s4 "))
    np.testing.assert_array_equal(*(by_series(model.settle(df).weights_) for model in models))
    with pytest.raises(TypeError, match="Dask or a pandas frame"):
        models[1].predict(pl.from_pandas(later))


@pytest.mark.parametrize("n_partitions", [None, 2])
def test_a_save_that_stops_at_any_step_leaves_the_last_whole(n_partitions, tmp_path, monkeypatch):
    first, actuals, _ = halves("alone")
    model = PanelAggregator(n_partitions=n_partitions).fit(first)
    model.save(tmp_path)
    (tmp_path / "notes.txt").touch()
    saved, replace = by_series(model.weights_), os.replace
    model.settle(actuals)
    for n_steps in range(2 + (n_partitions or 0)):
        steps = [None] * n_steps

        def interrupted(*paths, steps=steps):
            if not steps:
                raise KeyboardInterrupt
            steps.pop()
            replace(*paths)

        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(os, "replace", interrupted)
            patch.setattr("shutil.rmtree", lambda *_, **__: None)  # a killed process tidies nothing
            model.save(tmp_path)
        np.testing.assert_array_equal(by_series(PanelAggregator.load(tmp_path).weights_), saved)
    model.save(tmp_path)
    assert PanelAggregator.load(tmp_path).n_pending_ == 0
    names = sorted(path.name[:5] for path in tmp_path.iterdir())
    assert names == ["manif", "notes", "save-", "save-"]


def test_a_folder_without_a_whole_save_is_refused(tmp_path):
    with pytest.raises(FileNotFoundError, match="no finished save"):
        PanelAggregator.load(tmp_path)
    model = PanelAggregator(n_partitions=2).fit(halves("alone")[0])
    model.save(tmp_path)
    next(tmp_path.glob("*/series-*")).write_bytes(b"")
    with pytest.raises(OSError, match="missing or cut short"):
        PanelAggregator.load(tmp_path)
    (tmp_path / "manifest.json").write_text("{}")
    with pytest.raises(ValueError, match="Use another folder"):
        model.save(tmp_path)


@pytest.mark.parametrize("n_partitions", [None, 2])
def test_a_flipped_bit_is_refused_or_changes_nothing(n_partitions, tmp_path):
    model = PanelAggregator(n_partitions=n_partitions).fit(halves("alone")[0])
    model.save(tmp_path)
    rng, expected = np.random.default_rng(0), by_series(model.weights_)
    for file in [tmp_path / "manifest.json", *tmp_path.glob("*/*")]:
        whole = file.read_bytes()
        in_manifest = file.suffix == ".json"
        for at in range(len(whole)) if in_manifest else rng.integers(len(whole), size=10):
            damaged = bytearray(whole)
            damaged[at] ^= 1 << rng.integers(8)
            file.write_bytes(damaged)
            try:
                found = PanelAggregator.load(tmp_path)
            except (OSError, ValueError) as error:
                assert in_manifest or "checksum" in str(error)
            else:
                assert in_manifest
                np.testing.assert_array_equal(by_series(found.weights_), expected)
        file.write_bytes(whole)


@pytest.mark.parametrize("n_partitions", [None, 2])
def test_a_second_writer_may_come_at_any_step(n_partitions, tmp_path, monkeypatch):
    first, actuals, _ = halves("alone")
    model, other = PanelAggregator(n_partitions=n_partitions).fit(first), PanelAggregator()
    other.fit(first).settle(actuals).save(tmp_path)
    for function, n_steps in [("fsync", 5 + (n_partitions or 0)), ("replace", 2)]:
        for step in range(n_steps):
            real, calls = getattr(os, function), itertools.count()

            def overtaken(*arguments, real=real, calls=calls, step=step):
                if next(calls) == step:
                    other.save(tmp_path)
                return real(*arguments)

            with monkeypatch.context() as patch:
                patch.setattr(os, function, overtaken)
                model.save(tmp_path)
            assert next(calls) > step
            assert len(by_series(PanelAggregator.load(tmp_path).weights_)) == 5
            assert len(list(tmp_path.iterdir())) == 3


def test_writers_and_a_reader_at_once(tmp_path):
    first = halves("alone")[0]
    PanelAggregator().fit(first).save(tmp_path)

    def work(model):
        for _ in range(6):
            model.save(tmp_path)
            assert len(PanelAggregator.load(tmp_path).weights_) == 5

    with ThreadPoolExecutor(3) as threads:
        list(threads.map(work, [PanelAggregator().fit(first) for _ in range(3)]))


def test_the_folders_are_synced_around_the_manifest(tmp_path, monkeypatch):
    root, synced = tmp_path / "new", []

    def note(descriptor):
        synced.append((os.fstat(descriptor).st_ino, (root / "manifest.json").exists()))

    monkeypatch.setattr(os, "fsync", note)
    PanelAggregator().fit(halves("alone")[0]).save(root)
    assert {(path.stat().st_ino, False) for path in [tmp_path, *root.rglob("*")]} <= set(synced)
    assert synced[-1] == (root.stat().st_ino, True)


def test_home_and_urls(tmp_path, monkeypatch):
    model = PanelAggregator().fit(halves("alone")[0])
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    model.save("~/my model")
    url = (tmp_path / "my model").as_uri()
    model.save(url)
    for path in ("~/my model", url, Path(url), url.replace("//", "//localhost", 1)):
        assert PanelAggregator.load(path).n_pending_ == model.n_pending_
    for path in ("memory://models/a", Path("memory://models/a"), "simplecache::memory://a"):
        for call in (model.save, PanelAggregator.load):
            with pytest.raises(ValueError, match="is a URL"):
                call(path)
    assert os.listdir() == ["my model"]


@pytest.mark.parametrize("name", ["format-2-folder", "format-2-partitions", "format-3-folder"])
def test_a_folder_of_each_format_opens_and_takes_new_saves(name, tmp_path):
    """Each holds `PanelAggregator(rule=Squint()).fit(first)`, the second with two partitions."""
    first, actuals, _ = halves("alone", 3)
    folder = shutil.copytree(Path(__file__).parents[1] / "fixtures" / name, tmp_path / name)
    model, expected = PanelAggregator.load(folder), PanelAggregator(rule=Squint()).fit(first)
    assert model.n_pending_ == expected.n_pending_ > 0
    model.settle(actuals).save(folder)
    found = PanelAggregator.load(folder).weights_
    np.testing.assert_allclose(by_series(found), by_series(expected.settle(actuals).weights_))


def test_too_many_series_get_a_message_and_change_nothing(monkeypatch):
    first, _, later = halves("alone")
    model, many = PanelAggregator().fit(first), later.sample(100_000, replace=True)
    before = state(model)
    monkeypatch.setattr(_memory, "available", lambda: 1e7)
    with pytest.raises(MemoryError, match=r"100,000 need about .* GB.*n_partitions"):
        model.partial_fit(many.assign(unique_id=np.arange(len(many)).astype(str)))
    monkeypatch.setattr(_states, "starts", lambda series: np.empty(1 << 60, np.uint8))
    with pytest.raises(MemoryError, match=r"Too many series.*n_partitions"):
        model.partial_fit(later)
    assert state(model) == before
