"""Dask frames and joblib's Dask backend, on worker processes on loopback."""

import os
import warnings

import dask
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster, futures_of
from panels import KINDS, ours, table_of
from pools import MODELS, linear_stream, long_table, state
from sklearn.linear_model import Ridge, SGDRegressor

from sqensemble import ExpertFailureWarning, PanelAggregator, SquintRegressor


@pytest.fixture(scope="module")
def cluster_client():
    PanelAggregator().fit(long_table(1))  # compiles once, for the workers to load
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    quiet = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(**options, **quiet) as cluster,
        Client(cluster, set_as_default=False) as found,
    ):
        yield found


@pytest.fixture
def client(cluster_client):
    with Client(cluster_client.scheduler.address) as default:
        default.wait_for_workers(2)
        yield default


def spread(df, n_partitions):
    return dd.from_pandas(df, npartitions=n_partitions, sort=False)


def check_equal_to_local(df):
    early = (df["ds"] < "2024-01-09") & (df["unique_id"] != "s2")
    local, remote = PanelAggregator(), PanelAggregator()
    for rows, n_partitions in [(df[early], 4), (df[~early], 3)]:
        expected = local.predict_then_fit(rows)
        found = remote.predict_then_fit(spread(rows, n_partitions))
        assert found.npartitions == n_partitions
        pd.testing.assert_frame_equal(
            found.compute(), expected, check_exact=True, check_dtype=False
        )
    pd.testing.assert_frame_equal(remote.summary(per_series=True), local.summary(per_series=True))
    future = df.drop(columns=["y", "cutoff"], errors="ignore").drop_duplicates(["unique_id", "ds"])
    found = remote.predict(spread(future, 2)).compute()
    np.testing.assert_array_equal(found["Squint"], local.predict(future)["Squint"])


@pytest.mark.parametrize("n_series", [1, 30])
def test_without_a_cluster(n_series):
    check_equal_to_local(long_table(n_series))


@pytest.mark.slow
def test_on_a_cluster(client):
    check_equal_to_local(long_table(30))
    check_equal_to_local(long_table(9, horizon=1, step=1).astype({"unique_id": "category"}))


