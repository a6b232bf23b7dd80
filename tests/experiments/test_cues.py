import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero.experiments import flip_spins, mix_patterns

FIRST, SECOND = np.random.default_rng(0).choice([-1.0, 1.0], size=(2, 2, 20_000))


@pytest.mark.parametrize("flip", [0, 0.3, 1])
def test_spins_flip_at_the_given_rate_and_independently_by_row(flip):
    flipped = flip_spins(FIRST, flip, random_state=0) != FIRST
    assert_allclose(flipped.mean(axis=1), flip, atol=0.015)
    assert_allclose(flipped.all(axis=0).mean(), flip**2, atol=0.01)


def test_flipping_reads_zero_as_down_keeps_nan_and_leaves_its_input():
    codes = np.array([[0, 1, np.nan]], dtype=np.float32)
    assert_array_equal(flip_spins(codes, 1), [[1, -1, np.nan]])
    assert_array_equal(codes, [[0, 1, np.nan]])


@pytest.mark.parametrize("ratio", [0, 0.99, 1.01, 2])
def test_an_unequal_mixture_is_the_sign_of_the_weighted_sum(ratio):
    mixture = mix_patterns(FIRST, SECOND, ratio=ratio)
    assert_array_equal(mixture, np.sign(ratio * FIRST + SECOND))


@pytest.mark.parametrize(
    ("ratio", "graded", "share"),
    [(1, False, 0.5), (1 + 2e-16, False, 0.5), (3, True, 0.75), (0.25, True, 0.2)],
)
def test_spins_that_differ_are_shared_out_by_weight(ratio, graded, share):
    mixture = mix_patterns(FIRST, SECOND, ratio=ratio, graded=graded, random_state=0)
    agree = np.equal(FIRST, SECOND)
    assert_array_equal(mixture[agree], FIRST[agree])
    for spin in (-1, 1):
        contested = ~agree & np.equal(FIRST, spin)
        assert np.mean(mixture[contested] == spin) == pytest.approx(share, abs=0.02)


def test_bad_cues_name_their_cause():
    with pytest.raises(ValueError, match=r"flip must be a number in \[0, 1\]; got 30"):
        flip_spins(FIRST, 30)
    with pytest.raises(ValueError, match="ratio must be"):
        mix_patterns(FIRST, SECOND, ratio=-1)
    with pytest.raises(ValueError, match="first has shape"):
        mix_patterns(FIRST, SECOND[:1])
