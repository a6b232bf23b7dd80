"""A scoring as stretches of one stage, and how annotations give those."""

import datetime
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress
from math import remainder
from typing import NamedTuple

import numpy as np

from ..._utils.warn import warn_user
from .._epochs import EPOCH, N1, N2, N3, SLACK, UNSCORED
from .._recordings.edf import Annotation
from .._recordings.header import Header
from .stage_names import Label, plain, read_label, translate

MAX_BYTES = 10_000_000
MAX_ENTRIES = 200_000
MAX_DAYS = 31


class Bout(NamedTuple):
    """A stretch of time in one stage, in seconds."""

    start: float
    stop: float
    stage: int

    @classmethod
    def of(cls, label: Label) -> "Bout":
        """Return a label's stretch, which is unscored unless it names a stage."""
        stage = UNSCORED if label.stage is None else label.stage
        return cls(label.onset, label.onset + label.duration, stage)


class Request(NamedTuple):
    """The caller's options, and what to call the scoring in a message."""

    name: str
    labels: dict[str, str]
    column: str | int | None
    epoch: float

    def label(self, text: str) -> Label:
        """Return what a cell says, by the caller's labels or else by itself."""
        return read_label(self.labels.get(plain(text), text))


class Start(NamedTuple):
    """The clock time of a scoring's second 0."""

    time: float  # in seconds after midnight
    dates: tuple[datetime.date, ...]  # none if not given; two for "01/02/2024"
    is_utc: bool = False  # as MNE holds it, and not on the recording's own clock


class Scoring(NamedTuple):
    """Stretches of one stage in time order, the unscored ones too."""

    bouts: list[Bout]
    start: Start | None = None
    is_timed: bool = True  # and not just one stage after another
    header: Header | None = None  # of an EDF file
    origin: float = 0.0  # its own start on the bouts' clock: an EDF's first record
    annotations: Sequence[Annotation] = ()  # all its entries, on that clock too
    name: str = ""  # for messages, once it is lined up with a recording

    @property
    def scored(self) -> list[Bout]:
        return [bout for bout in self.bouts if bout.stage != UNSCORED]

    def shifted(self, seconds: float) -> "Scoring":
        """Return the scoring with these seconds added to all its times."""
        return self._replace(
            origin=self.origin + seconds,
            bouts=[Bout(a + seconds, b + seconds, stage) for a, b, stage in self.bouts],
            annotations=[x._replace(onset=x.onset + seconds) for x in self.annotations],
        )


def check_count(count: int, request: Request) -> None:
    """Refuse more lines, rows or annotations than any scoring has."""
    if count > MAX_ENTRIES:
        raise ValueError(
            f"{request.name} has more than {MAX_ENTRIES:,} entries, the limit for a "
            "scoring. Give one stage an epoch, not one a sample, and one recording."
        )


def from_annotations(annotations: list[Annotation], request: Request) -> Scoring:
    """Read annotations, of which any number may be notes and events."""
    name, epoch = request.name, request.epoch
    known = translate([entry.text for entry in annotations], request.labels, name)
    # Beside the numbered stages, "Light" is the lamp and "Deep" a breath.
    own = {text: label for text, label in known.items() if text == label.text}
    for key, finer in {"light": {N1, N2}, "deep": {N3}}.items():
        if any(label.stage in finer and label.key != key for label in own.values()):
            for text, label in own.items():
                if label.key == key and not label.says_stage:
                    known[text] = label._replace(key="event")
    labels = [known[x.text].at(x) for x in sorted(set(annotations))]
    # Marks without durations may be those of the older epochs of 20 s.
    for step in (epoch, 20):
        if (marked := _with_durations(labels, step)) is not labels:
            labels, epoch = marked, step
            break
    scoring, events = _split_off_events(labels, epoch)
    for label in scoring:
        if label.stage is None:
            raise unknown(label.text, f"at {label.onset:g} s", name)
        if not label.duration:
            raise ValueError(
                f"{name} gives no duration for the sleep stage at {label.onset:g} s, "
                "so its end is unknown. Export the hypnogram with durations."
            )
    bouts = join_bouts(list(map(Bout.of, scoring)), name)
    _warn_of_strangers(scoring, events, name, epoch)
    return Scoring(bouts)


def own_scoring(annotations: list[Annotation], request: Request) -> Scoring:
    """Read a recording's annotations. If they score nothing, there are no bouts."""
    if (scoring := from_annotations(annotations, request)).scored:
        return scoring
    stages = {
        label.text: label.stage
        for label in (read_label(entry.text).at(entry) for entry in annotations)
        if label.is_scored and (label.names_stage or _is_long(label, EPOCH))
    }
    if len(set(stages.values())) > 1:
        warn_user(
            f"{request.name} is read as unscored, although it has the annotations "
            f"{sorted(stages)}. If these are sleep stages, export them with their "
            "durations, named as in 'Sleep stage N2' or in labels."
        )
    return Scoring([])


