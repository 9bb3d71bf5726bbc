"""One fit across real worker processes."""

import os
import signal
import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from dprobgd import DPRobustRegressor
from dprobgd.errors import InputError
from dprobgd.privacy.curator import Curator
from tests.helpers import line

W = [1.0, -2.0, 0.5]


def start_cluster(**options):
    settings = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None} | options
    return LocalCluster(host="127.0.0.1", silence_logs=50, **settings)


@pytest.fixture(scope="module")
def cluster():
    with start_cluster() as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        yield client


def fit(X, y, **parameters):
    return DPRobustRegressor(random_state=0, **parameters).fit(X, y)


def frame_of(rows):
    X, y = line(rows)
    return pd.DataFrame(X, columns=["a", "b", "c"]).assign(y=y)


def test_arrays_and_frames_give_the_fit_in_memory(client):
    frame = frame_of(20_000)
    X, y = frame[["a", "b", "c"]], frame.y
    expected, spread = fit(X, y), dd.from_pandas(frame, npartitions=3)
    arrays = da.from_array(X.to_numpy(), chunks=(7000, 2)), da.from_array(y.to_numpy(), chunks=999)
    for pair in (arrays, (spread[["a", "b", "c"]], spread.y)):
        model = fit(*pair)
        np.testing.assert_allclose(model.conf_int(), expected.conf_int(), atol=1e-8)
        assert len(model.privacy_.ledger) == len(expected.privacy_.ledger)
        np.testing.assert_allclose(model.predict(pair[0]).compute(), expected.predict(X), atol=1e-7)
    assert list(model.feature_names_in_) == ["a", "b", "c"]


def test_a_worker_that_is_killed_changes_nothing(client, monkeypatch):
    spread = dd.from_pandas(frame_of(20_000), npartitions=4)
    X, y = spread[["a", "b", "c"]], spread.y
    expected, real, names = fit(X, y), Curator.publish, []

    def publish(curator, release, *rest):
        names.append(release.name)
        if names.count("scores") == 3 and release.name == "scores":
            os.kill(max(client.run(os.getpid).values()), signal.SIGKILL)
        return real(curator, release, *rest)

    monkeypatch.setattr(Curator, "publish", publish)
    model = fit(X, y)
    assert names.count("scores") > 3
    assert model.privacy_.ledger == expected.privacy_.ledger
    assert np.array_equal(model.coef_, expected.coef_)
    client.wait_for_workers(2)


def test_a_table_twice_the_size_of_the_workers_memory():
    limit, columns = 500e6, 20
    rows = int(2 * 2 * limit / (8 * columns))
    X = da.random.default_rng(0).random((rows, columns), chunks=(125_000, columns))
    y = X.sum(axis=1) + da.random.default_rng(1).standard_normal(rows, chunks=125_000)
    with start_cluster(memory_limit=limit) as cluster, Client(cluster) as client:
        workers = set(client.run(os.getpid).values())
        model = fit(X, y)
        assert set(client.run(os.getpid).values()) == workers
    np.testing.assert_allclose(model.coef_, 1, atol=0.006)


def test_missing_cells_and_empty_partitions():
    frame = frame_of(20_000).astype({"a": "Float64"})
    frame.loc[::5, "a"] = pd.NA
    spread = dd.from_pandas(frame.assign(row=frame.index), npartitions=4).query("row >= 5000")
    X, y = spread[["a", "b", "c"]], spread.y
    with pytest.raises(InputError, match="missing='ignore'"):
        fit(X, y)
    model = fit(X, y, missing="ignore")
    np.testing.assert_allclose(model.coef_, W, atol=0.05)
    assert model.n_samples_ == 15_000


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda X, y: (X, y.compute()), "both be Dask"),
        (lambda X, y: (X, y.repartition(npartitions=1)), "2 partitions but y has 1"),
        (lambda X, y: (X, y[y > 0]), "same rows"),
        (lambda X, y: (X.assign(a="secret"), y), "must hold numbers"),
    ],
)
def test_bad_collections_are_named_and_no_cell_is(change, message):
    spread = dd.from_pandas(frame_of(100), npartitions=2)
    with (
        pytest.raises(InputError, match=message) as error,
        warnings.catch_warnings(action="ignore"),
    ):
        fit(*change(spread[["a", "b"]], spread.y))
    assert "secret" not in str(error.value)
