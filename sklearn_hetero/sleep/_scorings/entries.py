"""From a scoring's entries, one an epoch or each with its time, to bouts."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np

from ..._utils.warn import warn_user
from .._epochs import SLACK, UNSCORED
from .._recordings.edf import Annotation
from .bouts import Bout, Request, Scoring, is_multiple, join_bouts, overlaps, unknown
from .stage_names import Label, translate

# The epochs of any laboratory, in seconds. Beyond these, times are in another unit.
SHORTEST_EPOCH, LONGEST_EPOCH = 2, 600
# In fewer rows than this, a scoring of every epoch may never repeat a stage.
_FEW = 10


def from_sequence(
    texts: Sequence[str], request: Request, lines: Sequence[int] | None = None
) -> Scoring:
    """Read one stage an epoch. Each entry must be one, or later ones would shift."""
    stages = {
        text: UNSCORED if label.is_blank else label.stage
        for text, label in _read_labels(texts, request).items()
    }
    marks = []
    for i, text in enumerate(texts):
        if (stage := stages[text]) is None:
            where = f"on line {lines[i]}" if lines else f"as entry {i + 1}"
            raise unknown(text[:40], where, request.name)
        marks.append(Bout(i * request.epoch, (i + 1) * request.epoch, stage))
    return Scoring(join_bouts(marks, request.name), is_timed=False)


def from_events(
    events: list[Annotation], request: Request, *, has_unit: bool
) -> list[Bout]:
    """Read the rows of a table, among which some may be other events than stages.

    Unless the table `has_unit`, its times must look like seconds.
    """
    known = _read_labels([event.text for event in events], request)
    rows = [known[event.text].at(event) for event in sorted(set(events))]
    stages = [row for row in rows if row.stage is not None]
    others = [row for row in rows if row.stage is None]
    if not stages:
        return []
    if any(row.duration for row in stages):
        step = float(np.median([row.duration for row in stages if row.duration]))
        epoch = min(step, request.epoch)
        stages = _without_notes(stages, epoch / 2, request)
        if not has_unit:
            _check_seconds(stages, request)
        fillers = [x for x in others if x.duration and is_multiple(x.duration, epoch)]
    else:
        stages, fillers = _with_durations(stages, others, request, has_unit)
    # Whatever fills an epoch that has no stage, stands for one.
    hidden = overlaps(fillers, stages)
    fillers = [x for x in compress(fillers, ~hidden) if not x.is_event]
    _check_fillers(fillers, others, request)
    return join_bouts(sorted(map(Bout.of, stages + fillers)), request.name)


def _read_labels(texts: Sequence[str], request: Request) -> dict[str, Label]:
    labels = translate(texts, request.labels, request.name)
    has_names = any(x.names_stage and x.is_scored for x in labels.values())
    numbers = sorted(text for text, label in labels.items() if label.is_number)
    if numbers and not has_names:
        raise ValueError(
            f"{request.name} gives its stages as bare numbers, {numbers[:10]}, which "
            "are ambiguous: 4 is deep sleep in some files and REM in others. Pass "
            "labels, as in {0: 'W', 1: 'N1', 2: 'N2', 3: 'N3', 4: 'REM'}."
        )
    return labels


def _without_notes(stages: list[Label], brief: float, request: Request) -> list[Label]:
    """Drop a brief "awake", or a "?", in time that has its stage."""
    is_firm = np.array([row.duration >= brief and row.is_scored for row in stages])
    hidden = overlaps(stages, list(compress(stages, is_firm)))
    kept = list(compress(stages, is_firm | ~hidden))
    for row in kept:
        if row.is_scored and not row.duration:
            raise ValueError(
                f"{request.name} gives no duration for the stage {row.text!r} at "
                f"{row.onset:g} s, so its end is unknown. Fill it in."
            )
    return kept


def _with_durations(
    stages: list[Label], others: list[Label], request: Request, has_unit: bool
) -> tuple[list[Label], list[Label]]:
    """Give a length to rows that mark each epoch, or else each change of stage."""
    step = _step_of_marks(stages, others, request.epoch)
    grid = step or request.epoch
    fillers = [x for x in others if is_multiple(x.onset - stages[0].onset, grid)]
    if step:
        stages = _without_strays([row._replace(duration=step) for row in stages], step)
        fillers = [row._replace(duration=step) for row in fillers]
    else:
        onsets = {row.onset for row in stages}
        fillers = [x for x in fillers if not x.is_event and x.onset not in onsets]
        edges = sorted(onsets | {row.onset for row in fillers})
        lengths = dict(zip(edges, [*np.diff(edges), request.epoch], strict=True))
        stages = [row._replace(duration=lengths[row.onset]) for row in stages]
        fillers = [row._replace(duration=lengths[row.onset]) for row in fillers]
    if not has_unit:
        _check_seconds(stages, request)
    if not step:
        warn_user(
            f"{request.name} has no durations, and no row for each epoch. Each stage "
            "is taken to last until the next, and the last for one epoch. Add a column "
            "of durations if it has gaps, or goes on for longer. If its times are when "
            "the stages end, call their column 'end'."
        )
    return stages, fillers


def _step_of_marks(stages: list[Label], others: list[Label], epoch: float) -> float:
    """Return the seconds between rows that mark each epoch; 0 if they mark changes."""
    keys = {row.onset: row.key for row in stages}
    onsets, names = np.array(list(keys)), np.array(list(keys.values()))
    steps = np.diff(onsets).round(2)
    # Only a scoring of each epoch has reason to repeat a stage, and does so evenly.
    repeats = steps[names[1:] == names[:-1]]
    for step, count in Counter(repeats).most_common(1):
        is_usual = count > len(steps) / 5 or len(steps) < _FEW
        if is_usual and 2 * count >= len(repeats) and step <= np.median(steps):
            return float(step)
    if len(set(steps)) == 1 and len(steps) > 1:
        return float(steps[0])
    # A row of an unknown stage may fill what looks like a gap.
    on_grid = [x.onset for x in others if is_multiple(x.onset - onsets[0], epoch)]
    is_even = np.all(np.diff(np.union1d(onsets, on_grid)) < epoch + SLACK)
    return epoch if is_even and np.all(steps > epoch - SLACK) else 0


def _without_strays(marks: list[Label], step: float) -> list[Label]:
    """Drop a note such as "awake" that falls between the marks of two epochs."""
    onsets = {round(mark.onset, 1) for mark in marks}
    in_step = [
        not onsets.isdisjoint(round(mark.onset + s, 1) for s in (-step, step))
        for mark in marks
    ]
    regular = list(compress(marks, in_step))
    hidden = overlaps([mark._replace(duration=0) for mark in marks], regular)
    return list(compress(marks, ~hidden | in_step))


def _check_seconds(stages: list[Label], request: Request) -> None:
    durations = np.array([row.duration for row in stages])
    steps = np.diff([row.onset for row in stages])
    usual = float(np.median(durations))
    is_even = len(stages) > 3 and np.mean(abs(durations - usual) < SLACK) > 0.9
    is_odd = usual < SHORTEST_EPOCH or (is_even and usual > LONGEST_EPOCH)
    is_sparse = len(steps) > 2 and np.all(steps > 20 * durations[:-1])
    if is_sparse or (is_odd and usual != request.epoch):
        raise ValueError(
            f"The times in {request.name} do not look like seconds: a stage lasts "
            f"{usual:g}, and the next starts {np.median([*steps] or [usual]):g} later. "
            "Put the unit in each column's name, as in 'onset (ms)', 'onset (min)' or "
            "'onset (s)'."
        )


def _check_fillers(fillers: list[Label], others: list[Label], request: Request) -> None:
    """Refuse what is written like a stage but names none; or at least point it out."""
    counts = Counter(row.text for row in others)
    strangers = [row for row in fillers if not row.is_blank]
    as_stage = Counter(row.text for row in strangers)
    has_events = len(others) > len(fillers)
    for row in strangers:
        # One among other events may be an event, and so is one that occurs as one.
        only_fills = 1 < as_stage[row.text] == counts[row.text]
        if row.may_be_stage or not has_events or only_fills:
            raise unknown(row.text[:40], f"at {row.onset:g} s", request.name)
    if strangers:
        warn_user(
            f"{request.name} labels some epochs only as {sorted(as_stage)[:10]}, which "
            "names no known sleep stage. They count as unscored, unless labels says "
            "otherwise."
        )
