"""A statistic is given only where the stages support it."""

import math
from itertools import pairwise

import numpy as np
import pytest

from sklearn_hetero.datasets._build_stager import table_nights
from sklearn_hetero.sleep import sleep_statistics

# Half an hour of wake, four cycles of 90 minutes, and half an hour of wake.
CYCLE = np.repeat([1, 2, 3, 2, 4, 0], [6, 50, 50, 30, 40, 4])
NIGHT = np.r_[[0] * 60, np.tile(CYCLE, 4), [0] * 60]
LIGHTS = (1200, 24000)
ALWAYS = {"time_in_bed", "minutes_unstaged"}


def given(statistics):
    return {name for name, value in statistics.items() if not math.isnan(value)}


def unstaged(start, stop):
    stages = NIGHT.copy()
    stages[start:stop] = -1
    return stages


@pytest.mark.parametrize(
    ("start", "stop", "spared"),
    [
        (420, None, {"sleep_latency", "rem_latency"}),
        (300, 330, {"sleep_latency", "rem_latency", "sleep_period"}),
        (100, 160, {"sleep_latency", "sleep_period"}),
        (0, 100, set()),
        (0, None, set()),
    ],
)
def test_a_gap_empties_what_depends_on_it(start, stop, spared):
    with pytest.warns(UserWarning, match=r"no stage for \d+ of the night's 380") as w:
        found = sleep_statistics(unstaged(start, stop), lights=LIGHTS)
    assert w[0].filename == __file__
    assert given(found) == ALWAYS | spared
    whole = sleep_statistics(NIGHT, lights=LIGHTS)
    assert all(found[name] == whole[name] for name in spared)


@pytest.mark.parametrize(("start", "stop"), [(300, 320), (0, 40), (800, None)])
def test_a_short_gap_or_one_with_the_lights_on_empties_nothing(start, stop):
    found = sleep_statistics(unstaged(start, stop), lights=LIGHTS)
    assert given(found) == set(found)


def test_stages_that_stop_before_the_lights_go_on_leave_a_gap():
    with pytest.warns(UserWarning, match="no stage for 200 of the night's 380"):
        found = sleep_statistics(NIGHT[:400], lights=LIGHTS)
    assert given(found) == {"sleep_latency", "rem_latency"}


def test_without_lights_a_gap_beyond_the_mornings_wake_is_not_in_bed():
    taken_off = np.r_[[-1] * 200, NIGHT, [-1] * 200]
    assert sleep_statistics(taken_off)["total_sleep_time"] == 352
    with pytest.warns(UserWarning, match="give the lights"):
        assert math.isnan(sleep_statistics(unstaged(420, None))["total_sleep_time"])


@pytest.mark.parametrize("hours", [4, 17])
def test_two_main_sleeps_are_not_one_night(hours):
    stages = np.r_[NIGHT, [0] * 120 * hours, NIGHT[:400]]
    with pytest.warns(UserWarning, match="2 main sleeps"):
        assert given(sleep_statistics(stages)) == {"minutes_unstaged"}
    assert sleep_statistics(stages, lights=LIGHTS)["time_in_bed"] == 380


def test_a_nap_or_hours_of_insomnia_make_no_second_night():
    assert sleep_statistics(np.r_[CYCLE, [0] * 900, NIGHT])["total_sleep_time"] == 440
    assert sleep_statistics(np.insert(NIGHT, 420, [0] * 300))["waso"] == 156


def test_hours_of_wake_do_not_hide_that_a_scoring_is_of_another_night():
    day = np.zeros(1500, dtype=int)
    stages, other = np.r_[day, NIGHT], np.r_[day, NIGHT[::-1]]
    assert sleep_statistics(stages, predicted=stages) == sleep_statistics(stages)
    with pytest.warns(UserWarning, match="too little for one night"):
        assert not given(sleep_statistics(other, predicted=stages))
    with pytest.raises(ValueError, match="predicted has 840 epochs"):
        sleep_statistics(stages, predicted=NIGHT)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_scorings_are_seldom_doubted_unless_swapped(real_data):
    table = real_data / "sleep-cassette-63-bandpower.npz"
    nights = [night.stages for night in table_nights(table)]
    alone = [sleep_statistics(stages)["waso"] for stages in nights]
    assert np.isnan(alone).mean() <= 0.05
    swapped = [
        sleep_statistics(one[: len(other)], predicted=other[: len(one)])["waso"]
        for one, other in pairwise(nights)
    ]
    assert np.isnan(swapped).mean() >= 0.95