def overlaps(labels: list[Label], others: list[Label]) -> np.ndarray:
    """Tell which labels share time with one of the others, which are in time order."""
    onsets = np.array([label.onset for label in labels])
    ends = onsets + [max(label.duration, 3 * SLACK) for label in labels]
    reach = np.maximum.accumulate([-np.inf, *(x.onset + x.duration for x in others)])
    n_before = np.searchsorted([other.onset for other in others], ends - SLACK)
    return np.asarray(reach[n_before] > onsets + SLACK)


def is_multiple(seconds: float, epoch: float) -> bool:
    return abs(remainder(seconds, epoch)) <= SLACK


def _with_durations(labels: list[Label], step: float) -> list[Label]:
    """Let marks last an epoch, if the file is scored by one mark for each epoch."""
    named = [label for label in labels if label.names_stage and label.is_scored]
    if not named:
        return labels
    # The marks make a grid of epochs. A technician's notes fall between them.
    phases = Counter(round(label.onset % step, 1) % step for label in named)
    phase = phases.most_common(1)[0][0]
    origin = min(named, key=lambda label: abs(remainder(label.onset - phase, step)))
    on_grid = [x for x in named if is_multiple(x.onset - origin.onset, step)]
    if len(on_grid) < 0.75 * len(named) or any(_is_long(x, step) for x in on_grid):
        return labels
    epochs = defaultdict(list)
    for label in labels:
        if not _is_long(label, step) and is_multiple(label.onset - origin.onset, step):
            epochs[round((label.onset - origin.onset) / step)].append(label)
    # An epoch in which no stage is named is marked by whatever else starts it.
    marks = {
        epoch: [label for label in group if label.names_stage] or group
        for epoch, group in epochs.items()
    }
    # Holes apart, each epoch must have a mark, and not just each change of stage.
    keys = {i: x.key for i, group in marks.items() for x in group if x.may_be_stage}
    steps = np.diff(list(keys))
    repeats = any(keys.get(epoch + 1) == key for epoch, key in keys.items())
    if not len(steps) or (np.median(steps) if repeats else steps.max()) != 1:
        return labels
    chosen = {label for group in marks.values() for label in group}
    # A strange text that occurs once, such as "Lights on", is a note.
    counts = Counter(label.text for label in chosen)
    chosen = {x for x in chosen if x.may_be_stage or counts[x.text] > 1}
    return [x._replace(duration=step) if x in chosen else x for x in labels]


def _split_off_events(
    labels: list[Label], epoch: float
) -> tuple[list[Label], list[Label]]:
    """Return the labels that score sleep, and the others."""
    declared = [label for label in labels if label.says_stage]
    # Numbers alone may be triggers, or stages in any order.
    has_names = any(
        x.names_stage and x.is_scored and _is_long(x, epoch) for x in labels
    )

    def is_scoring(label: Label, is_covered: bool) -> bool:
        if label.says_stage:  # but "Staged by JD" is a note
            return label.duration > 0 or label.is_scored
        # A brief "REM" or "awake" is a technician's note, and a brief "2" is a trigger.
        if not (_is_long(label, epoch) and has_names and label.may_be_stage):
            return False
        # So is a longer one of odd length, in time that is scored as "Stage ...".
        return is_multiple(label.duration, epoch) or not is_covered

    covered = overlaps([label._replace(duration=0) for label in labels], declared)
    scores = np.array(list(map(is_scoring, labels, covered)), dtype=bool)
    return list(compress(labels, scores)), list(compress(labels, ~scores))


def unknown(text: str, where: str, name: str) -> ValueError:
    return ValueError(
        f"{name} has the unknown sleep stage {text!r} {where}. Say what it means with "
        f"labels: {{{text!r}: '?'}} if it is unscored, or else its stage."
    )


def join_bouts(marks: list[Bout], name: str) -> list[Bout]:
    """Join equal neighbours among bouts in time order, and refuse any that clash."""
    bouts = marks[:1]
    for mark in marks[1:]:
        last = bouts[-1]
        if mark.stage == last.stage and mark.start <= last.stop + SLACK:
            bouts[-1] = last._replace(stop=max(last.stop, mark.stop))
        elif mark.start >= last.stop - SLACK:
            bouts.append(mark)
        else:
            raise ValueError(
                f"{name} has conflicting sleep stages, which overlap from "
                f"{mark.start:g} to {min(last.stop, mark.stop):g} s. Keep one "
                "scoring in the file."
            )
    return bouts


def _warn_of_strangers(
    scoring: list[Label], events: list[Label], name: str, epoch: float
) -> None:
    """Point out what looks like scoring, and yet will give no epoch."""
    strangers = {
        event.text
        for event in compress(events, ~overlaps(events, scoring))
        if not event.is_blank
        and event.duration > SLACK
        and is_multiple(event.duration, epoch)
    }
    if strangers and any(label.is_scored for label in scoring):
        warn_user(
            f"{name} labels some epochs only as {sorted(strangers)[:10]}, which names "
            "no known sleep stage. They count as unscored, unless given in labels."
        )


def _is_long(label: Label, epoch: float) -> bool:
    return label.duration >= min(epoch, EPOCH) / 2
