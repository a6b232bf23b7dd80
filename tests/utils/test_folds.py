import numpy as np
from numpy.testing import assert_array_equal

from sklearn_hetero._utils.sampling import assign_folds


def test_folds_are_stretches_that_share_out_every_stratum():
    strata = np.c_[np.arange(240) % 2, np.arange(240) < 40]
    expected = np.r_[np.repeat(range(4), 10), np.repeat(range(4), 50)]
    assert_array_equal(assign_folds(strata, 4), expected)


def test_strata_too_small_to_cut_are_dealt_in_turn():
    assert_array_equal(assign_folds(np.arange(6), 3), [0, 1, 2, 0, 1, 2])
