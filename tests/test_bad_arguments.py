"""Any argument of the wrong kind or size gets a ValueError, or an answer."""

import warnings
from contextlib import suppress

import matplotlib.pyplot as plt
import numpy as np
import pytest

from sklearn_hetero import HeteroAssociativeMemory, experiments, metrics, plotting
from sklearn_hetero.experiments import SuccessRate
from sklearn_hetero.preprocessing import drop_views

SPINS = np.random.default_rng(0).choice([-1, 1], size=(3, 16))
MEMORY = HeteroAssociativeMemory.from_patterns(SPINS, views=2, n_steps=1)
RATES, Y = [SuccessRate(3, 3), SuccessRate(1, 3)], [0, 0, 1]
WRONG = [None, 2.5, 10**12, "ab", {"a": 1}, {1}, object(), [], [None] * 3, [{}] * 3]
WRONG += [[1, "a"], np.array([1, "a", 2], object), [[1], [1, 2]], [[{}]], [1j] * 3]
RUN = {"memory": MEMORY, "n_runs": 1, "random_state": 0, "progress": False}
CODES, PATTERNS = {"codes": SPINS, "y": Y}, {"patterns": SPINS}


def drawn(display):
    def draw(ax=None, **options):
        late = {"bins": options.pop("bins")} if "bins" in options else {}
        display(**options).plot(ax, **late)

    draw.__name__ = display.__name__
    return draw


def drop(**options):
    return drop_views(SPINS, **options)


CALLS = [
    (metrics.separation_gap, CODES),
    (metrics.self_overlap, CODES),
    (metrics.pair_overlaps, CODES),
    (metrics.pair_angles, {"points": SPINS, "y": Y}),
    (metrics.simhash_overlap, {"angle": 1}),
    (metrics.basin_collapse_index, PATTERNS | {"others": None}),
    (metrics.gram_condition_number, PATTERNS),
    (metrics.spectral_sharpening, PATTERNS | {"gamma": 1}),
    (metrics.is_diagonally_dominant, PATTERNS | {"gamma": 1}),
    (metrics.dataset_entropy, {"r": 1, "n_examples": 1}),
    (metrics.winner_margin, {"overlaps": SPINS}),
    (metrics.make_view_scorer, {"keep": [0], "views": 2, "scoring": "f1"}),
    (drop, {"probability": 1, "views": 2}),
    (experiments.flip_spins, PATTERNS | {"flip": 0}),
    (experiments.mix_patterns, {"first": SPINS, "second": SPINS, "ratio": 1}),
    (experiments.critical_load, {"loads": [1, 2], "successes": RATES, "level": 1}),
    (experiments.finite_size_fit, {"n_spins": [1, 2, 3], "capacities": [1, 2, 4]}),
    (experiments.finite_size_fit([1, 2, 3], [1, 2, 4]).predict, {"n_spins": 1}),
    (SuccessRate.from_outcomes, {"outcomes": [True]}),
    (RATES[0].interval, {"method": "wilson", "confidence_level": 0.9}),
    (
        experiments.pattern_completion,
        RUN | {"flip": 0, "cued_views": 0, "targets": 0, "beta": 1, "coupling": 1},
    ),
    (experiments.mixture_disentanglement, RUN | {"pair": (0, 1), "n_steps": 1}),
    (experiments.beta_sweep, RUN | {"betas": [1], "trajectory": False}),
    (
        experiments.parameter_sweep,
        {"protocol": experiments.pattern_completion, "memory": MEMORY}
        | {"param_name": "flip", "param_values": [0]},
    ),
    (
        experiments.storage_capacity,
        {"loads": [0.2], "n_spins": 8, "n_views": 2, "patterns": None}
        | {"n_draws": 1, "n_cues": 1, "n_steps": 1},
    ),
    (drawn(plotting.GramMatrixDisplay), {"gram": np.eye(3), "display_labels": None}),
    (
        drawn(plotting.OverlapHistogramDisplay),
        {"intra": [0, 1e-9], "inter": [1], "bins": 5, "ax": None},
    ),
    (
        drawn(plotting.HypnogramDisplay),
        {"y_true": Y, "y_pred": Y, "onset": None, "labels": None}
        | {"display_labels": None, "epoch_duration": 30},
    ),
    (drawn(plotting.SuccessCurveDisplay), {"param_values": [1, 2], "successes": RATES}),
    (
        drawn(plotting.OverlapTrajectoryDisplay),
        {"trajectories": np.ones((2, 1, 3)), "highlight": None}
        | {"view_names": None, "pattern_names": None},
    ),
]


@pytest.mark.parametrize(
    ("call", "arguments"), CALLS, ids=[call.__name__ for call, _ in CALLS]
)
def test_no_bare_error_escapes(call, arguments):
    call(**arguments)
    bare = []
    for name in arguments:
        for value in WRONG:
            try:
                with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                    call(**arguments | {name: value})
            except (TypeError, AttributeError, LookupError, MemoryError) as error:
                bare.append(f"{name}={value!r}: {error!r}")
            plt.close("all")
    assert not bare, "\n".join(bare)
