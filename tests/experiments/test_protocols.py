import pickle
from functools import partial

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from sklearn_hetero import HeteroAssociativeMemory
from sklearn_hetero.experiments import (
    RetrievalResult,
    beta_sweep,
    easy_disentanglement,
    mixture_disentanglement,
    parameter_sweep,
    pattern_completion,
    storage_capacity,
)


def starts(result):
    """The overlap of each run's initial state with its targets."""
    return np.take_along_axis(
        result.trajectories[:, 0], result.targets[:, None], axis=2
    )


@pytest.mark.parametrize(
    ("protocol", "expected"),
    [
        (pattern_completion, [0.6, 0, 0]),
        (partial(pattern_completion, cued_views=[1, 2]), [0, 0.6, 0.6]),
        (easy_disentanglement, [0.6, 0.6, 0.6]),
    ],
)
def test_only_the_cued_views_start_near_the_target(protocol, expected, memory):
    result = protocol(memory, flip=0.2, n_runs=400, trajectory=True, random_state=0)
    assert_allclose(starts(result).mean(axis=0).ravel(), expected, atol=0.02)
    assert_array_equal(np.bincount(result.targets.ravel()), [100] * 4)
    assert_array_equal(result.overlaps, result.trajectories[:, -1])


def test_a_mixture_starts_between_its_pair(memory):
    result = mixture_disentanglement(
        memory, pair=(3, 1), ratio=3, graded=True, trajectory=True, random_state=0
    )
    q = np.array([np.mean(layer[3] * layer[1]) for layer in memory.archetypes_])
    expected = np.column_stack([0.75 + 0.25 * q, 0.25 + 0.75 * q])
    assert_allclose(starts(result).mean(axis=0), expected, atol=0.02)


def test_a_run_succeeds_only_if_its_views_agree_on_one_target():
    agreed, split, other = np.eye(3)[[[1, 1], [0, 1], [2, 2]]]
    result = RetrievalResult(
        np.array([agreed, split, other]), np.array([[0, 1]] * 3), 0.7
    )
    assert_array_equal(result.recalled, [[False, True], [False, False], [False, False]])
    assert result.success.n_successes == 1


def test_a_clamped_cue_keeps_its_flips_and_is_not_held_against_the_run(memory):
    result = pattern_completion(memory, flip=0.2, clamp=True, random_state=0)
    assert result.target_overlaps[:, 0].mean() == pytest.approx(0.6, abs=0.03)
    assert result.success.rate > 0.9


def test_few_runs_sample_all_of_the_stored_patterns(memory):
    results = [pattern_completion(memory, n_runs=2, random_state=s) for s in range(10)]
    assert set(np.ravel([result.targets for result in results])) == {0, 1, 2, 3}


def test_interleaved_views_of_a_dataframe_are_cued_in_place(patterns):
    frame = pd.DataFrame(patterns).add_prefix("spin")
    views = [slice(view, None, 3) for view in range(3)]
    memory = HeteroAssociativeMemory(views=views).fit(frame, list("abcd"))
    result = pattern_completion(memory, cued_views=1, trajectory=True, random_state=0)
    assert_array_equal(starts(result)[:, 1], 1)


def test_other_dynamics_act_on_a_copy(memory):
    before = pickle.dumps(memory)
    sweep = beta_sweep(memory, [0, 2], n_steps=7, trajectory=True, random_state=0)
    assert sweep.results[0].trajectories.shape == (90, 8, 3, 4)
    assert sweep.successes[0].rate == 0
    assert sweep.successes[1].rate > 0.9
    assert pickle.dumps(memory) == before


def test_batches_and_swept_values_get_noise_of_their_own(memory):
    sweep = beta_sweep(memory, [0.1, 0.1], n_runs=1200, n_steps=1, random_state=0)
    assert len(np.unique(sweep.overlaps.reshape(2400, -1), axis=0)) == 2400


@pytest.mark.parametrize(
    "experiment",
    [
        lambda m, **kw: pattern_completion(m, n_runs=1100, n_steps=5, **kw).overlaps,
        lambda m, **kw: (
            mixture_disentanglement(m, n_runs=600, n_steps=5, **kw).overlaps
        ),
        lambda m, **kw: beta_sweep(m, [0.4, 0.6, 1], n_steps=5, **kw).overlaps,
        lambda m, **kw: (
            storage_capacity([0.5], n_spins=64, n_draws=3, **kw).winner_overlaps
        ),
    ],
    ids=["completion", "mixture", "sweep", "capacity"],
)
def test_results_depend_on_the_seed_and_not_on_the_workers(experiment, memory):
    memory.set_params(beta=0.6)  # so warm that runs do not all end alike
    expected = experiment(memory, random_state=0)
    assert not np.array_equal(experiment(memory, random_state=1), expected)
    for backend in ("loky", "threading"):
        with joblib.parallel_config(backend):
            assert_array_equal(experiment(memory, random_state=0, n_jobs=2), expected)


