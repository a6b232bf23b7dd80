"""From annotations to 30-second epochs, each with its sleep stage."""

import warnings
from collections import Counter, defaultdict
from itertools import pairwise
from math import remainder
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ._annotations import Annotation
from ._labels import UNSCORED, WAKE, Label, read_label

EPOCH = 30.0
# Times in seconds that differ by less than this are equal, but for rounding.
SLACK = 0.02

# For each value of `stages`: the names of the classes, and the class of each stage.
SCHEMES = {
    "macro": (["Wake", "Light", "Deep", "REM"], [0, 1, 1, 2, 3]),
    "aasm": (["W", "N1", "N2", "N3", "REM"], [0, 1, 2, 3, 4]),
}


class Bout(NamedTuple):
    """A stretch of time in one stage, in seconds."""

    start: float
    stop: float
    stage: int


def read_bouts(annotations: list[Annotation], path: Path) -> list[Bout]:
    """Return the scored stretches in time order, with equal neighbours joined."""
    labels = _with_durations([read_label(entry) for entry in sorted(set(annotations))])
    scoring, events = _split_off_events(labels)
    bouts = _join([_as_bout(label, path) for label in scoring], path)
    _warn_of_lost_scoring(bouts, events, path)
    return [bout for bout in bouts if bout.stage != UNSCORED]


def warn_of_unread_stages(annotations: list[Annotation], path: Path) -> None:
    """Point out that a PSG which gave no bouts looks scored all the same."""
    stages = {
        label.text: label.stage
        for label in map(read_label, annotations)
        if label.is_scored and (label.names_stage or _is_long(label))
    }
    if len(set(stages.values())) > 1:
        warnings.warn(
            f"{path} is read as unscored, although it has the annotations "
            f"{sorted(stages)}. If these are sleep stages, export them with their "
            "durations, named as in 'Sleep stage N2'.",
            stacklevel=2,
        )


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


def _with_durations(labels: list[Label]) -> list[Label]:
    """Let marks last an epoch, if the file is scored by one mark for each epoch."""
    named = [label for label in labels if label.names_stage and label.is_scored]
    if not named:
        return labels
    # The marks make a grid of epochs. A technician's notes fall between them.
    phases = Counter(round(label.onset % EPOCH, 1) % EPOCH for label in named)
    phase = phases.most_common(1)[0][0]
    origin = min(named, key=lambda label: abs(remainder(label.onset - phase, EPOCH)))
    on_grid = [label for label in named if _is_whole_epochs(label.onset - origin.onset)]
    if len(on_grid) < 0.75 * len(named) or any(_is_long(label) for label in on_grid):
        return labels
    epochs = defaultdict(list)
    for label in labels:
        if not _is_long(label) and _is_whole_epochs(label.onset - origin.onset):
            epochs[round((label.onset - origin.onset) / EPOCH)].append(label)
    # An epoch in which no stage is named is marked by whatever else starts it.
    marks = {
        epoch: [label for label in group if label.names_stage] or group
        for epoch, group in epochs.items()
    }
    if not _marks_every_epoch(marks):
        return labels
    chosen = {label for group in marks.values() for label in group}
    # A strange text that occurs once, such as "Lights on", is a note.
    counts = Counter(label.text for label in chosen)
    chosen = {x for x in chosen if x.may_be_stage or counts[x.text] > 1}
    return [x._replace(duration=EPOCH) if x in chosen else x for x in labels]


def _marks_every_epoch(marks: dict[int, list[Label]]) -> bool:
    """Tell a mark for each epoch, holes apart, from a mark for each change of stage."""
    keys = {
        epoch: label.key
        for epoch, group in marks.items()
        for label in group
        if label.may_be_stage
    }
    steps = np.diff(list(keys))
    repeats = any(keys.get(epoch + 1) == key for epoch, key in keys.items())
    return bool(len(steps) and (np.median(steps) if repeats else steps.max()) == 1)


def _split_off_events(labels: list[Label]) -> tuple[list[Label], list[Label]]:
    """Return the labels that score sleep, and the others."""
    declared = [label for label in labels if label.says_stage]
    # Numbers alone may be triggers, or stages in any order.
    has_names = any(x.names_stage and x.is_scored and _is_long(x) for x in labels)

    def is_scoring(label: Label) -> bool:
        if label.says_stage:  # but "Staged by JD" is a note
            return label.duration > 0 or label.is_scored
        # A brief "REM" or "awake" is a technician's note, and a brief "2" is a trigger.
        if not (_is_long(label) and has_names and label.may_be_stage):
            return False
        # So is a longer one of odd length, in time that is scored as "Stage ...".
        return _is_whole_epochs(label.duration) or not any(
            -SLACK <= label.onset - other.onset < other.duration - SLACK
            for other in declared
        )

    scoring: list[Label] = []
    events: list[Label] = []
    for label in labels:
        (scoring if is_scoring(label) else events).append(label)
    return scoring, events


def _as_bout(label: Label, path: Path) -> Bout:
    if label.stage is None:
        raise ValueError(
            f"{path} has the unknown sleep stage {label.text!r} at "
            f"{label.onset:g} s. Name the stages W, 1, 2, 3, 4 (or N1, N2, N3) "
            "and R, and what is not scored '?' or 'Movement time'."
        )
    if not label.duration:
        raise ValueError(
            f"{path} gives no duration for the sleep stage at {label.onset:g} s, so "
            "its end is unknown. Export the hypnogram with durations."
        )
    return Bout(label.onset, label.onset + label.duration, label.stage)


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


def _warn_of_lost_scoring(bouts: list[Bout], events: list[Label], path: Path) -> None:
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
        for onset, duration, text, *_ in (events if scored else [])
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


def _is_long(label: Label) -> bool:
    return label.duration >= EPOCH / 2


def _is_whole_epochs(seconds: float) -> bool:
    return abs(remainder(seconds, EPOCH)) <= SLACK
