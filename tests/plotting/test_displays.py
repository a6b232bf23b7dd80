import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_hetero import HeteroAssociativeMemory
from sklearn_hetero.experiments import SuccessRate, beta_sweep, storage_capacity
from sklearn_hetero.plotting import (
    GramMatrixDisplay,
    HypnogramDisplay,
    OverlapHistogramDisplay,
    OverlapTrajectoryDisplay,
    SuccessCurveDisplay,
)

STATES = ["Wake", "Light", "Deep", "REM"]
RUNS = np.random.default_rng(0).uniform(-1, 1, size=(5, 7, 2, 3))
ON_ONE_AXES = [
    GramMatrixDisplay(np.eye(2)),
    HypnogramDisplay([0, 1]),
    OverlapHistogramDisplay([0.5], [0.5]),
    SuccessCurveDisplay([1], [SuccessRate(1, 2)]),
]


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def stage_at(display, line, seconds):
    """Read a hypnogram as a person would: the name beside the line at some time."""
    hours, heights = display.lines_[line].get_data()
    (segment,) = np.flatnonzero(
        (hours[:-1] < seconds / 3600) & (seconds / 3600 < hours[1:])
    )
    assert heights[segment] == heights[segment + 1]
    return display.ax_.get_yticklabels()[heights[segment]].get_text()


