"""From stretches of one stage to epochs."""

import warnings
from collections import Counter

import numpy as np

from .._epochs import EPOCH, LIGHT, SLACK, STAGE_NAMES, UNSCORED, WAKE, whole_epochs
from .bouts import Bout, is_multiple

# For each value of `stages`: the names of the classes, and the class of each stage.
SCHEMES = {
    "macro": (["Wake", "Light", "Deep", "REM"], [0, 1, 1, 2, 3, 1]),
    "aasm": (list(STAGE_NAMES), [0, 1, 2, 3, 4, 2]),
}


def to_classes(stages: np.ndarray, scheme: str, name: str) -> np.ndarray:
    """Return the class of each stage in a scheme, and -1 where it is unscored."""
    if scheme == "aasm" and LIGHT in stages:
        warnings.warn(
            f"{name} scores 'Light' sleep, which may be N1 or N2. It is read as N2, "
            "the commoner; labels={'Light': 'N2'} does so without this warning.",
            stacklevel=3,
        )
    return np.take([*SCHEMES[scheme][1], -1], stages)


def stage_of_each(bouts: list[Bout], onsets: np.ndarray, epoch: float) -> np.ndarray:
    """Return the stage that fills most of each epoch; of equal ones, the earlier.

    Time outside the bouts counts as unscored.
    """
    if not len(onsets) or not bouts:
        return np.full(len(onsets), UNSCORED)
    starts, stops, stages = np.array(bouts).T
    edges = np.column_stack([starts, stops]).ravel()
    edges = np.maximum.accumulate(edges.clip(onsets[0], onsets[-1] + epoch))
    # Stopping just short of the end breaks ties.
    ends = onsets + epoch - SLACK
    seconds = []
    for stage in range(LIGHT + 1):
        inside = np.column_stack([stages == stage, np.zeros(len(stages))]).ravel()
        so_far = np.append(0, np.cumsum(np.diff(edges) * inside[:-1]))
        seconds.append(
            np.interp(ends, edges, so_far) - np.interp(onsets, edges, so_far)
        )
    unscored = ends - onsets - np.sum(seconds, axis=0)
    return np.argmax([unscored, *seconds], axis=0) - 1


def grid_start(bouts: list[Bout], epoch: float, earliest: float) -> float:
    """Return the first onset from `earliest` on of the epochs that the bouts follow."""
    starts = [bout.start for bout in bouts if bout.is_scored]
    phases = [round(start % epoch, 1) % epoch for start in starts]
    usual, count = Counter(phases).most_common(1)[0]
    anchor = (
        starts[phases.index(usual)] if count > 0.6 * len(starts) else bouts[0].start
    )
    return earliest + (anchor - earliest + SLACK) % epoch - SLACK


def cut_into_epochs(
    bouts: list[Bout], duration: float, name: str
) -> tuple[np.ndarray, np.ndarray]:
    """Return the onsets and stages of the scored, whole epochs from 0 to `duration`."""
    scored = [bout for bout in bouts if bout.is_scored]
    # The last bout may end anywhere, with the recording.
    inner = scored[:-1]
    ragged = [bout for bout in inner if not is_multiple(bout.stop - bout.start, EPOCH)]
    is_of_20_s = all(is_multiple(bout.stop - bout.start, 20) for bout in inner)
    if ragged and (is_of_20_s or len(ragged) >= max(3, len(inner) / 3)):
        onsets = whole_epochs(bouts[0].start, duration)
        stages = stage_of_each(scored, onsets, EPOCH)
        return onsets[stages != UNSCORED], stages[stages != UNSCORED]
    if ragged:
        warnings.warn(
            f"{name} is not scored in epochs of {EPOCH:g} s: {len(ragged)} stage(s), "
            f"the first at {ragged[0].start:g} s, end within an epoch. Only the "
            "whole epochs of each are kept.",
            stacklevel=3,
        )
    each = [whole_epochs(bout.start, min(bout.stop, duration)) for bout in scored]
    stages = np.repeat([bout.stage for bout in scored], [len(own) for own in each])
    return np.concatenate(each), stages


def near_sleep(onsets: np.ndarray, stages: np.ndarray, margin: float) -> np.ndarray:
    """Tell which epochs lie within `margin` seconds of the night; all, if sleepless."""
    asleep = onsets[stages != WAKE]
    if not len(asleep):
        return np.ones(len(onsets), dtype=bool)
    margin += SLACK
    return (onsets >= asleep[0] - margin) & (onsets <= asleep[-1] + margin)
