"""The usual statistics of a night's sleep, and which of them its stages support.

Three things put a wrong number in a table: time in bed that has no stage, two nights
that are taken for one, and the scoring of another night.
"""

import math
from typing import Any

import numpy as np
from scipy.signal import correlate

from .._utils.validation import check_real
from .._utils.warn import warn_user
from ._epochs import EPOCH, REM, STAGE_NAMES, UNSCORED, WAKE, runs
from ._lights import Lights, check_lights

# Lengths are in minutes. A gap of this length moves the efficiency of eight hours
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

# A shift is worth a warning if it raises kappa by this much, to at least that much.
# It must compare half of the scored epochs too.
_KAPPA_GAIN, _GOOD_KAPPA = 0.1, 0.5

# Each reason to leave statistics empty, with those that stand nevertheless.
_Doubts = dict[str, set[str]]


def sleep_statistics(
    stages: Any,
    *,
    lights: Any = None,
    epoch_duration: float = 30,
    predicted: Any = None,
) -> dict[str, float]:
    """Return the usual statistics of a night's sleep, in minutes and per cent.

    Only the time from lights off to lights on counts. A statistic that the stages do
    not support is NaN, and a warning says why. Read more in :ref:`sleep_support`.

    Parameters
    ----------
    stages : array-like of shape (n_epochs,)
        The stage of each epoch from the first sample: 0 to 4 for W, N1, N2, N3 and
        REM, and -1 for none.
    lights : (float, float), default=None
        When the lights went off and on, in seconds from the first sample. None, for
        the pair or for one of the two, takes the stages to begin or end with the time
        in bed. If they do not, `time_in_bed`, `sleep_efficiency`, `sleep_latency` and
        the figures for W describe the recording, and not the night.
    epoch_duration : float, default=30
        The length of an epoch in seconds.
    predicted : array-like of shape (n_epochs,), default=None
        If `stages` is a scoring: the stages of :func:`stage_night` for the same epochs,
        to check that the scoring is of that night.

    Returns
    -------
    statistics : dict of float
        With these keys. A value is NaN where it is undefined, as the latencies are in
        a night without sleep.

        time_in_bed
            The minutes from lights off to lights on, within the stages given.
        total_sleep_time
            The minutes of N1, N2, N3 and REM.
        sleep_efficiency
            The total sleep time, in per cent of the time in bed.
        sleep_latency
            The minutes from lights off to sleep onset, the first sleep of any stage.
        rem_latency
            The minutes from sleep onset to the first REM.
        sleep_period
            The minutes from sleep onset to the end of the last sleep.
        waso
            Wake after sleep onset: the minutes of W within the sleep period.
        minutes_W, minutes_N1, minutes_N2, minutes_N3, minutes_REM, minutes_unstaged
            The minutes of each stage, which add up to the time in bed.
        percent_W
            The minutes of W, in per cent of the time in bed.
        percent_N1, percent_N2, percent_N3, percent_REM
            The minutes of each stage, in per cent of the total sleep time.
        n_awakenings
            How many stretches of W lie within the sleep period, however short.

    Notes
    -----
    An epoch in which the lights change counts with the part that was dark. An epoch
    without a stage is time in bed, but neither sleep nor wake.

    The statistics are not supported if more than ten minutes of the time that they
    depend on have no stage, if there are several main sleeps, or if `predicted` agrees
    too little.

    Examples
    --------
    >>> from sklearn_hetero.sleep import sleep_statistics
    >>> night = sleep_statistics([0, 0, 0, 1, 2, 0, 4, 0, 0, 0], lights=(60, 240))
    >>> night["time_in_bed"], night["sleep_efficiency"], night["sleep_latency"]
    (3.0, 50.0, 0.5)
    """
    stages = check_stages(stages)
    epoch = check_real("epoch_duration", epoch_duration, include_minimum=False)
    if predicted is not None:
        predicted = check_stages(predicted, "predicted")
        if len(predicted) != len(stages):
            raise ValueError(
                f"predicted has {len(predicted)} epochs, but stages has {len(stages)}. "
                "Pass the recording to read_hypnogram, to get a stage for each epoch."
            )
    statistics, reasons = supported_statistics(stages, lights, epoch, predicted)
    for reason in reasons:
        warn_user(reason)
    return statistics


