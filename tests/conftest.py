import os
from contextlib import contextmanager
from pathlib import Path

import joblib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=15,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which are too large to ship."""
    folder = os.environ.get("SKLEARN_HETERO_TEST_DATA")
    if not folder:
        pytest.skip("needs real data: set SKLEARN_HETERO_TEST_DATA to its folder")
    return Path(folder)


@pytest.fixture(scope="session")
def on_dask():
    """A context in which joblib sends its work to another process, over loopback."""
    from distributed import Client, LocalCluster

    @contextmanager
    def cluster():
        # With one thread in the cluster, joblib would run everything right here.
        with (
            LocalCluster(
                n_workers=1,
                threads_per_worker=2,
                host="127.0.0.1",
                protocol="tcp",
                dashboard_address=None,
                scheduler_kwargs={
                    "dashboard_address": "127.0.0.1:0",
                    "dashboard": False,
                },
            ) as local,
            Client(local),
            joblib.parallel_config(backend="dask"),
        ):
            yield

    return cluster


@pytest.fixture(scope="session")
def blobs():
    """Make rows of unit Gaussian noise about class centres, the classes in turn."""

    def make(seed=0, *, n_rows=1200, n_classes=3, n_features=30, spread=0.5, y=None):
        rng = np.random.default_rng(seed)
        y = np.arange(n_rows) % n_classes if y is None else y.astype(int)
        centres = spread * rng.normal(size=(y.max() + 1, n_features))
        return centres[y] + rng.normal(size=(len(y), n_features)), y

    return make
