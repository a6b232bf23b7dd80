"""The usual statistics of a night's sleep."""

import math
from typing import Any

import numpy as np

from .._utils.validation import check_real
from .._utils.warn import warn_user
from ._epochs import EPOCH, REM, STAGE_NAMES, UNSCORED, WAKE
from ._lights import check_lights
from ._staging.runs import runs
from ._support import find_doubts, of_another_night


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
    doubts = find_doubts(stages, np.diff(edges), (off, on), beyond)
    if predicted is not None:
        doubts += of_another_night(stages, predicted)
    for doubt in doubts:
        statistics |= dict.fromkeys(statistics.keys() - doubt.spared, math.nan)
    return statistics, [doubt.reason for doubt in doubts]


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
    is_staged = any(in_stage)
    wholes = [in_bed * is_staged, sleep, sleep, sleep, sleep]
    statistics = {
        "time_in_bed": in_bed,
        "total_sleep_time": sleep,
        "sleep_efficiency": _percent(sleep, in_bed * is_staged),
        "sleep_latency": onset,
        "rem_latency": rem_latency,
        "sleep_period": period,
        "waso": waso,
    }
    for name, part in zip(STAGE_NAMES, in_stage, strict=True):
        statistics[f"minutes_{name}"] = part
    statistics["minutes_unstaged"] = unstaged
    for name, part, whole in zip(STAGE_NAMES, in_stage, wholes, strict=True):
        statistics[f"percent_{name}"] = _percent(part, whole)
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


def _percent(part: float, whole: float) -> float:
    return 100 * part / whole if whole else math.nan