def supported_statistics(
    stages: np.ndarray,
    lights: Any,
    epoch: float = EPOCH,
    predicted: np.ndarray | None = None,
) -> tuple[dict[str, float], list[str]]:
    """Return the statistics, with NaN for those that are not supported, and why."""
    edges = epoch * np.arange(len(stages) + 1)
    end, off, on = edges[-1], None, None
    if lights is not None:
        off, on = check_lights(lights, end, "the stages")
        edges = np.clip(edges, off, on)
    # Infinity stands for the end of the stages.
    beyond = (lights[1] - end) / 60 if on == end and lights[1] < math.inf else 0
    edges = (edges - edges[0]) / 60
    statistics = _count(stages, edges)
    minutes = np.diff(edges)
    in_bed, minutes = stages[minutes > 0], minutes[minutes > 0]
    doubts: _Doubts = {}
    if (n_nights := count_nights(in_bed, minutes.max())) > 1:
        reason = (
            f"There are {n_nights} main sleeps, more than {_LONGEST_BREAK // 60} hours "
            "apart, so the statistics of one night are left empty. Give the lights of "
            "each night, or mark them in the recording."
        )
        doubts[reason] = {"minutes_unstaged"}
    doubts |= _gaps(in_bed, minutes, (off, on), beyond)
    if predicted is not None:
        doubts |= of_another_night(stages, predicted)
    for spared in doubts.values():
        statistics |= dict.fromkeys(statistics.keys() - spared, math.nan)
    return statistics, list(doubts)


def _count(stages: np.ndarray, edges: np.ndarray) -> dict[str, float]:
    """Return the statistics of epochs that begin and end at these minutes in bed."""
    minutes = np.diff(edges)
    unstaged, *in_stage = np.bincount(stages + 1, minutes, minlength=6).tolist()
    in_bed, sleep = edges[-1], sum(in_stage[1:])

    asleep = np.flatnonzero((stages > WAKE) & (minutes > 0))
    onset = period = waso = rem_latency = math.nan
    n_awakenings = 0
    if len(asleep):
        first, last = asleep[0], asleep[-1]
        onset, period = edges[first], edges[last + 1] - edges[first]
        waso = minutes[first:last][stages[first:last] == WAKE].sum()
        known = stages[first:last][stages[first:last] != UNSCORED]
        n_awakenings = len(runs(known == WAKE))
    if len(dreaming := asleep[stages[asleep] == REM]):
        rem_latency = edges[dreaming[0]] - onset

    # A night without any stage is not one without sleep.
    staged = in_bed if any(in_stage) else math.nan
    by_stage = dict(zip(STAGE_NAMES, in_stage, strict=True))
    statistics = {
        "time_in_bed": in_bed,
        "total_sleep_time": sleep,
        "sleep_efficiency": 100 * sleep / staged,
        "sleep_latency": onset,
        "rem_latency": rem_latency,
        "sleep_period": period,
        "waso": waso,
        **{f"minutes_{name}": part for name, part in by_stage.items()},
        "minutes_unstaged": unstaged,
    }
    for name, part in by_stage.items():
        whole = staged if name == "W" else sleep or math.nan
        statistics[f"percent_{name}"] = 100 * part / whole
    statistics["n_awakenings"] = n_awakenings
    return {name: float(value) for name, value in statistics.items()}


def check_stages(stages: Any, name: str = "stages") -> np.ndarray:
    """Return a night's stages as integers from -1 to 4."""
    codes = np.asarray(stages)
    if codes.ndim != 1 or not len(codes):
        found = f"{type(stages).__name__} of shape {codes.shape}"
    elif codes.dtype.kind not in "iuf":
        found = f"values such as {codes.tolist()[0]!r}"
    elif len(others := np.setdiff1d(codes, np.arange(UNSCORED, REM + 1))):
        found = f"the value {others[-1]}"
    else:
        return codes.astype(int)
    raise ValueError(
        f"{name} must have one number for each epoch: 0 to 4 for W, N1, N2, N3 and "
        f"REM, or -1 for none; got {found}. Pass a staged night's stages, or the "
        "target that read_hypnogram returns for any other scoring."
    )


