import os
from dataclasses import replace

import numpy as np
from numpy.testing import assert_array_equal
from sklearn.datasets import load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder
from sklearn_hetero.experiments import (
    beta_sweep,
    parameter_sweep,
    pattern_completion,
    storage_capacity,
)


def test_searches_and_sweeps_run_elsewhere_with_the_same_results(on_dask):
    model = make_pipeline(
        SimHashEncoder(views=2, random_state=0), HeteroAssociativeMemory(views=2)
    )
    patterns = np.random.default_rng(0).choice([-1, 1], size=(3, 192))
    memory = HeteroAssociativeMemory.from_patterns(patterns, views=3)

    def signed_completion(memory, **options):
        # The threshold carries the number of the process back.
        return replace(pattern_completion(memory, **options), threshold=os.getpid())

    def work(n_jobs):
        search = GridSearchCV(
            model,
            {"heteroassociativememory__beta": [1, 5]},
            scoring={"loss": "neg_log_loss", "pid": lambda *_: os.getpid()},
            refit=False,
            n_jobs=n_jobs,
        )
        table = search.fit(*load_iris(return_X_y=True)).cv_results_
        seeded = {"random_state": 0, "n_jobs": n_jobs}
        sweep = parameter_sweep(signed_completion, memory, "flip", [0.2, 0.4], **seeded)
        results = [
            table["mean_test_loss"],
            sweep.overlaps,
            beta_sweep(memory, [0.4, 0.6], progress=True, **seeded).overlaps,
            storage_capacity(
                [0.2, 0.4], n_spins=64, n_draws=2, **seeded
            ).winner_overlaps,
        ]
        return results, {
            *table["split0_test_pid"],
            *(r.threshold for r in sweep.results),
        }

    expected, here = work(1)
    with on_dask():
        results, there = work(-1)
    assert here == {os.getpid()}
    assert not here & there
    for result, reference in zip(results, expected, strict=True):
        assert_array_equal(result, reference)