def test_the_result_can_be_assigned_or_there_is_a_warning(tmp_path):
    df = long_table(4).reset_index(drop=True)
    expected = PanelAggregator().predict_then_fit(df)["Squint"]
    for ddf in (dd.from_pandas(df.set_axis(df.index // 7), 3), spread(df, 3).clear_divisions()):
        with warnings.catch_warnings(action="error", category=UserWarning):
            result = PanelAggregator().predict_then_fit(ddf)
        found = ddf.assign(ours=result["Squint"]).compute().sort_index(kind="stable")
        np.testing.assert_array_equal(found["ours"], expected)
    spread(df, 3).to_csv(tmp_path / "*.csv", index=False)
    with pytest.warns(UserWarning, match="Row labels repeat.*frame that is returned"):
        result = PanelAggregator().predict_then_fit(dd.read_csv(tmp_path / "*.csv"))
    np.testing.assert_allclose(result["Squint"].compute(), expected)


def test_files_that_dask_reads_together_keep_their_partitions(tmp_path):
    df = long_table(4).reset_index(drop=True)
    spread(df.assign(**{f"note{i}": df["a"] for i in range(30)}), 6).to_parquet(tmp_path)
    ddf = dd.read_parquet(tmp_path)[list(df)]
    assert len(ddf.map_partitions(len).compute()) < 6
    result = PanelAggregator().predict_then_fit(ddf)
    for found, given in zip(result.partitions, ddf.partitions, strict=True):
        pd.testing.assert_frame_equal(found.compute()[list(df)], given.compute())


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["alone", "hub"])
def test_an_unused_column_may_hold_any_objects(client, kind):
    df = table_of(kind, 4, step=4)
    df["note"] = df["unique_id"].astype(object).map({"s0": 1, "s1": "two", "s2": (3.0,)}.get)
    options = KINDS[kind] | {"models": MODELS}
    expected = PanelAggregator(**options).predict_then_fit(df)
    with dask.config.set({"dataframe.convert-string": False}):
        ddf = spread(df, 2)
    for frame in (df, ddf) if kind == "alone" else (df,):
        model = PanelAggregator(n_partitions=2, **options)
        (found,) = dask.compute(model.predict_then_fit(frame))
        np.testing.assert_array_equal(ours(found), ours(expected))
        notes = [dict(zip(t["unique_id"], t["note"], strict=True)) for t in (found, expected)]
        assert notes[0] == notes[1]
    assert model.settle(df.drop_duplicates(["unique_id", "ds"])).n_pending_ == 0


def test_errors_and_warnings_reach_the_client(client):
    df = long_table(8)
    with pytest.warns(ExpertFailureWarning, match="'b'"):
        model = PanelAggregator().fit(spread(df.assign(b=np.inf), 3))
    before = state(model)
    with pytest.raises(ValueError, match="not later than"):
        model.partial_fit(spread(df, 3))
    assert state(model) == before


@pytest.mark.slow
def test_a_worker_that_stops_mid_run_changes_nothing(client, tmp_path):
    df, fuse = long_table(40), tmp_path / "fuse"
    calls = []

    def loss(y, prediction):
        calls.append(None)
        if len(calls) == 50 and fuse.exists():
            fuse.rename(tmp_path / "blown")
            os._exit(1)
        return (y - prediction) ** 2

    local, remote = PanelAggregator(loss=loss), PanelAggregator(loss=loss)
    expected = local.predict_then_fit(df)
    calls.clear()
    fuse.touch()
    found = remote.predict_then_fit(spread(df, 4)).compute()
    assert (tmp_path / "blown").exists()
    np.testing.assert_array_equal(found["Squint"], expected["Squint"])
    pd.testing.assert_frame_equal(remote.weights_, local.weights_, check_exact=True)


@pytest.mark.parametrize("kind", ["shared", "quantiles"])
def test_series_share_across_partitions(kind):
    df = table_of(kind, 6, step=4)
    found = PanelAggregator(**KINDS[kind]).predict_then_fit(spread(df, 3)).compute()
    np.testing.assert_array_equal(
        ours(found), ours(PanelAggregator(**KINDS[kind]).predict_then_fit(df))
    )


@pytest.mark.slow
def test_members_train_on_the_cluster(client):
    class Located(Ridge):
        def fit(self, X, y):
            self.process_ = os.getpid()
            return super().fit(X, y)

    X, y = linear_stream(1200)
    pool = [Located(), SGDRegressor(random_state=0)]
    with joblib.parallel_config(backend="dask"):
        remote = SquintRegressor(pool, n_jobs=-1).fit(X, y)
        found = remote.partial_fit(X, y).predict(X)
    assert remote.estimators_[0].process_ in client.run(os.getpid).values()
    np.testing.assert_array_equal(
        found, SquintRegressor(pool).fit(X, y).partial_fit(X, y).predict(X)
    )


@pytest.mark.slow
def test_states_stay_on_the_workers_and_survive_the_loss_of_one(cluster_client, tmp_path):
    df, days = table_of("shared", 12, step=4), pd.to_datetime(["2024-01-05", "2024-01-09"])
    first, second, third = (rows for _, rows in df.groupby(days.searchsorted(df["ds"])))
    third = third[third["cutoff"] >= days[1]]
    local = PanelAggregator(share=True).fit(first).partial_fit(second)
    with Client(cluster_client.scheduler.address) as client:
        client.wait_for_workers(2)
        PanelAggregator(share=True, n_partitions=3).fit(spread(first, 2)).save(tmp_path)
        model = PanelAggregator.load(tmp_path).partial_fit(spread(second, 2))
        (holder, *_), *_ = client.who_has(futures_of(model._engine.states.parts)).values()
        psutil.Process(client.run(os.getpid)[holder]).kill()
        found = model.predict_then_fit(spread(third, 2)).compute()
        np.testing.assert_array_equal(ours(found), ours(local.predict_then_fit(third)))
        weights = model.weights_.compute().sort_values("unique_id")
        np.testing.assert_array_equal(weights[MODELS], local.weights_[MODELS])
    with pytest.raises(RuntimeError, match="client has been closed"):
        model.summary()
