import math
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sklearn_hetero.sleep import read_hypnogram, sleep_statistics

NAMES = ["W", "N1", "N2", "N3", "REM"]
STAGES = [2, 0, 0, 0, 1, 2, 0, -1, 3, 4, 2, 0, 0, 4]


def test_a_night_worked_by_hand():
    assert sleep_statistics(STAGES, lights=(45, 375)) == pytest.approx(
        {
            "time_in_bed": 5.5,
            "total_sleep_time": 2.5,
            "sleep_efficiency": 100 * 2.5 / 5.5,
            "sleep_latency": 1.25,
            "rem_latency": 2.5,
            "sleep_period": 3.5,
            "waso": 0.5,
            "minutes_W": 2.5,
            "minutes_N1": 0.5,
            "minutes_N2": 1,
            "minutes_N3": 0.5,
            "minutes_REM": 0.5,
            "minutes_unstaged": 0.5,
            "percent_W": 100 * 2.5 / 5.5,
            "percent_N1": 20,
            "percent_N2": 40,
            "percent_N3": 20,
            "percent_REM": 20,
            "n_awakenings": 1,
        }
    )


@given(st.lists(st.integers(-1, 4), min_size=2, max_size=30), st.data())
def test_statistics_count_the_seconds_in_the_dark(stages, data):
    off = data.draw(st.integers(0, 20 * len(stages) - 1))
    on = data.draw(st.integers(off + 1, 20 * len(stages) + 99))
    found = sleep_statistics(stages, lights=(off, on), epoch_duration=20)
    seconds = np.repeat(stages, 20)[off:on].tolist()
    asleep = [second for second, stage in enumerate(seconds) if stage > 0]
    expected = {"time_in_bed": len(seconds), "total_sleep_time": len(asleep)}
    expected |= {f"minutes_{name}": seconds.count(i) for i, name in enumerate(NAMES)}
    if asleep:
        expected["sleep_latency"] = asleep[0]
        expected["waso"] = seconds[asleep[0] : asleep[-1]].count(0)
        known = [stage for stage in seconds[asleep[0] : asleep[-1]] if stage >= 0]
        assert found["n_awakenings"] == [key for key, _ in groupby(known)].count(0)
    if 4 in seconds:
        expected["rem_latency"] = seconds.index(4) - asleep[0]
    assert {name: 60 * found[name] for name in expected} == pytest.approx(expected)


def test_without_lights_the_stages_are_the_time_in_bed():
    whole = sleep_statistics(STAGES, lights=(0, 420))
    for lights in (None, (None, 420), (0, None), (-60, math.inf)):
        assert sleep_statistics(STAGES, lights=lights) == whole


@pytest.mark.parametrize(
    ("stages", "undefined"),
    [
        ([0, 2], "rem_latency"),
        ([0, 0], "rem_latency sleep_latency sleep_period waso N1 N2 N3 REM"),
        (
            [-1],
            "rem_latency sleep_latency sleep_period waso N1 N2 N3 REM W "
            "sleep_efficiency",
        ),
    ],
)
def test_what_is_undefined_is_nan(stages, undefined):
    found = [name for name, x in sleep_statistics(stages).items() if math.isnan(x)]
    assert {name.removeprefix("percent_") for name in found} == set(undefined.split())


@pytest.mark.parametrize(
    "options",
    [
        *({"stages": x} for x in ([], [[0]], ["W"], [5], [0.5], [np.nan], None)),
        *({"lights": x} for x in (60, "ab", (60,), (90, 60), (420, 500), (0, "07:00"))),
        *({"lights": x} for x in ((None, None), (np.nan, 60), (-60, 0))),
        {"epoch_duration": 0},
    ],
    ids=str,
)
def test_bad_parameters_are_named(options):
    with pytest.raises(ValueError, match=rf"^{next(iter(options))} "):
        sleep_statistics(**{"stages": STAGES} | options)


def test_yasa_agrees_on_real_nights(real_data):
    yasa = pytest.importorskip("yasa")
    same = {"time_in_bed": "TIB", "total_sleep_time": "TST", "sleep_period": "SPT"}
    same |= {"sleep_efficiency": "SE", "sleep_latency": "SOL", "waso": "WASO"}
    same |= {f"minutes_{name}": name for name in NAMES[1:]} | {"minutes_W": "WAKE"}
    same |= {f"percent_{name}": f"%{name}" for name in NAMES[1:]}
    paths = sorted(real_data.glob("hypnograms/*.edf"))
    assert paths
    for path in paths:
        stages = read_hypnogram(path).target
        ours = sleep_statistics(stages, lights=(300, 30 * (len(stages) - 20)))
        names = np.take([*NAMES, "UNS"], stages[10:-20])
        theirs = yasa.Hypnogram(names).sleep_statistics()
        for name, other in same.items():
            assert ours[name] == pytest.approx(theirs[other], abs=1e-4)
        # YASA counts the latency of REM from lights off.
        assert ours["rem_latency"] == theirs["Lat_REM"] - theirs["SOL"]
