"""The main results on the synthetic benchmark, at the paper's sizes."""

import pytest

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder, metrics
from sklearn_hetero.datasets import make_curves
from sklearn_hetero.experiments import (
    beta_sweep,
    mixture_disentanglement,
    parameter_sweep,
    pattern_completion,
    storage_capacity,
)


def encode_curves(quality=0.8):
    X, y = make_curves(quality=quality, random_state=0)
    encoder = SimHashEncoder(views=[slice(None)] * 3, random_state=0)
    return encoder.fit_transform(X.reshape(len(X), -1)), y


@pytest.fixture(scope="module")
def curves():
    return HeteroAssociativeMemory(views=3).fit(*encode_curves())


def is_compatible(success, rate):
    """A wide interval, since a test should outlive a change of random streams."""
    low, high = success.interval(confidence_level=0.999)
    return low <= rate <= high


def test_the_separation_gap_is_small_positive_and_grows_with_quality():
    gaps = [metrics.separation_gap(*encode_curves(r)) for r in (0, 0.2, 0.8)]
    assert abs(gaps[0]) < 0.005
    assert 0.03 < gaps[1] < gaps[2] < 0.08
    assert 0.04 < metrics.intra_class_overlap(*encode_curves()) < 0.07


def test_retrieval_sets_in_near_beta_one_half_and_degrades_in_the_cold(curves):
    sweep = beta_sweep(curves, [0.3, 0.5, 2, 15], rule="hebbian", random_state=0)
    hot, crossover, plateau, cold = metrics.winner_overlap(sweep.overlaps).mean((1, 2))
    assert hot < 0.1
    assert 0.55 < crossover < 0.72
    assert plateau > 0.99
    assert 0.7 < cold < 0.92


def test_sequential_updates_erase_a_cue_unless_it_is_held_or_updated_last(curves):
    def recall(**options):
        options |= {"rule": "hebbian", "update": "sequential", "beta": 15}
        return pattern_completion(curves, random_state=0, **options).success.rate

    assert recall() < 0.35
    assert recall(clamp=True) == recall(cued_views=2) == 1


@pytest.mark.parametrize("update", ["sequential", "parallel"])
def test_the_pseudo_inverse_resolves_mixtures_that_the_hebbian_rule_cannot(
    curves, update
):
    options = {"beta": (0.5, 5), "update": update, "random_state": 0}
    result = mixture_disentanglement(curves, n_runs=250, **options)
    assert is_compatible(result.success, 0.589)
    assert result.recalled.mean(axis=0).min() > 0.15
    assert (
        mixture_disentanglement(curves, rule="hebbian", **options).success.rate < 0.02
    )


def test_recall_degrades_gracefully_with_flips(curves):
    # From a plain NumPy reading of the equations; the paper's are a little higher.
    expected = {0.15: 0.96, 0.3: 0.92, 0.4: 0.70, 0.5: 0.14}
    options = {"rule": "hebbian", "n_runs": 150, "random_state": 0}
    sweep = parameter_sweep(pattern_completion, curves, "flip", expected, **options)
    for success, rate in zip(sweep.successes, expected.values(), strict=True):
        assert is_compatible(success, rate)
    assert (
        pattern_completion(curves, flip=0.3, clamp=True, **options).success.rate > 0.98
    )


def test_the_rules_rank_by_capacity():
    options = {"n_spins": 256, "n_draws": 2, "n_cues": 80, "random_state": 0}
    hebbian, pseudo_inverse, projection, dense = (
        storage_capacity(loads, rule=rule, **options).capacity
        for rule, loads in [
            ("hebbian", [0.18, 0.22, 0.26, 0.3]),
            ("pseudo_inverse", [0.27, 0.3, 0.33, 0.36]),
            ("projection", [0.34, 0.38, 0.42, 0.46]),
            ("dense", [1]),
        ]
    )
    assert hebbian.high < pseudo_inverse.low
    assert pseudo_inverse.high < projection.low
    assert projection.high < dense.low
    assert pseudo_inverse.value == pytest.approx(0.32, abs=0.03)
    assert projection.value == pytest.approx(0.42, abs=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"loads": [0.4], "rule": "projection", "n_cues": 200},
        # The dense rule settles at once, and each step reads 25,600 patterns.
        {"loads": [50], "rule": "dense", "n_cues": 20, "n_steps": 3},
    ],
    ids=["projection", "dense"],
)
def test_nine_cues_in_ten_are_recalled_at_the_stated_load(options):
    result = storage_capacity(n_spins=512, n_draws=1, random_state=0, **options)
    assert result.successes[0].rate >= 0.9


def test_langevin_spins_cross_over_where_glaubers_do_and_have_no_cold_cycle(curves):
    options = {"rule": "hebbian", "update": "langevin", "n_runs": 9, "random_state": 0}
    sweep = beta_sweep(curves, [0.3, 0.5, 15], **options)
    hot, crossover, cold = metrics.winner_overlap(sweep.overlaps).mean((1, 2))
    assert hot < 0.1
    assert 0.65 < crossover < 0.76
    assert cold == 1


def test_langevin_spins_too_need_the_pseudo_inverse_for_mixtures(curves):
    options = {"beta": (0.5, 5), "update": "langevin", "n_runs": 40, "random_state": 0}
    sweep = parameter_sweep(
        mixture_disentanglement,
        curves,
        "rule",
        ["hebbian", "pseudo_inverse"],
        **options,
    )
    hebbian, pseudo_inverse = sweep.successes
    assert hebbian.rate < 0.1 < 0.3 < pseudo_inverse.rate


def test_capacity_passes_the_update_on():
    options = {"n_spins": 64, "n_draws": 1, "beta": 0.7, "random_state": 0}
    langevin, parallel = (
        storage_capacity([0.02], n_cues=50, update=update, **options)
        for update in ("langevin", "parallel")
    )
    # The mean field gives 0.87 and 0.81.
    assert langevin.winner_overlaps[0] > parallel.winner_overlaps[0] + 0.02
