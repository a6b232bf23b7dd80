"""Which of a night's statistics its stages support.

Three things put a wrong number in a table: time in bed that has no stage, two nights
that are taken for one, and the scoring of another night.
"""

from typing import NamedTuple

import numpy as np

from ._agreement import count_pairs, kappa
from ._epochs import REM, UNSCORED, WAKE
from ._lights import Lights
from ._staging.runs import runs

# All lengths are in minutes. A gap of this length moves the efficiency of eight hours
# by two points at most, which is less than the stager's own error.
_LONGEST_GAP = 10
# Without a mark of the lights, whoever has been awake this long may be out of bed.
_OUT_OF_BED = 15
# Sleep is sustained where it fills half of this window. A longer break ends it, and it
# is a main sleep, and no nap, from this length on.
_WINDOW, _LONGEST_BREAK, _MAIN_SLEEP = 20, 180, 120
# A night's own scoring nearly always agrees with its stages by more than this, and that
# of another night by less. Fewer epochs than these can agree or differ by chance.
_LEAST_KAPPA, _LEAST_EPOCHS = 0.35, 120


class Doubt(NamedTuple):
    """Why statistics are left empty, and which of them stand nevertheless."""

    reason: str
    spared: set[str]


def find_doubts(
    stages: np.ndarray, minutes: np.ndarray, lights: Lights, beyond: float
) -> list[Doubt]:
    """Return the doubts about stages, given each epoch's minutes in bed.

    The lights were off for `beyond` further minutes after the last epoch.
    """
    stages, minutes = stages[minutes > 0], minutes[minutes > 0]
    return _several_nights(stages, minutes) + _gaps(stages, minutes, lights, beyond)


def of_another_night(stages: np.ndarray, others: np.ndarray) -> list[Doubt]:
    """Return a doubt if two hypnograms agree too little to be those of one night."""
    value = kappa_in_sleep(stages, others)
    if not value < _LEAST_KAPPA:
        return []
    reason = (
        f"The scoring and the stages agree at a kappa of only {value:.2f} during "
        "sleep, too little for one night, so the scoring's statistics are left empty. "
        "Check that the files belong together, and what the scoring's values mean."
    )
    return [Doubt(reason, set())]


def kappa_in_sleep(stages: np.ndarray, others: np.ndarray) -> float:
    """Return Cohen's kappa while either sleeps, or NaN if that is too short to tell.

    Any two days would agree on their hours of wake.
    """
    compared = np.zeros(len(stages), dtype=bool)
    for sleep in find_sleeps(np.maximum(stages, others)):
        compared[sleep] = True
    counts = count_pairs(stages[compared], others[compared])
    return float(kappa(counts)) if counts.sum() >= _LEAST_EPOCHS else np.nan


def find_sleeps(stages: np.ndarray, epoch_minutes: float = 0.5) -> list[slice]:
    """Return the stretches of sustained sleep, each a night or a nap."""
    reach = int(min(_WINDOW / 2 / epoch_minutes, len(stages)))
    nearby = np.convolve(stages > WAKE, np.ones(2 * reach + 1))
    is_sustained = nearby[reach : reach + len(stages)] > _WINDOW / 2 / epoch_minutes
    return runs(is_sustained, bridge=int(_LONGEST_BREAK / epoch_minutes))


def _several_nights(stages: np.ndarray, minutes: np.ndarray) -> list[Doubt]:
    slept = minutes * (stages > WAKE)
    sleeps = find_sleeps(stages, minutes.max())
    n_nights = sum(slept[sleep].sum() >= _MAIN_SLEEP for sleep in sleeps)
    if n_nights < 2:
        return []
    reason = (
        f"There are {n_nights} main sleeps, more than {_LONGEST_BREAK // 60} hours "
        "apart, so the statistics of one night are left empty. Give the lights of each "
        "night, or mark them in the recording."
    )
    return [Doubt(reason, {"minutes_unstaged"})]


def _gaps(
    stages: np.ndarray, minutes: np.ndarray, lights: Lights, beyond: float
) -> list[Doubt]:
    """Doubt each statistic that depends on a stretch with too much time unstaged."""
    # The time beyond the last epoch counts as one more, which has no stage.
    stages, minutes = np.append(stages, UNSCORED), np.append(minutes, beyond)
    gaps, awake = minutes * (stages == UNSCORED), minutes * (stages == WAKE)
    asleep, dreaming = np.flatnonzero(stages > WAKE), np.flatnonzero(stages == REM)
    first, last = (asleep[0], asleep[-1]) if len(asleep) else (len(stages), -1)
    if len(asleep) and lights[0] is None:
        gaps[:first] *= np.cumsum(awake[:first][::-1])[::-1] < _OUT_OF_BED
    if len(asleep) and lights[1] is None:
        gaps[last:] *= np.cumsum(awake[last:]) < _OUT_OF_BED
    if gaps.sum() <= _LONGEST_GAP:
        return []

    unstaged = {
        "time_in_bed": beyond,
        "minutes_unstaged": beyond,
        "sleep_latency": gaps[:first].sum(),
        "rem_latency": gaps[: min(dreaming, default=len(stages))].sum(),
        "sleep_period": gaps[:first].sum() + gaps[last:].sum(),
    }
    reason = (
        f"There is no stage for {gaps.sum():.0f} of the night's {minutes.sum():.0f} "
        "minutes, so the statistics that depend on those are left empty."
    )
    if None in lights:
        reason += " If that time was not spent in bed, give the lights."
    return [Doubt(reason, {x for x, gap in unstaged.items() if gap <= _LONGEST_GAP})]
