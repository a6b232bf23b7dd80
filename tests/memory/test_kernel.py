"""The kernel rule and the kernel readout, against plain readings of their equations."""

import pickle
import tracemalloc
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.optimize import minimize_scalar
from sklearn.datasets import make_classification

from sklearn_hetero import HeteroAssociativeMemory as Memory
from sklearn_hetero import SimHashEncoder
from sklearn_hetero.experiments import flip_spins, storage_capacity
from sklearn_hetero.preprocessing import drop_views

ROWS = {"rule": "kernel", "n_archetypes": None, "readout": "kernel"}


def kernel(first, second):
    return np.exp(2 * (first.astype(float) @ second.T / first.shape[1] - 1))


def log_ratio(p, prior, softness):
    return np.log(np.logaddexp(0, p / softness) / np.logaddexp(0, prior / softness))


def scaled(scores):
    centred = scores - scores.mean(axis=1, keepdims=True)
    return centred / centred.std()


@pytest.fixture(scope="module")
def codes():
    X, y = make_classification(1200, 12, n_informative=8, n_classes=3, random_state=0)
    spins = SimHashEncoder(n_spins=128, views=3, random_state=0).fit_transform(X)
    return spins[:800], y[:800], spins[800:], y[800:]


@pytest.mark.parametrize("max_archetypes", [None, 30])
@pytest.mark.parametrize("view", range(3))
def test_the_readout_is_a_least_squares_fit_to_all_rows(view, max_archetypes, codes):
    X, y, cues, _ = (part[:90] for part in codes)
    memory = Memory(views=3, max_archetypes=max_archetypes, calibrate=False, **ROWS)
    stored = memory.fit(X, y).archetypes_[view]
    assert len(stored) == (max_archetypes or 90)
    columns, prior = np.arange(384) // 128 == view, np.bincount(y) / 90
    K, targets = kernel(X[:, columns], stored), np.eye(3)[y] - prior
    scores = memory.decision_function(np.where(columns, cues, np.nan)) - np.log(prior)

    def distance(log_ridge):
        system = K.T @ K + np.exp(log_ridge) * kernel(stored, stored)
        weights = np.linalg.lstsq(system, K.T @ targets, rcond=None)[0]
        p = kernel(cues[:, columns], stored) @ weights

        def misfit(softness):
            expected = log_ratio(prior + p, prior, softness)
            return np.abs(scaled(scores) - scaled(expected)).max()

        return minimize_scalar(misfit, bounds=(0.005, 0.3), method="bounded").fun

    # Held-out rows choose the ridge and the softness, so any may serve.
    assert minimize_scalar(distance, bounds=(-8, 8), method="bounded").fun < 0.01


def test_equal_rows_of_two_classes_give_no_warning(codes):
    X, y = codes[0][[*range(40), 0]], [*codes[1][:40], (codes[1][0] + 1) % 3]
    assert len(Memory(views=3, **ROWS).fit(X, y).archetype_classes_) == 41


def test_a_bounded_memory_keeps_every_class_and_view(codes):
    X, y = codes[0].copy(), codes[1].copy()
    y[:2], X[3:, :128] = 7, np.nan
    memory = Memory(views=3, max_archetypes=12, **ROWS)
    with pytest.warns(UserWarning, match="View 0 is missing in every training row of"):
        memory.fit(X, y)
    assert len(memory.archetype_classes_) == 12
    assert set(memory.archetype_classes_) == {0, 1, 2, 7}


@pytest.mark.parametrize("readout", ["overlap", "kernel"])
def test_completion_is_a_regression_on_the_views_that_the_cue_has(readout, codes):
    X, y, cues, _ = (part[:120] for part in codes)
    params = ROWS | {"readout": readout, "gamma": 0.3, "n_steps": 1}
    memory = Memory(views=3, **params).fit(X, y)
    stored, one_hot = (
        np.hstack(memory.archetypes_),
        np.eye(3)[memory.archetype_classes_],
    )
    for kept in list(product([False, True], repeat=3))[1:-1]:
        seen = np.repeat(kept, 128)
        cue, centres = np.where(seen, cues, np.nan), stored.mean(axis=0)
        field = own = centres
        if readout == "kernel":
            centres = one_hot.T @ stored / one_hot.sum(axis=0)[:, None]
            field, own = memory.predict_proba(cue) @ centres, one_hot @ centres
        system = kernel(stored[:, seen], stored[:, seen]) + 0.3 * np.eye(120)
        weights = np.linalg.solve(system, stored - own)
        field = field + kernel(cues[:, seen], stored[:, seen]) @ weights
        clear = (np.abs(field) > 1e-4) | seen
        expected = np.where(seen, cues, np.sign(field))
        assert_array_equal(memory.complete(cue)[clear], expected[clear])


