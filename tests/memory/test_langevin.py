from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sklearn_hetero import HeteroAssociativeMemory
from sklearn_hetero.memory._field.dynamics import WALL, diffuse

UPDATES = ["langevin", "parallel"]


def store(patterns, **params):
    params = {"update": "langevin", "random_state": 0} | params
    return HeteroAssociativeMemory.from_patterns(patterns, **params)


@pytest.mark.parametrize(
    ("beta", "field"), [(0, 1), (0.1, 4), (0.5, -1), (2, 0.3), (5, 2), (3, 50)]
)
def test_a_spin_in_a_fixed_field_settles_into_its_boltzmann_density(beta, field):
    rng = np.random.default_rng(0)
    x = np.ones(10_000, dtype=np.float32)
    for _ in range(80):
        x = diffuse(x, np.full_like(x, field), beta, 0.25, rng)
    rate = beta * abs(field)
    depth = stats.uniform(0, 2 * WALL)
    if rate:
        depth = stats.truncexpon(2 * WALL * rate, scale=1 / rate)
    assert stats.kstest(WALL - np.sign(field) * x, depth.cdf).pvalue > 1e-3


@pytest.mark.parametrize(("views", "self_coupling"), [(3, True), (1, True), (1, False)])
def test_three_spins_sample_the_boltzmann_weight_of_each_orthant(views, self_coupling):
    pattern = np.array([1, -1, 1])
    coupling = np.array([[0, 1, -0.3], [1, 0, 0.5], [-0.3, 0.5, 0]])
    J = np.outer(pattern, pattern) * coupling
    if views == 1:
        coupling, J = 1.2, 0.4 * np.outer(pattern, pattern)
    if not self_coupling:
        np.fill_diagonal(J, 0)
    grid = (np.arange(40) - 19.5) / 20 * WALL
    x = np.array(list(product(grid, repeat=3)))
    weights = np.exp(0.8 * np.sum(x @ J * x, axis=1) / 2)
    expected = np.bincount((x > 0) @ [4, 2, 1], weights) / weights.sum()

    options = {"coupling": coupling, "self_coupling": self_coupling, "step_size": 0.02}
    memory = store([pattern], views=views, rule="hebbian", beta=0.8, n_steps=8)
    _, spins = memory.set_params(**options).simulate(
        np.full((10_000, 3), np.nan), return_spins=True, trajectory=False
    )
    counts = np.bincount((spins > 0) @ [4, 2, 1])
    assert stats.chisquare(counts, expected * len(spins)).pvalue > 1e-3


@pytest.mark.parametrize(
    "rule", ["hebbian", "pseudo_inverse", "projection", "dense", "kernel"]
)
def test_free_spins_answer_the_field_of_held_ones(rule, noisy_codes, literal_field):
    X, _, patterns = noisy_codes([30, 20])
    memory = store(patterns, views=[30, 20], rule=rule, beta=0.7, n_steps=8)
    cues = np.tile(X[0], (2000, 1))
    cues[:, 30:] = np.nan
    runs, spins = memory.simulate(cues, clamp=True, return_spins=True)
    assert_array_equal(spins[:, :30], cues[:, :30])
    assert_array_equal(runs[:, -1], memory.overlaps(spins))
    assert_array_equal(runs[:, 0, 0], memory.overlaps(cues)[:, 0])
    expected = np.tanh(WALL * 0.7 * literal_field(memory, X[0], 1) / 2)
    assert_allclose(spins[:, 30:].mean(axis=0), expected, atol=0.09)


@pytest.mark.parametrize(
    "params", [{}, {"beta": 1e300}, {"coupling": 1e9}, {"views": 40, "step_size": 1}]
)
def test_retrieval_is_stable_in_any_field(params, noisy_codes):
    X, y, patterns = noisy_codes([3600], n_rows=3, flips=0.1)
    X[:, 2400:] = np.nan
    memory = store(patterns, **{"views": 3, "n_steps": 10} | params)
    assert_array_equal(memory.simulate(X, return_spins=True)[1], patterns[y])


def test_runs_do_not_depend_on_threads(noisy_codes):
    X, _, patterns = noisy_codes([400] * 2, n_rows=600)
    runs = [
        store(patterns, views=2, beta=1, n_steps=1, n_jobs=n_jobs).simulate(X)
        for n_jobs in (1, 2)
    ]
    assert_array_equal(*runs)


def test_completion_and_prediction_are_those_of_parallel_updates(noisy_codes):
    X, _, patterns = noisy_codes([64] * 2, flips=0.4)
    X[:, 50:] = np.nan
    memory, parallel = (store(patterns, views=2, update=u) for u in UPDATES)
    assert_array_equal(memory.complete(X), parallel.complete(X))
    assert_array_equal(memory.predict_proba(X), parallel.predict_proba(X))