def test_progress_is_shown_only_on_request(memory, capsys):
    quiet = beta_sweep(memory, [0.5, 2], random_state=0)
    assert capsys.readouterr() == ("", "")
    shown = beta_sweep(memory, [0.5, 2], random_state=0, progress=True)
    assert capsys.readouterr() == ("", "\r1/2 tasks done\r2/2 tasks done\n")
    assert_array_equal(shown.overlaps, quiet.overlaps)


# Python 3.12 warns of any fork in a process that has threads.
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_progress_works_on_a_backend_that_returns_only_lists(memory, capsys):
    sweep = partial(
        beta_sweep, memory, np.linspace(0.1, 1, 9), n_runs=2, random_state=0
    )
    with joblib.parallel_config("multiprocessing"):
        shown = sweep(n_jobs=2, progress=True)
    assert capsys.readouterr().err.endswith("9/9 tasks done\n")
    assert_array_equal(shown.overlaps, sweep().overlaps)


def test_langevin_dynamics_pass_through(memory):
    run = partial(pattern_completion, n_runs=2, trajectory=True, random_state=0)
    dynamics = {"update": "langevin", "step_size": 0.01}
    expected = run(pickle.loads(pickle.dumps(memory)).set_params(**dynamics))
    assert_array_equal(run(memory, **dynamics).trajectories, expected.trajectories)
    assert (run(memory, update="langevin").trajectories != expected.trajectories).any()


def test_capacity_stores_rows_of_the_pool_at_whole_loads():
    orthogonal = np.tile([[1, 1, 1, 1], [1, -1, 1, -1], [1, 1, -1, -1]], 16)
    result = storage_capacity(
        [0.1, 0.001, 0.09],
        n_spins=32,
        n_views=2,
        patterns=orthogonal,
        flip=0,
        n_draws=4,
    )
    assert_array_equal(result.loads, [1 / 32, 3 / 32])
    assert_allclose(result.condition_numbers, 1)
    assert_allclose(result.winner_overlaps, 1, atol=0.01)
    assert [(s.n_successes, s.n_runs) for s in result.successes] == [(20, 20)] * 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: pattern_completion(make_pipeline(m)), "its last step"),
        (lambda m: pattern_completion(m, n_archetypes=2), "'n_archetypes' is neither"),
        (lambda m: pattern_completion(m, beta=-1), "beta"),
        (lambda m: pattern_completion(m, cued_views=3), "indices of the 3 views"),
        (lambda m: pattern_completion(m, targets=["a"]), "4 stored patterns"),
        (lambda m: pattern_completion(m, threshold=70), "threshold"),
        (lambda m: pattern_completion(m, n_runs=0), "n_runs"),
        (lambda m: pattern_completion(m, n_jobs=0), "n_jobs"),
        (lambda m: pattern_completion(m, n_steps=10**8, trajectory=True), "GiB"),
        (lambda m: pattern_completion(m, n_runs=10**12), "GiB.*Lower n_runs"),
        (lambda m: mixture_disentanglement(m, n_runs=10**12), "GiB.*Lower n_runs"),
        (lambda m: easy_disentanglement(m, clamp=True), "nothing can move"),
        (lambda m: mixture_disentanglement(m, pair=(1, 1)), "two different"),
        (lambda m: beta_sweep(m, 5), "non-empty list"),
        (lambda m: beta_sweep(m, [1], beta=2), "both swept and fixed"),
        (lambda m: parameter_sweep(m, m, "beta", [1]), "protocol must be"),
        (lambda m: beta_sweep(m, range(10**10)), "more than 1,000,000"),
        (lambda m: beta_sweep(m, [1] * 1000, n_runs=10**6), "GiB.*Lower n_runs"),
        (lambda m: parameter_sweep(len, m, "beta", [1]), "protocol must be"),
        (lambda m: easy_disentanglement(m, cued_views=0), "cues every view"),
        (lambda m: storage_capacity([0.1], n_draws=10**10), "GiB.*Lower n_draws"),
        (lambda m: storage_capacity([1e-9], n_spins=10**9), "GiB.*Lower n_spins"),
        (lambda m: storage_capacity([1, 999], n_spins=32, n_draws=9999), "GiB"),
        (lambda m: storage_capacity(0.3), "non-empty list"),
        (lambda m: storage_capacity([-0.3]), "Each load"),
        (lambda m: storage_capacity([1e5]), "GiB.*largest load"),
        (lambda m: storage_capacity([0.3], views=2), "'views' is neither"),
        (lambda m: storage_capacity([0.5], patterns=np.ones((9, 1536))), "256 rows"),
    ],
)
def test_bad_input_names_its_cause(call, message, memory):
    with pytest.raises(ValueError, match=message):
        call(memory)


def test_an_unfitted_memory_is_refused():
    with pytest.raises(NotFittedError):
        pattern_completion(HeteroAssociativeMemory())
