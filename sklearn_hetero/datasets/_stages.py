"""From annotations to 30-second epochs, each with its sleep stage."""

import re
import warnings
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._annotations import Annotation

EPOCH = 30.0
# Times in seconds that differ by less than this are equal, but for rounding.
SLACK = 2e-3

UNSCORED, WAKE, N1, N2, N3, REM = range(-1, 5)
# For each value of `stages`: the names of the classes, and the class of each stage.
SCHEMES = {
    "macro": (["Wake", "Light", "Deep", "REM"], [0, 1, 1, 2, 3]),
    "aasm": (["W", "N1", "N2", "N3", "REM"], [0, 1, 2, 3, 4]),
}

# 0 and 5 are left out: where stages are numbered from 0, a 4 may be REM or deep sleep.
_STAGES = {
    prefix + number: stage
    for number, stage in {"1": N1, "2": N2, "3": N3, "4": N3}.items()
    for prefix in ("", "n", "s", "nrem", "nonrem")
}
_STAGES |= {"i": N1, "ii": N2, "iii": N3, "iv": N3, "sws": N3, "r": REM, "rem": REM}
_STAGES |= dict.fromkeys(["w", "wk", "wake", "awake", "wakefulness"], WAKE)
_STAGES |= dict.fromkeys(["?", "unscored", "unknown", "notscored", "nostage"], UNSCORED)
_STAGES |= dict.fromkeys(["m", "mt", "movementtime"], UNSCORED)


class Bout(NamedTuple):
    """A stretch of time in one stage, in seconds."""

    start: float
    stop: float
    stage: int


def read_bouts(annotations: list[Annotation], path: Path) -> list[Bout]:
    """Return the scored stretches in time order, with equal neighbours joined."""
    marks, events = [], []
    for annotation in _with_durations(sorted(set(annotations))):
        onset, duration, _ = annotation
        stage = _read_stage(annotation, path)
        if stage is None:
            events.append(annotation)
        elif duration:
            marks.append(Bout(onset, onset + duration, stage))
        elif stage != UNSCORED:
            raise ValueError(
                f"{path} gives no duration for the sleep stage at {onset:g} s, so its "
                "end is unknown. Export the hypnogram with durations."
            )
    bouts = _join(marks, path)
    _warn_of_lost_scoring(bouts, events, path)
    return [bout for bout in bouts if bout.stage != UNSCORED]


def cut_into_epochs(bouts: list[Bout], duration: float) -> tuple[np.ndarray, ...]:
    """Return the onsets and stages of the whole epochs between 0 and `duration`."""
    onsets, stages = [], []
    for start, stop, stage in bouts:
        # Clipping first keeps an absurdly long bout from being expanded.
        first = start if start >= -SLACK else (start + SLACK) % EPOCH - SLACK
        n_epochs = max(0, int((min(stop, duration) - first + SLACK) // EPOCH))
        onsets += [first + EPOCH * i for i in range(n_epochs)]
        stages += [stage] * n_epochs
    return np.round(onsets, 6).clip(min=0), np.array(stages, dtype=int)


def near_sleep(onsets: np.ndarray, stages: np.ndarray, margin: float) -> np.ndarray:
    """Tell which epochs lie within `margin` seconds of the night; all, if sleepless."""
    asleep = onsets[stages != WAKE]
    if not len(asleep):
        return np.ones(len(onsets), dtype=bool)
    margin += SLACK
    return (onsets >= asleep[0] - margin) & (onsets <= asleep[-1] + margin)


def _parse(text: str) -> tuple[str, bool]:
    """Return a text's key to `_STAGES`, and whether the text calls itself a stage."""
    # What follows "@@" is a channel, and what follows "|" a numeric code.
    text = re.split(r"@@|\|", text)[0].casefold()
    text = re.sub(r"(?<!\S)-(?=\d)", "minus", text)
    key = re.sub(r"sleep|[^\w?]|_", "", text)
    return key.removeprefix("stage"), key.startswith("stage")


def _read_stage(annotation: Annotation, path: Path) -> int | None:
    """Return the stage that an annotation names, or None for any other event."""
    key, says_stage = _parse(annotation.text)
    # A brief "REM" or "awake" is a technician's note, and a brief "2" is a trigger.
    is_long = annotation.duration >= EPOCH / 2
    if not says_stage and not (is_long and (key in _STAGES or key.isdigit())):
        return None
    if key == "movement":  # a stage only if it says so, and else an event within one
        return UNSCORED
    if key not in _STAGES:
        raise ValueError(
            f"{path} has the unknown sleep stage {annotation.text!r} at "
            f"{annotation.onset:g} s. Name the stages W, 1, 2, 3, 4 (or N1, N2, N3) "
            "and R, and what is not scored '?' or 'Movement time'."
        )
    return _STAGES[key]


def _with_durations(annotations: list[Annotation]) -> list[Annotation]:
    """Let stages without a duration last an epoch, if every epoch has such a mark."""
    keys = [_parse(annotation.text) for annotation in annotations]
    marks = [
        annotation
        for annotation, (key, says_stage) in zip(annotations, keys, strict=True)
        if says_stage or (key in _STAGES and not key.isdigit())
    ]
    steps = np.diff([mark.onset for mark in marks])
    is_regular = len(steps) and np.allclose(steps, EPOCH, rtol=0, atol=SLACK)
    if is_regular and not any(mark.duration for mark in marks):
        return [mark._replace(duration=EPOCH) for mark in marks]
    return annotations


def _join(marks: list[Bout], path: Path) -> list[Bout]:
    bouts = marks[:1]
    for mark in marks[1:]:
        last = bouts[-1]
        if mark.stage == last.stage and mark.start <= last.stop + SLACK:
            bouts[-1] = last._replace(stop=max(last.stop, mark.stop))
        elif mark.start >= last.stop - SLACK:
            bouts.append(mark)
        else:
            raise ValueError(
                f"{path} has conflicting sleep stages, which overlap from "
                f"{mark.start:g} to {min(last.stop, mark.stop):g} s. Keep one "
                "scoring in the file."
            )
    return bouts


def _warn_of_lost_scoring(
    bouts: list[Bout], events: list[Annotation], path: Path
) -> None:
    """Point out what looks like scoring, and yet will give no epoch."""
    scored = [bout for bout in bouts if bout.stage != UNSCORED]
    # The last bout may end anywhere, with the recording.
    ragged = [b for b in scored[:-1] if not _is_whole_epochs(b.stop - b.start)]
    if ragged:
        warnings.warn(
            f"{path} is not scored in epochs of {EPOCH:g} s: {len(ragged)} stage(s), "
            f"the first at {ragged[0].start:g} s, end within an epoch. Only the "
            "whole epochs of each are kept.",
            stacklevel=2,
        )
    edges = [Bout(0, -np.inf, UNSCORED), *bouts, Bout(np.inf, 0, UNSCORED)]
    holes = [(a.stop, b.start) for a, b in pairwise(edges) if b.start > a.stop + SLACK]
    strangers = {
        text
        for onset, duration, text in (events if scored else [])
        if duration > SLACK
        and _is_whole_epochs(duration)
        and any(a - SLACK <= onset <= b - duration + SLACK for a, b in holes)
    }
    if strangers:
        warnings.warn(
            f"{path} labels some epochs only as {sorted(strangers)}, which names no "
            "known sleep stage. These epochs are left out.",
            stacklevel=2,
        )


def _is_whole_epochs(seconds: float) -> bool:
    return (seconds + SLACK) % EPOCH <= 2 * SLACK
