"""The kernel rule and the kernel readout, against plain readings of their equations."""

import pickle
import tracemalloc
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import make_classification

from sklearn_hetero import HeteroAssociativeMemory as Memory
from sklearn_hetero import SimHashEncoder
from sklearn_hetero._utils.linalg import RIDGES
from sklearn_hetero.experiments import flip_spins, storage_capacity
from sklearn_hetero.preprocessing import drop_views

ROWS = {"rule": "kernel", "n_archetypes": None, "readout": "kernel"}


def kernel(first, second):
    return np.exp(2 * (first.astype(float) @ second.T / first.shape[1] - 1))


def log_ratio(p, prior):
    return np.log(np.log1p(np.exp(p / 0.06)) / np.log1p(np.exp(prior / 0.06)))


def scaled(scores):
    centred = scores - scores.mean(axis=1, keepdims=True)
    return centred / centred.std()


@pytest.fixture(scope="module")
def codes():
    X, y = make_classification(1200, 12, n_informative=8, n_classes=3, random_state=0)
    spins = SimHashEncoder(n_spins=128, views=3, random_state=0).fit_transform(X)
    return spins[:800], y[:800], spins[800:], y[800:]


def left_out_ridge(rows, targets):
    def error(ridge):
        inverse = np.linalg.inv(kernel(rows, rows) + ridge * np.eye(len(rows)))
        return ((inverse @ targets / np.diag(inverse)[:, None]) ** 2).sum()

    return min(RIDGES, key=error)


@pytest.mark.parametrize("max_archetypes", [None, 30])
@pytest.mark.parametrize("view", range(3))
def test_the_readout_is_a_least_squares_fit_to_all_rows(view, max_archetypes, codes):
    X, y, cues, _ = (part[:90] for part in codes)
    memory = Memory(views=3, max_archetypes=max_archetypes, calibrate=False, **ROWS)
    stored = memory.fit(X, y).archetypes_[view]
    assert len(stored) == (max_archetypes or 90)
    columns, prior = np.arange(384) // 128 == view, np.bincount(y) / 90
    K, targets = kernel(X[:, columns], stored), np.eye(3)[y] - prior
    system = K.T @ K + left_out_ridge(X[:, columns], targets) * kernel(stored, stored)
    p = prior + kernel(cues[:, columns], stored) @ np.linalg.solve(
        system, K.T @ targets
    )
    scores = memory.decision_function(np.where(columns, cues, np.nan)) - np.log(prior)
    assert_allclose(scaled(scores), scaled(log_ratio(p, prior)), atol=5e-3)


def test_chunks_of_rows_give_the_same_fit(codes, monkeypatch):
    X, y, cues, _ = codes
    X = drop_views(X, 0.2, views=3, random_state=0)
    memory = Memory(views=3, max_archetypes=100, calibrate=False, **ROWS)
    whole = memory.fit(X, y).predict_proba(cues)
    monkeypatch.setattr("sklearn_hetero.memory._answer.least_squares.CHUNK_CELLS", 9000)
    assert_allclose(memory.fit(X, y).predict_proba(cues), whole, atol=1e-3)


def test_archetypes_beyond_the_largest_solve_cost_little(codes, monkeypatch):
    X, y, cues, truth = codes
    whole = Memory(views=3, **ROWS).fit(X, y).predict_proba(cues)
    monkeypatch.setattr("sklearn_hetero.memory._answer.least_squares.MAX_BASIS", 400)
    memory = Memory(views=3, **ROWS).fit(X, y)
    assert not np.allclose(memory.predict_proba(cues), whole)
    assert memory.score(cues, truth) > (whole.argmax(axis=1) == truth).mean() - 0.03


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


def test_three_layers_recall_four_patterns_a_spin_from_one_noisy_layer():
    patterns = np.random.default_rng(0).choice([-1.0, 1.0], size=(512, 384))
    cues = flip_spins(patterns[:20], 0.1, random_state=0)
    cues[:, 128:] = np.nan
    memory = Memory.from_patterns(patterns, views=3, rule="kernel")
    assert_array_equal(memory.complete(cues, clamp=False), patterns[:20])
    options = {"n_spins": 64, "flip": 0.2, "n_draws": 1, "random_state": 0}
    assert storage_capacity([4], rule="kernel", **options).successes[0].rate == 1


@pytest.mark.parametrize("n_views", [3, 5, 12])
def test_a_row_gets_one_answer_in_any_batch_and_after_storing(n_views, codes):
    X, y, cues, _ = (
        part[:100, :360] if part.ndim > 1 else part[:100] for part in codes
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


def test_inverses_are_kept_between_calls_within_a_bound(codes, monkeypatch):
    X, y, cues, _ = codes
    monkeypatch.setattr(
        "sklearn_hetero.memory._field.inverses.CACHE_BYTES", 2 * 4 * 800**2
    )
    memory = Memory(views=3, n_steps=1, calibrate=False, **ROWS).fit(X, y)
    tracemalloc.start()
    memory.complete(drop_views(cues[:40], 0.5, views=3, random_state=0))
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert 4 * 800**2 < kept < 3 * 4 * 800**2
    with monkeypatch.context() as patch:
        patch.delattr("sklearn_hetero.memory._field.inverses.solve")
        memory.complete(drop_views(cues[:40], 0.5, views=3, random_state=0))
    cue = np.where(np.arange(384) < 128, cues, np.nan)
    before = memory.complete(cue)
    assert (memory.set_params(gamma=10).complete(cue) != before).any()


def test_the_kernel_rule_has_no_energy_no_repulsion_and_no_diagonal(codes):
    memory = Memory.from_patterns(codes[0][:9], rule="kernel")
    with pytest.raises(ValueError, match="no energy"):
        memory.energy(codes[0])
    with pytest.raises(ValueError, match="cannot be negative"):
        Memory.from_patterns(codes[0][:9], views=2, rule="kernel", coupling=-1)
    with pytest.raises(ValueError, match="needs a linear rule"):
        memory.set_params(self_coupling=False).complete(codes[0])
