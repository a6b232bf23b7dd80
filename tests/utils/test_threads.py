import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from sklearn_hetero import HeteroAssociativeMemory
from sklearn_hetero._utils import blocks as threads
from sklearn_hetero._utils.blocks import (
    BLOCK_BYTES,
    blas_threads,
    for_each_block,
    single_threaded_blas,
)
from sklearn_hetero.memory import _archetypes as _clustering


class FakeBlas:
    """A library that allows four threads, in the process or in each thread."""

    user_api, prefix, filepath = "blas", "libfake", "/libfake.so"

    def __init__(self, internal_api, layer):
        self.internal_api, self.threading_layer = internal_api, layer
        self.state = (
            type("Shared", (), {}) if layer == "pthreads" else threading.local()
        )

    @property
    def num_threads(self):
        return getattr(self.state, "limit", 4)

    def set_num_threads(self, limit):
        self.state.limit = limit

    def info(self, *args, **kwargs):
        names = "user_api prefix filepath internal_api threading_layer num_threads"
        return {name: getattr(self, name) for name in names.split()}


def install(monkeypatch, libraries):
    controller = ThreadpoolController().select(user_api=[])
    controller.lib_controllers = libraries
    monkeypatch.setattr(threads, "_blas", lambda: controller)


@pytest.fixture(params=["openblas pthreads", "openblas openmp", "mkl intel"])
def blas(request, monkeypatch):
    library = FakeBlas(*request.param.split())
    install(monkeypatch, [library])
    return library


def test_every_worker_has_one_blas_thread_and_each_block_runs_once(blas):
    seen = []

    def work(rows):
        seen.append((rows.start, blas.num_threads))

    for_each_block(work, 200, BLOCK_BYTES, n_jobs=None, min_rows=1)
    assert sorted(seen) == [(row, 1) for row in range(200)]
    assert blas.num_threads == 4


def test_a_thread_keeps_a_limit_of_its_own(monkeypatch):
    install(monkeypatch, [blas := FakeBlas("openblas", "openmp")])
    late = single_threaded_blas()
    with ThreadPoolExecutor(1) as other:
        other.submit(blas.set_num_threads, 1).result()
        with single_threaded_blas():
            other.submit(late.__enter__).result()
        other.submit(late.__exit__, None, None, None).result()
        assert other.submit(lambda: blas.num_threads).result() == 1
    assert blas.num_threads == 4


def test_an_unseen_blas_allows_every_core_unless_limited(monkeypatch):
    install(monkeypatch, [])
    monkeypatch.setattr(threads, "cpu_count", lambda: 8)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.delenv("VECLIB_MAXIMUM_THREADS", raising=False)
    assert blas_threads() == 8
    with single_threaded_blas():
        assert blas_threads() == 1
    monkeypatch.setenv("VECLIB_MAXIMUM_THREADS", "3")
    assert blas_threads() == 3


@pytest.mark.parametrize("limited_here", [False, True])
def test_a_clustered_fit_that_outlasts_another_call_leaves_the_limit(
    monkeypatch, limited_here
):
    started, may_end = threading.Event(), threading.Event()

    class SlowKMeans(_clustering.KMeans):
        def fit(self, *args, **kwargs):
            with threadpool_limits(1, "blas"):  # as KMeans does inside
                started.set()
                assert may_end.wait(30)
            return super().fit(*args, **kwargs)

    def allow_two():
        return threadpool_limits(2, "blas")

    monkeypatch.setattr(_clustering, "KMeans", SlowKMeans)
    X = np.random.default_rng(0).normal(size=(40, 64))
    memory = HeteroAssociativeMemory(n_archetypes=2)
    original = blas_threads()
    with ThreadPoolExecutor(1) as brief:
        brief.submit(allow_two).result()
    try:
        with allow_two() if limited_here else nullcontext():
            before = blas_threads()
            with ThreadPoolExecutor(1) as other:
                with single_threaded_blas():
                    fit = other.submit(memory.fit, X, np.arange(40) % 2)
                    assert started.wait(30)
                may_end.set()
                fit.result()
            assert blas_threads() == before
    finally:
        with ThreadPoolExecutor(1) as brief:
            brief.submit(threadpool_limits, original, "blas").result()
