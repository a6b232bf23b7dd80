import tracemalloc
from itertools import combinations
from math import acos, erf, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder, metrics

OF_CODES = [
    metrics.intra_class_overlap,
    metrics.inter_class_overlap,
    metrics.separation_gap,
    metrics.self_overlap,
    lambda codes, y: np.concatenate(metrics.pair_overlaps(codes, y)),
]
OF_PATTERNS = [
    metrics.gram_matrix,
    metrics.gram_condition_number,
    metrics.basin_collapse_index,
    metrics.spectral_sharpening,
    metrics.is_diagonally_dominant,
]
EVERY_METRIC = OF_CODES + [lambda codes, y, f=f: f(codes) for f in OF_PATTERNS]


@pytest.fixture
def labelled():
    """Noisy copies of three patterns, shuffled, in classes of unequal size."""
    rng = np.random.default_rng(0)
    classes = rng.permutation(np.repeat([0, 1, 2], [3, 6, 11]))
    flips = rng.choice([1, -1], p=[0.9, 0.1], size=(20, 400))
    codes = rng.choice([-1, 1], size=(3, 400))[classes] * flips
    return codes, np.array(["c", "a", "b"])[classes]


def equicorrelated(n_agreeing, n_spins=400):
    """Three patterns that agree on some spins and take turns to differ on the rest."""
    differing = np.tile(1 - 2 * np.eye(3), (n_spins - n_agreeing) // 3)
    return np.hstack([np.ones((3, n_agreeing)), differing])


def test_class_overlaps_are_means_over_pairs(labelled):
    codes, y = labelled
    intra, inter = [], []
    for a, b in combinations(range(len(y)), 2):
        (intra if y[a] == y[b] else inter).append(np.mean(codes[a] * codes[b]))
    assert_allclose(metrics.pair_overlaps(codes, y)[0], intra)
    assert_allclose(metrics.pair_overlaps(codes, y)[1], inter)
    assert_allclose(metrics.intra_class_overlap(codes, y), np.mean(intra))
    assert_allclose(metrics.inter_class_overlap(codes, y), np.mean(inter))
    assert_allclose(metrics.separation_gap(codes, y), np.mean(intra) - np.mean(inter))


def test_self_overlap_is_the_overlap_with_the_memorys_archetypes(labelled):
    codes, y = labelled
    memory = HeteroAssociativeMemory().fit(codes, y)
    stored = zip(memory.classes_, memory.archetypes_[0], strict=True)
    expected = np.mean([np.mean(codes[y == k] * archetype) for k, archetype in stored])
    assert_allclose(metrics.self_overlap(codes, y), expected)


def test_angles_predict_the_overlaps_of_codes():
    X, y = np.random.default_rng(0).normal(size=(12, 3)), np.arange(12) % 2
    encoder = SimHashEncoder(n_spins=20_000, random_state=0).fit(X)
    (z,) = encoder.whiten(X)
    angles = metrics.pair_angles(z, y)
    assert_allclose(angles[1][0], acos(z[0] @ z[1] / sqrt(z[0] @ z[0] * (z[1] @ z[1]))))
    overlaps = metrics.pair_overlaps(encoder.transform(X), y)
    for theta, q in zip(angles, overlaps, strict=True):
        assert_allclose(metrics.simhash_overlap(theta), q, atol=4 / sqrt(20_000))


def test_parallel_points_have_a_defined_angle():
    points = np.outer(np.arange(1, 30), [0.1, 0.7, 0.3])
    assert_allclose(metrics.pair_angles(points, np.zeros(29))[0], 0, atol=1e-7)


def test_gram_statistics_follow_their_definitions(labelled):
    patterns = labelled[0][:6]
    gram = np.array([[np.mean(a * b) for b in patterns] for a in patterns])
    index = sum(abs(gram[i, j]) for i in range(6) for j in range(6) if i != j) / 30
    assert gram.min() < 0
    assert_allclose(metrics.gram_matrix(patterns), gram, atol=1e-12)
    assert_allclose(metrics.gram_matrix(patterns[:2], patterns), gram[:2], atol=1e-12)
    assert_allclose(metrics.basin_collapse_index(patterns), index)
    assert_allclose(metrics.gram_condition_number(patterns), np.linalg.cond(gram))
    assert_allclose(
        metrics.spectral_sharpening(patterns, gamma=0.2),
        np.linalg.solve(gram + 0.2 * np.eye(6), patterns),
    )


def test_dependent_patterns_have_an_infinite_condition_number(labelled):
    codes, _ = labelled
    assert metrics.gram_condition_number(codes[[0, 1, 0]]) == np.inf
    assert metrics.gram_condition_number(codes.T) == np.inf


def test_sharpened_patterns_are_orthogonal_to_the_originals_not_to_each_other():
    raw = equicorrelated(7)  # Overlaps of -0.31, as in the paper.
    sharp = metrics.spectral_sharpening(raw)
    assert metrics.basin_collapse_index(raw) == pytest.approx(0.31)
    assert metrics.basin_collapse_index(sharp, raw) < 0.001
    assert metrics.basin_collapse_index(sharp) == pytest.approx(0.31 / 0.69, abs=0.002)
    assert metrics.is_diagonally_dominant(raw)
    assert_array_equal(np.sign(sharp), raw)


@pytest.mark.parametrize(("gamma", "dominant"), [(0.5, True), (0.001, False)])
def test_dominance_follows_the_papers_bound(gamma, dominant):
    # Four patterns with overlaps ρ = -1/4: dominant if 1 + (2K - 3)ρ + γ > 0.
    pairs = [np.where(np.isin(range(4), (0, k)), 1, -1) for k in (1, 2, 3)]
    patterns = np.column_stack(pairs * 4 + list(1 - 2 * np.eye(4)))
    assert_allclose(metrics.gram_matrix(patterns), 1.25 * np.eye(4) - 0.25)
    assert metrics.is_diagonally_dominant(patterns, gamma=gamma) is dominant


def test_error_probability_is_that_of_a_majority_vote():
    r, n_examples = 0.15, 101
    rho = metrics.dataset_entropy(r, n_examples)
    assert_allclose(rho, (1 - r * r) / (n_examples * r * r))
    error = metrics.archetype_error_probability(rho)
    assert_allclose(error, (1 - erf(1 / sqrt(2 * rho))) / 2)
    votes = np.random.default_rng(0).binomial(n_examples, (1 + r) / 2, size=100_000)
    assert error == pytest.approx(np.mean(votes < n_examples / 2), abs=0.004)
    assert metrics.archetype_error_probability(metrics.dataset_entropy(1, 5)) == 0


def test_winner_and_margin_reduce_the_last_axis_and_keep_missing_views():
    overlaps = np.random.default_rng(0).uniform(-1, 1, size=(4, 3, 5))
    overlaps[1, 2] = np.nan
    ranked = np.sort(overlaps)
    assert_array_equal(metrics.winner_overlap(overlaps), ranked[..., -1])
    assert_allclose(metrics.winner_margin(overlaps), ranked[..., -1] - ranked[..., -2])


@pytest.mark.parametrize("metric", EVERY_METRIC)
def test_every_spelling_of_spins_gives_the_same_result(metric, labelled):
    codes, y = labelled
    expected = metric(codes.astype(float), y)
    for spelling in (codes.astype(np.int8), codes > 0, (codes > 0) * 1.0):
        spelling.flags.writeable = False
        assert_allclose(metric(spelling, y), expected)


@pytest.mark.parametrize("metric", EVERY_METRIC)
def test_a_missing_view_is_refused(metric, labelled):
    codes, y = labelled
    with pytest.raises(ValueError, match=r"NaN.*drop the rows"):
        metric(np.vstack([codes[1:], np.full(400, np.nan)]), y)


@pytest.mark.parametrize(
    ("metric", "arguments", "message"),
    [
        (metrics.separation_gap, ([[0.5, 1], [1, 1]], [0, 1]), "found 0.5"),
        (metrics.separation_gap, ([[1], [-1]], [0, 1]), "Every class has one row"),
        (metrics.separation_gap, ([[1], [-1]], [0, 0]), "one class"),
        (metrics.separation_gap, ([[1], [-1]], [0]), "inconsistent numbers"),
        (metrics.self_overlap, ([[1], [-1]], [0, np.nan]), "no label"),
        (metrics.self_overlap, ([[1], [-1]], ["a", None]), "no label"),
        (metrics.pair_overlaps, (np.ones((10**5, 1)), np.zeros(10**5)), "GiB.*sample"),
        (metrics.pair_angles, ([[1, 2], [0, 0]], [0, 1]), "Row 1 of points is zero"),
        (metrics.simhash_overlap, (87,), "np.radians"),
        (metrics.gram_matrix, ([[1, 1]], [[1, 1, 1]]), "2 spins, but others has 3"),
        (metrics.gram_matrix, (np.ones((10**5, 1)),), "GiB.*sample"),
        (metrics.basin_collapse_index, ([[1, -1]],), "two patterns or more"),
        (metrics.dataset_entropy, (0, 10), "r must be"),
        (metrics.dataset_entropy, (0.5, 0), "n_examples must be"),
        (metrics.archetype_error_probability, (-1,), "rho must be"),
        (metrics.winner_margin, ([[0.3]],), "at least 2"),
    ],
)
def test_bad_input_names_its_cause(metric, arguments, message):
    with pytest.raises(ValueError, match=message):
        metric(*arguments)


def test_sharpening_dependent_patterns_needs_a_ridge():
    with pytest.raises(ValueError, match="Raise gamma"):
        metrics.spectral_sharpening([[1, -1], [-1, 1]], gamma=0)


@pytest.mark.parametrize("shape", [(5, 12), (12, 5)])
@pytest.mark.parametrize("gamma", [0.01, 1, 20])
def test_sharpening_uses_the_inverse_for_few_patterns_and_for_many(shape, gamma):
    patterns = np.random.default_rng(0).choice([-1, 1], size=shape)
    inverse = np.linalg.inv(patterns @ patterns.T / shape[1] + gamma * np.eye(shape[0]))
    sharpened = metrics.spectral_sharpening(patterns, gamma=gamma)
    assert_allclose(sharpened, inverse @ patterns, atol=1e-10)
    dominant = (2 * inverse.diagonal() > np.abs(inverse).sum(axis=1)).all()
    assert metrics.is_diagonally_dominant(patterns, gamma=gamma) == dominant


def test_class_overlaps_make_no_float_copy_of_the_codes():
    codes = np.random.default_rng(0).choice(np.int8([-1, 1]), size=(40_000, 256))
    tracemalloc.start()
    gap = metrics.separation_gap(codes, np.arange(40_000) % 500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert abs(gap) < 1e-3
    assert peak < codes.nbytes