@pytest.mark.parametrize("display", [*ON_ONE_AXES, OverlapTrajectoryDisplay(RUNS)])
def test_drawing_without_matplotlib_names_the_extra(display, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plot' extra"):
        display.plot()


@pytest.mark.parametrize("display", ON_ONE_AXES)
def test_displays_draw_on_the_given_axes(display):
    figure, ax = plt.subplots()
    assert display.plot(ax).figure_ is figure
    assert ax.has_data()
    assert plt.get_fignums() == [figure.number]


def test_a_night_without_some_stage_keeps_the_names_of_the_others():
    display = HypnogramDisplay.from_predictions(
        [0, 3, 1], [0, 1, 1], display_labels=STATES
    )
    assert [stage_at(display, 0, t) for t in (15, 45, 75)] == ["Wake", "REM", "Light"]
    assert [stage_at(display, 1, t) for t in (15, 45, 75)] == ["Wake", "Light", "Light"]
    assert display.ax_.yaxis_inverted()


def test_a_hypnogram_sorts_its_epochs_and_leaves_gaps_blank():
    display = HypnogramDisplay.from_predictions(
        None,
        ["REM", "Wake", "Deep"],
        onset=[600, 0, 20],
        epoch_duration=20,
        labels=STATES,
    )
    assert [stage_at(display, 0, t) for t in (10, 30, 610)] == ["Wake", "Deep", "REM"]
    hours = display.lines_[0].get_xdata()
    assert np.nanmax(np.diff(hours)) == pytest.approx(20 / 3600)


def test_trajectories_show_the_mean_and_spread_of_the_highlighted_pattern():
    display = OverlapTrajectoryDisplay(RUNS, highlight=2, pattern_names="abc").plot()
    for (view, pattern), line in np.ndenumerate(display.lines_):
        assert line.axes is display.axes_[view]
        assert_allclose(line.get_ydata(), RUNS[:, :, view, pattern].mean(axis=0))
    (band,) = display.axes_[1].collections
    runs = RUNS[:, :, 1, 2]
    top = band.get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx((runs.mean(axis=0) + runs.std(axis=0)).max())
    assert [text.get_text() for text in display.axes_[1].get_legend().texts] == ["c"]


def test_one_run_is_drawn_as_it_is():
    _, axes = plt.subplots(2)
    display = OverlapTrajectoryDisplay(RUNS[0]).plot(axes)
    assert_array_equal(axes[1].lines[2].get_ydata(), RUNS[0, :, 1, 2])
    assert not display.axes_[1].collections


def test_histograms_of_evenly_spread_overlaps_are_flat():
    lattice = np.arange(-127, 128) * 2 / 512
    display = OverlapHistogramDisplay(lattice, lattice[:100]).plot(bins=60)
    density, edges, _ = display.patches_[0].get_data()
    assert len(density) <= 60
    assert_allclose(density, density[0])
    assert edges[0] < lattice[0] < lattice[-1] < edges[-1]
    means = [line.get_xdata()[0] for line in display.ax_.lines]
    assert_allclose(means, [0, lattice[:100].mean()], atol=1e-12)


def test_a_gram_matrix_has_a_fixed_scale_and_numbers_only_when_small():
    patterns = np.random.default_rng(0).choice([-1, 1], size=(30, 64))
    small = GramMatrixDisplay.from_patterns(patterns[:2], patterns[2:4])
    gram = patterns[:2] @ patterns[2:4].T / 64
    assert_allclose(small.im_.get_array(), gram)
    assert small.im_.get_clim() == (-1, 1)
    for text in small.ax_.texts:
        column, row = text.get_position()
        assert float(text.get_text()) == pytest.approx(gram[row, column], abs=0.006)
    assert not GramMatrixDisplay.from_patterns(patterns).ax_.texts


def test_error_bars_are_the_intervals():
    successes = [SuccessRate(40, 40), SuccessRate(13, 40), SuccessRate(0, 40)]
    line, _, (bars,) = SuccessCurveDisplay([1, 2, 4], successes).plot().errorbar_
    assert_allclose(line.get_xydata(), [[1, 1], [2, 0.325], [4, 0]])
    ends = np.array(bars.get_segments())[..., 1]
    assert_allclose(ends, [success.interval() for success in successes], atol=1e-12)


def test_success_curves_take_capacities_and_sweeps_over_schedules():
    capacity = storage_capacity([0.25, 0.5], n_spins=16, n_draws=1, random_state=0)
    display = SuccessCurveDisplay.from_result(capacity, label="N = 16")
    assert_array_equal(display.errorbar_[0].get_xdata(), [0.25, 0.5])
    assert display.ax_.get_legend().texts[0].get_text() == "N = 16"

    memory = HeteroAssociativeMemory.from_patterns([[1, -1] * 8], views=2)
    ax = SuccessCurveDisplay.from_result(beta_sweep(memory, [5, (0.5, 5)])).ax_
    assert [text.get_text() for text in ax.get_xticklabels()] == ["5", "(0.5, 5)"]
    assert ax.get_xlabel() == "beta"


@pytest.mark.parametrize(
    ("display", "message"),
    [
        (HypnogramDisplay(None), "no epoch"),
        (HypnogramDisplay([0, 1], [0]), "inconsistent numbers"),
        (HypnogramDisplay([0, 1], ["Wake", "REM"]), "same kind of label"),
        (HypnogramDisplay([0, np.nan]), "contains NaN"),
        (HypnogramDisplay([0, 1], onset=[0, np.nan]), "finite time"),
        (HypnogramDisplay([0, 7], labels=[0, 1]), r"lacks the stages \[7\]"),
        (HypnogramDisplay([0, 7], display_labels=STATES), "4 names, but 2"),
        (OverlapTrajectoryDisplay(None), "trajectory=True"),
        (OverlapTrajectoryDisplay(RUNS, highlight=3), "3 stored patterns"),
        (OverlapHistogramDisplay([], [0.1]), "two classes"),
        (GramMatrixDisplay(np.ones((2, 8))), "from_patterns"),
        (
            SuccessCurveDisplay([1, 2], [SuccessRate(1, 2)]),
            "one success rate per value",
        ),
    ],
)
def test_bad_input_names_its_cause_and_opens_no_figure(display, message):
    figures = plt.get_fignums()
    with pytest.raises(ValueError, match=message):
        display.plot()
    assert plt.get_fignums() == figures


def test_the_number_of_axes_must_match_the_views():
    with pytest.raises(ValueError, match="2 axes, but ax holds 1"):
        OverlapTrajectoryDisplay(RUNS).plot(plt.gca())