def of_another_night(stages: np.ndarray, others: np.ndarray) -> _Doubts:
    """Return a doubt if two hypnograms agree too little to be those of one night."""
    # Any two days would agree on their hours of wake, so only sleep is compared.
    compared = np.zeros(len(stages), dtype=bool)
    for sleep in find_sleeps(np.maximum(stages, others)):
        compared[sleep] = True
    counts = count_pairs(stages[compared], others[compared])
    value = float(kappa(counts)) if counts.sum() >= _LEAST_EPOCHS else math.nan
    if not value < _LEAST_KAPPA:
        return {}
    reason = (
        f"Its sleep agrees with the predicted stages at a kappa of only {value:.2f}, "
        "too little for one night, so its statistics are left empty. Check that the "
        "scoring is that of this recording, and what its values mean."
    )
    return {reason: set()}


def find_sleeps(stages: np.ndarray, epoch_minutes: float = 0.5) -> list[slice]:
    """Return the stretches of sustained sleep, each a night or a nap."""
    reach = int(min(_WINDOW / 2 / epoch_minutes, len(stages)))
    nearby = np.convolve(stages > WAKE, np.ones(2 * reach + 1))
    is_sustained = nearby[reach : reach + len(stages)] > _WINDOW / 2 / epoch_minutes
    return runs(is_sustained, bridge=int(_LONGEST_BREAK / epoch_minutes))


def count_nights(stages: np.ndarray, epoch_minutes: float = 0.5) -> int:
    """Count the main sleeps."""
    sleeps = find_sleeps(stages, epoch_minutes)
    slept = [epoch_minutes * int(np.sum(stages[sleep] > WAKE)) for sleep in sleeps]
    return sum(minutes >= _MAIN_SLEEP for minutes in slept)


def _gaps(
    stages: np.ndarray, minutes: np.ndarray, lights: Lights, beyond: float
) -> _Doubts:
    """Doubt each statistic that depends on a stretch with too much time unstaged."""
    # The minutes in bed `beyond` the last epoch count as one more, without a stage.
    stages, minutes = np.append(stages, UNSCORED), np.append(minutes, beyond)
    gaps, awake = minutes * (stages == UNSCORED), minutes * (stages == WAKE)
    asleep, dreaming = np.flatnonzero(stages > WAKE), np.flatnonzero(stages == REM)
    first, last = (asleep[0], asleep[-1]) if len(asleep) else (len(stages), -1)
    if len(asleep):  # Even with the lights off, hours of wake end a night.
        before, after = (_OUT_OF_BED if x is None else _LONGEST_BREAK for x in lights)
        gaps[:first] *= np.cumsum(awake[:first][::-1])[::-1] < before
        gaps[last:] *= np.cumsum(awake[last:]) < after
    if gaps.sum() <= _LONGEST_GAP:
        return {}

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
    return {reason: {x for x, gap in unstaged.items() if gap <= _LONGEST_GAP}}


def count_pairs(scored: np.ndarray, staged: np.ndarray) -> np.ndarray:
    """Return the confusion matrix, with the scored stages as its rows."""
    return _one_hot(scored) @ _one_hot(staged).T


def accuracy(counts: np.ndarray) -> np.ndarray:
    """Return the share of agreeing epochs, for matrices along the first two axes."""
    return np.trace(counts) / counts.sum(axis=(0, 1))


def kappa(counts: np.ndarray) -> np.ndarray:
    """Return Cohen's kappa likewise, or NaN if all epochs have one stage."""
    by_chance = (counts.sum(axis=0) * counts.sum(axis=1)).sum(axis=0)
    chance = by_chance / counts.sum(axis=(0, 1)) ** 2
    return (accuracy(counts) - chance) / np.where(chance < 1, 1 - chance, np.nan)


def better_shift(scored: np.ndarray, staged: np.ndarray) -> tuple[int, float] | None:
    """Return the delay in epochs at which a scoring fits far better, and its kappa."""
    ours, theirs = 1.0 * _one_hot(staged), 1.0 * _one_hot(scored)
    counts = np.rint([[correlate(own, other) for own in ours] for other in theirs])
    shifts = np.arange(1 - len(scored), len(staged))
    enough = counts.sum(axis=(0, 1)) >= max(_LEAST_EPOCHS, np.sum(scored >= 0) / 2)
    kappas = np.nan_to_num(kappa(counts[..., enough]))
    unshifted = np.nan_to_num(kappa(count_pairs(scored, staged)))
    if not np.any(kappas >= max(_GOOD_KAPPA, unshifted + _KAPPA_GAIN)):
        return None
    return int(shifts[enough][kappas.argmax()]), float(kappas.max())


def _one_hot(stages: np.ndarray) -> np.ndarray:
    return (stages == np.arange(len(STAGE_NAMES))[:, None]).astype(int)
