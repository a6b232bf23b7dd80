import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero.datasets import make_curves


def clean_curves(**options):
    return make_curves(1, quality=1, noise=0, **options)[0]


def test_default_is_the_papers_benchmark():
    X, y = make_curves(random_state=0)
    assert X.shape == (600, 100, 3)
    assert_array_equal(y, np.repeat([0, 1, 2], 200))


def test_clean_curves_are_a_helix_a_lissajous_figure_and_a_polynomial():
    t = np.linspace(0, 1, 100)
    u, a = 2 * t - 1, np.pi * t
    expected = [
        [np.cos(4 * a), np.sin(4 * a), u],
        [np.cos(6 * a), np.sin(4 * a), np.sin(10 * a)],
        [u, 4 * u**3 - 3 * u, 2 * u**2 - 1],
    ]
    assert_allclose(clean_curves().transpose(0, 2, 1), expected, atol=1e-12)


def test_outliers_replace_whole_points_and_fill_the_box():
    X, y = make_curves(quality=0.7, noise=0, random_state=0)
    moved = clean_curves()[y] != X
    assert_array_equal(moved.any(axis=2), moved.all(axis=2))
    assert moved.mean() == pytest.approx(0.3, abs=0.01)
    assert_allclose(np.quantile(X[moved], [0, 0.25, 1]), [-1.2, -0.6, 1.2], atol=0.02)


def test_noise_is_the_standard_deviation_around_the_curve():
    X, y = make_curves(quality=1, noise=0.2, random_state=0)
    assert (X - clean_curves()[y]).std() == pytest.approx(0.2, rel=0.01)


def test_six_hundred_classes_are_distinct_and_inside_the_box():
    curves = clean_curves(n_classes=600)
    assert np.abs(curves).max() < 1.2
    assert_array_equal(curves[:5], clean_curves(n_classes=5))
    correlations = np.corrcoef(curves.reshape(600, -1)) - np.eye(600)
    assert np.abs(correlations).max() < 0.7
    assert np.abs(correlations[3:, 3:]).max() < 0.4


def test_given_curves_set_the_shape_and_are_not_modified():
    curves = np.zeros((2, 7, 3))
    curves[1] = 1
    X, y = make_curves(50, curves=curves, quality=1, random_state=0)
    assert X.shape == (100, 7, 3)
    assert_allclose(X.mean(axis=(1, 2)), y, atol=0.05)
    assert set(curves.ravel()) == {0, 1}


def test_the_seed_decides_the_noise():
    first, again, other = (make_curves(2, random_state=s)[0] for s in (0, 0, 1))
    assert_array_equal(first, again)
    assert (first != other).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_per_class": 0}, "n_per_class"),
        ({"n_per_class": 10**9}, "GiB"),
        ({"n_per_class": 1, "n_classes": 10**8, "n_times": 2}, "Lower n_classes"),
        ({"curves": np.broadcast_to(np.int8(0), (10**5, 10**6, 3))}, "GiB"),
        ({"n_classes": 2.5}, "n_classes"),
        ({"n_times": 1}, "n_times"),
        ({"quality": 80}, "quality"),
        ({"noise": -1}, "noise"),
        ({"curves": np.zeros((2, 3, 100))}, r"\(2, 3, 100\)"),
        ({"curves": np.full((2, 5, 3), np.nan)}, "curves contains NaN"),
    ],
)
def test_bad_parameters_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        make_curves(**options)
