import time
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context

from sklearn_hetero import HeteroAssociativeMemory, HeteroImputer, SimHashEncoder
from sklearn_hetero._utils.blocks import BLOCK_BYTES, for_each_block
from sklearn_hetero.preprocessing import drop_views


@pytest.fixture(scope="module")
def calls(tmp_path_factory):
    """Each call reads a read-only memory map, of 6 MiB if it holds spins."""

    def mapped(array):
        path = tmp_path_factory.mktemp("maps") / "table.npy"
        np.save(path, array)
        return np.load(path, mmap_mode="r")

    X = np.random.default_rng(0).normal(size=(2000, 30))
    y, X = X[:, ::10].argmax(axis=1), mapped(drop_views(X, views=3, random_state=0))
    encoder = SimHashEncoder(views=3, n_spins=256, n_jobs=2).fit(X)
    spins = mapped(encoder.transform(X))
    few, many = (
        HeteroAssociativeMemory(views=3, n_steps=2, n_jobs=2, **params).fit(spins, y)
        for params in ({}, {"n_archetypes": 8, "readout": "ridge"})
    )
    imputer = HeteroImputer(views=3, n_archetypes=30, n_jobs=2).fit(X[:500])
    return {
        "transform": lambda: encoder.transform(X),
        "impute": lambda: imputer.transform(X),
        "predict": lambda: few.predict_proba(spins),
        "predict ridge": lambda: many.predict_proba(spins),
        "complete by kind": lambda: few.complete(spins),
        "complete by spin": lambda: many.complete(spins),
        "simulate by kind": lambda: few.simulate(spins),
        "simulate by spin": lambda: many.simulate(spins),
    }


def test_working_memory_is_respected_and_changes_no_answer(calls):
    for name, call in calls.items():
        expected = call()
        tracemalloc.start()
        with config_context(working_memory=3):
            result = call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak - result.nbytes < 3 * 2**20, name
        if not name.startswith("simulate"):
            assert_array_equal(result, expected, err_msg=name)


def test_an_error_in_one_thread_is_raised_and_stops_the_others():
    started = []

    def work(rows):
        started.append(rows.start)
        if rows.start == 3:
            raise ValueError("a bad block")
        time.sleep(0.01)

    with pytest.raises(ValueError, match="a bad block"):
        for_each_block(work, 1000, BLOCK_BYTES, n_jobs=2, min_rows=1)
    assert len(started) < 1000