@pytest.mark.parametrize("n_seen", [2, 6, 12])
def test_any_set_of_many_views_recalls_as_well_as_a_refit(n_seen):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 4)) @ rng.normal(size=(4, 32))
    X += 0.3 * rng.normal(size=X.shape)
    encoder = SimHashEncoder(n_spins=32, views=16, offsets=True, random_state=0)
    stored, truth = np.split(encoder.fit_transform(X), [500])
    seen = np.arange(512) < 32 * n_seen
    params = {"rule": "kernel", "gamma": 0.3, "n_steps": 1, "n_archetypes": None}
    params |= {"readout": "overlap", "calibrate": False}
    ours, refit = (
        Memory(views=views, **params)
        .fit(stored, np.arange(500) % 2)
        .complete(np.where(seen, truth, np.nan))
        for views in (16, [seen, ~seen])
    )
    assert (ours == truth)[:, ~seen].mean() > (refit == truth)[:, ~seen].mean() - 0.01


def test_three_layers_recall_four_patterns_a_spin_from_one_noisy_layer():
    patterns = np.random.default_rng(0).choice([-1.0, 1.0], size=(512, 384))
    cues = flip_spins(patterns[:20], 0.1, random_state=0)
    cues[:, 128:] = np.nan
    memory = Memory.from_patterns(patterns, views=3, rule="kernel")
    assert_array_equal(memory.complete(cues, clamp=False), patterns[:20])
    options = {"n_spins": 64, "flip": 0.2, "n_draws": 1, "random_state": 0}
    assert storage_capacity([4], rule="kernel", **options).successes[0].rate == 1


@pytest.mark.parametrize("n_views", [3, 5, 15])
def test_a_row_gets_one_answer_in_any_batch_and_after_storing(n_views, codes):
    X, y, cues, _ = (
        part[:220, :360] if part.ndim > 1 else part[:220] for part in codes
    )
    cues = drop_views(cues[:30], 0.5, views=n_views, random_state=0)
    memory = Memory(views=n_views, n_steps=2, **ROWS).fit(X, y)
    size = len(pickle.dumps(memory))
    spins, proba = memory.complete(cues), memory.predict_proba(cues)
    stored = pickle.dumps(memory)
    assert len(stored) == size
    for row, loaded in product(range(0, 30, 4), [pickle.loads(stored)]):
        assert_array_equal(loaded.complete(cues[[row]])[0], spins[row])
        assert_array_equal(loaded.predict_proba(cues[[row]])[0], proba[row])


def test_inverses_are_kept_between_calls_until_gamma_changes(codes):
    X, y, cues, _ = codes
    memory = Memory(views=3, n_steps=1, calibrate=False, **ROWS).fit(X[:400], y[:400])
    cue = np.where(np.arange(384) < 128, cues[:5], np.nan)
    peaks = []
    for _ in range(2):
        tracemalloc.start()
        before = memory.complete(cue)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] - 4 * 400**2
    assert (memory.set_params(gamma=10).complete(cue) != before).any()


def test_the_kernel_rule_has_no_energy_no_repulsion_and_no_diagonal(codes):
    memory = Memory.from_patterns(codes[0][:9], rule="kernel")
    with pytest.raises(ValueError, match="no energy"):
        memory.energy(codes[0])
    with pytest.raises(ValueError, match="cannot be negative"):
        Memory.from_patterns(codes[0][:9], views=2, rule="kernel", coupling=-1)
    with pytest.raises(ValueError, match="needs a linear rule"):
        memory.set_params(self_coupling=False).complete(codes[0])
