"""The command ``sklearn-hetero stage``, from its first night to its summary."""

import argparse
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
from sklearn.utils import Bunch

from ..._utils.warn import warn_user
from .._epochs import EPOCH
from .._lights import lights_from_marks, overall
from .._night import stage_night
from .._recordings.recording import Recording, as_recording
from .._scorings.hypnogram import line_up, make_request, stages_for
from .._statistics import better_shift, count_pairs, of_another_night
from .inputs import result_names
from .options import parse
from .outputs import FORMATS, Results, complain, show, targets_of, write_summary
from .report import (
    describe_agreement,
    describe_night,
    draw,
    summary_columns,
    summary_rows,
)


class _Outcome(NamedTuple):
    """What became of one recording."""

    rows: list[dict[str, Any]]  # of the summary
    lines: Sequence[str] = ()
    counts: np.ndarray | None = None  # the confusion matrix, if it has a scoring


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Return 0 if every night was staged, and 1 if any was not."""
    options = parse(arguments)
    try:
        with ExitStack() as stack:
            # A scheduler's SIGTERM unwinds as Ctrl-C does, so that no draft stays.
            if threading.current_thread() is threading.main_thread():
                before = signal.signal(signal.SIGTERM, _interrupt)
                stack.callback(signal.signal, signal.SIGTERM, before)
            return _run_study(options)
    except KeyboardInterrupt as interrupt:
        complain("error", "interrupted")
        return 128 + int(interrupt.args[0] if interrupt.args else signal.SIGINT)
    except (ValueError, OSError) as error:  # The summary cannot be written.
        complain("error", _explain(error, options.summary))
        return 1


def _run_study(options: argparse.Namespace) -> int:
    inputs = [*options.files, *filter(None, options.scorings)]
    results = Results(inputs, options.overwrite)
    summaries = [options.summary] if options.summary else []
    # Whatever stands in the summary's way is found before the hours of staging.
    results.check(summaries)
    results.reserve(summaries)
    with results.drafts(summaries) as drafts:
        outcomes = list(_each_night(options, results))
        for draft in drafts:
            columns = summary_columns(with_scorings=bool(options.scoring))
            write_summary([row for x in outcomes for row in x.rows], columns, draft)

    counts = [outcome.counts for outcome in outcomes if outcome.counts is not None]
    if len(counts) > 1:
        show(f"Pooled over {len(counts)} scored nights")
        show(*(f"  {line}" for line in describe_agreement(np.sum(counts, axis=0))))
    n_staged = sum("error" not in outcome.rows[0] for outcome in outcomes)
    if len(outcomes) > 1:
        show(f"Staged {n_staged} of {len(outcomes)} recordings.")
    show(*(f"Wrote {summary}" for summary in summaries))
    return int(n_staged < len(outcomes))


def _each_night(options: argparse.Namespace, results: Results) -> Iterator[_Outcome]:
    """Stage and report the nights in turn. One that fails does not stop the others."""
    files = options.files
    nights = zip(files, options.scorings, result_names(files), strict=True)
    for number, (path, scoring, name) in enumerate(nights, 1):
        pair = f"{path} with {scoring}" if scoring else path
        show(f"[{number}/{len(files)}] {pair}")
        with warnings.catch_warnings(record=True, action="always") as caught:
            # What a library has to tell its programmers is of no use to this user.
            for category in (DeprecationWarning, PendingDeprecationWarning):
                warnings.simplefilter("ignore", category)
            try:
                outcome = _one_night(path, scoring, name, options, results)
            except Exception as error:
                outcome = _Outcome([{"error": _explain(error, path), "warnings": []}])
        shared = list(dict.fromkeys(" ".join(str(x.message).split()) for x in caught))
        own = [message for row in outcome.rows for message in row["warnings"]]
        for message in dict.fromkeys(shared + own):
            complain("warning", _about(path, message))
        for row in outcome.rows:
            if "error" in row:
                complain("error", row["error"])
            messages = " ".join(shared + row["warnings"])
            row.update(file=path, scoring=scoring, warnings=messages)
        show(*(f"  {line}" for line in outcome.lines))
        yield outcome


def _one_night(
    path: Path,
    scoring: Path | None,
    name: str,
    options: argparse.Namespace,
    results: Results,
) -> _Outcome:
    tables, figure = targets_of(name, options)
    results.check([*tables, figure])
    night, scored = _stage(path, scoring, options)
    rows = summary_rows(night, scored)
    lines, counts = describe_night(night, rows), None
    if scored is not None:
        counts = count_pairs(scored, night.stages)
        lines += describe_agreement(counts)

    written = list(tables)
    with results.drafts([*tables, figure]) as drafts:
        FORMATS[options.format](night, *drafts[:-1])
        try:
            draw(night, scored, name + path.suffix, drafts[-1])
            written.append(figure)
        except ImportError as error:
            warn_user(f"No figure was drawn. {error}")
    return _Outcome(rows, [*lines, f"Wrote {' and '.join(map(str, written))}"], counts)


def _stage(
    path: Path, source: Path | None, options: argparse.Namespace
) -> tuple[Bunch, np.ndarray | None]:
    """Return the staged night, and the scoring's stage for each of its epochs."""
    recording = as_recording(path)
    night = stage_night(recording, channels=options.channels, lights=options.lights)
    if not night.usable.any():
        names = list(dict.fromkeys(filter(None, night.channels)))
        raise ValueError(
            f"{names} are flat, clipped or mere noise throughout. Name a channel that "
            "works in --channels."
        )
    if source is not None:
        try:
            return night, _compare(recording, night, source, options)
        except (ValueError, OSError) as error:
            cause = _explain(error, source)
            warn_user(f"It is staged alone, since its scoring cannot be used. {cause}")
    elif options.scoring:
        warn_user(
            "It is staged alone, since no scoring has its name, or several have. To "
            "choose, list one for each night after --scoring."
        )
    return night, None


def _compare(
    recording: Recording, night: Bunch, source: Path, options: argparse.Namespace
) -> np.ndarray:
    """Return the scored stages, and give the night their lights if it has none."""
    request = make_request(
        "scoring", source, options.labels, options.column, options.epoch_duration
    )
    scoring = line_up(recording, source, request, options.hypnogram_offset)
    scored = stages_for(recording, scoring)
    if not count_pairs(scored, night.stages).any():
        raise ValueError(
            "No epoch is both scored and staged. Is the scoring that of this night?"
        )
    if better := better_shift(scored, night.stages):
        seconds = EPOCH * better[0]
        warn_user(
            f"{source} agrees far better with the stages, at a kappa of "
            f"{better[1]:.2f}, if it starts {abs(seconds) / 60:g} minutes "
            f"{'later' if seconds > 0 else 'earlier'}. If it does, pass "
            f"--hypnogram-offset {scoring.origin + seconds:.10g}."
        )
    if night.lights is None and not of_another_night(scored, night.stages):
        night.lights_by_night = lights_from_marks(scoring.annotations, recording)
        night.lights = overall(night.lights_by_night)
    return scored


def _interrupt(number: int, frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)


def _explain(error: Exception, path: Path) -> str:
    message = str(error)
    if isinstance(error, OSError) and error.strerror and error.filename:
        message = f"{error.filename}: {error.strerror}"
    elif not isinstance(error, ValueError | OSError | ImportError):
        message = f"{type(error).__name__}: {message}"
    return _about(path, message)


def _about(path: Path, message: str) -> str:
    return message if str(path) in message else f"{path}: {message}"
