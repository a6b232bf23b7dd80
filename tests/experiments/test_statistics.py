import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from sklearn_hetero.experiments import (
    Estimate,
    SuccessRate,
    critical_load,
    finite_size_fit,
)


def rates(*counts, n_runs=100):
    return [SuccessRate(count, n_runs) for count in counts]


@pytest.mark.parametrize(
    ("count", "interval"),
    [(40, (0.912, 1)), (39, (0.871, 0.996)), (38, (0.835, 0.986))],
)
def test_wilson_intervals_match_the_papers_table(count, interval):
    assert_allclose(SuccessRate(count, 40).interval(), interval, atol=5e-4)


def test_clopper_pearson_bounds_leave_the_stated_tails():
    low, high = SuccessRate(7, 20).interval("clopper-pearson", confidence_level=0.9)
    assert_allclose([binom.sf(6, 20, low), binom.cdf(7, 20, high)], 0.05)


def test_critical_load_interpolates_the_last_crossing():
    capacity = critical_load([0.1, 0.2, 0.3, 0.4, 0.5], rates(100, 89, 98, 58, 0))
    assert capacity.value == pytest.approx(0.32)
    assert 0.3 < capacity.low < capacity.value < capacity.high < 0.34
    assert critical_load([0.1, 0.2], rates(100, 0), level=0.5).value == pytest.approx(
        0.15
    )


def test_more_runs_narrow_the_capacitys_interval():
    few = critical_load([0.1, 0.2], rates(100, 50))
    many = critical_load([0.1, 0.2], rates(1000, 500, n_runs=1000))
    assert few.low < many.low < many.value == few.value < many.high < few.high


@pytest.mark.parametrize(("counts", "text"), [((100, 100), "> 0.2"), ((9, 0), "< 0.1")])
def test_a_capacity_outside_the_loads_is_only_bounded(counts, text):
    capacity = critical_load([0.1, 0.2], rates(*counts))
    assert np.isnan(capacity.value)
    assert str(capacity) == text


def test_finite_size_fit_is_least_squares_in_the_inverse_root():
    sizes = np.array([64, 128, 256, 512, 1024])
    capacities = [0.275, 0.331, 0.365, 0.415, 0.456]
    (slope, limit), covariance = np.polyfit(sizes**-0.5, capacities, 1, cov=True)
    fit = finite_size_fit(sizes, [Estimate(c, 0, 1) for c in capacities])
    assert_allclose([fit.limit.value, fit.coefficient], [limit, -slope])
    half_width = 3.1824 * np.sqrt(covariance[1, 1])  # Student's t with 3 degrees.
    assert_allclose(fit.limit.high - fit.limit.low, 2 * half_width, rtol=1e-4)
    assert_allclose(fit.predict([100, np.inf]), [limit + slope / 10, limit])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SuccessRate(5, 4), "n_runs must be an integer of at least 5"),
        (lambda: SuccessRate(0.5, 4), "n_successes"),
        (lambda: SuccessRate.from_outcomes([0.9, 0.2]), "True or False"),
        (lambda: SuccessRate(1, 4).interval("wald"), "clopper-pearson"),
        (lambda: SuccessRate(1, 4).interval(confidence_level=95), "confidence_level"),
        (lambda: critical_load([0.2, 0.1], rates(1, 2)), "must ascend"),
        (lambda: critical_load([0.1, 0.2], [1.0, 0.5]), "SuccessRate"),
        (lambda: finite_size_fit([8, 8, 16], [1, 2, 3]), "three different sizes"),
        (lambda: finite_size_fit([8, 16, 32], [1, 2, np.nan]), "wider range of loads"),
        (lambda: finite_size_fit([0, 16, 32], [1, 2, 3]), "n_spins must be"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
