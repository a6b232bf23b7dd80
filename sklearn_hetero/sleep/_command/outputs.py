"""What the command writes to files and to the terminal, and where."""

import argparse
import csv
import json
import os
import re
import sys
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TextIO

import numpy as np
from sklearn.utils import Bunch

from ... import __version__
from ..._utils.validation import import_optional
from .._epochs import EPOCH, STAGE_NAMES
from .._night import stage_annotations
from .._recordings.header import HIDDEN_DATE

_PROBABILITIES = [f"p_{name}" for name in STAGE_NAMES]
_LEVELS = ["Wake", "N1 sleep", "N2 sleep", "N3 sleep", "REM sleep"]

PROGRAM = "sklearn-hetero"


def targets_of(name: str, options: argparse.Namespace) -> tuple[list[Path], Path]:
    """Return the files for a night's stages, and the one for its figure."""
    if options.format == "bids":
        # The events of sub-01_task-sleep_eeg.edf are sub-01_task-sleep_events.tsv.
        events = f"{re.sub('_(i?eeg|meg)$', '', name)}_events.tsv"
        table = options.table or options.output / events
        stages = [table, table.with_suffix(".json")]
    else:
        stages = [options.table or options.output / f"{name}-stages.{options.format}"]
    figure = options.figure or options.output / f"{name}-stages.png"
    return stages, figure if figure.suffix else figure.with_suffix(".png")


class Results:
    """The files of one run. Not even --overwrite replaces an input, or one of these."""

    def __init__(self, inputs: list[Path], overwrite: bool) -> None:
        self._taken = set(map(os.path.realpath, inputs))
        self._overwrite = overwrite

    def check(self, targets: list[Path]) -> None:
        """Refuse any target that may not be written."""
        places = list(map(os.path.realpath, targets))
        for target, place in zip(targets, places, strict=True):
            if place in self._taken or places.count(place) > 1 or target.is_dir():
                raise ValueError(
                    f"{target} is an input, a folder or another result of this run. "
                    "Choose another name or --output."
                )
            if os.path.lexists(target) and not self._overwrite:
                raise ValueError(
                    f"{target} exists. Pass --overwrite, or write somewhere else."
                )

    def reserve(self, targets: list[Path]) -> None:
        """Keep other results off these targets."""
        self._taken.update(map(os.path.realpath, targets))

    @contextmanager
    def drafts(self, targets: list[Path]) -> Iterator[list[Path]]:
        """Yield a path beside each target, and move those written into place."""
        with ExitStack() as stack:
            drafts = []
            for target in targets:
                target.parent.mkdir(parents=True, exist_ok=True)
                folder = TemporaryDirectory(prefix=".", dir=target.parent.absolute())
                drafts.append(Path(stack.enter_context(folder), target.name))
            yield drafts
            for draft, target in zip(drafts, targets, strict=True):
                if draft.exists():
                    draft.replace(target)
                    self.reserve([target])


def _write_csv(night: Bunch, path: Path) -> None:
    """Write one line per epoch. One without a usable channel has the stage "?"."""
    rows = [["onset", "stage", *_PROBABILITIES, "channels"]]
    for onset, stage, shares, channels in _epochs(night):
        rows.append([onset, stage or "?", *shares, _as_text(channels)])
    _write_rows(path, rows)


def _write_bids(night: Bunch, path: Path, sidecar: Path) -> None:
    """Write one event per epoch, and the sidecar that describes the columns."""
    rows = [["onset", "duration", "trial_type", *_PROBABILITIES]]
    for onset, stage, shares, _ in _epochs(night):
        rows.append([cell or "n/a" for cell in [onset, f"{EPOCH:g}", stage, *shares]])
    path.write_bytes("".join("\t".join(row) + "\n" for row in rows).encode())
    columns: dict[str, Any] = {
        "trial_type": {
            "LongName": "Sleep stage",
            "Description": f"Predicted by sklearn_hetero {__version__}, not scored by "
            "a person; n/a where no channel was usable.",
            "Levels": dict(zip(STAGE_NAMES, _LEVELS, strict=True)),
        }
    }
    for column, level in zip(_PROBABILITIES, _LEVELS, strict=True):
        columns[column] = {"Description": f"The probability of {level}."}
    sidecar.write_text(json.dumps(columns, indent=2) + "\n", encoding="utf-8")


def _write_edf(night: Bunch, path: Path) -> None:
    """Write an EDF+ file of annotations alone, which starts with the recording."""
    edfio = import_optional("edfio", extra="sleep")
    start = night.start
    # The two digits of EDF's year end with 2084.
    has_date = start and start.date() > HIDDEN_DATE and start.year < 2085
    edfio.Edf(
        [],
        recording=edfio.Recording(startdate=start.date() if has_date else None),
        starttime=start and start.time(),
        annotations=[edfio.EdfAnnotation(*x) for x in stage_annotations(night)],
    ).write(path)


FORMATS: dict[str, Callable[..., None]] = {
    "csv": _write_csv,
    "bids": _write_bids,
    "edf": _write_edf,
}


def write_summary(rows: list[dict[str, Any]], columns: list[str], path: Path) -> None:
    """Write one line per night. What is unknown or undefined is an empty cell."""

    def cell(value: Any) -> str:
        if isinstance(value, int | float):
            return f"{round(value, 4):.10g}" if value == value else ""
        return "" if value is None else _as_text(str(value))

    _write_rows(path, [columns, *([cell(r.get(c)) for c in columns] for r in rows)])


def _epochs(night: Bunch) -> Iterator[tuple[str, str, list[str], str]]:
    """Yield each epoch's onset, stage, probabilities and channels; "" for none."""
    for onset, stage, probabilities, usable in zip(
        night.onset, night.stages, night.probabilities, night.usable, strict=True
    ):
        shares = [f"{p:.4f}" if stage >= 0 else "" for p in probabilities]
        used = dict.fromkeys(night.channels[i] for i in np.flatnonzero(usable))
        name = night.stage_names[stage] if stage >= 0 else ""
        yield f"{onset:.0f}", name, shares, " + ".join(used)


def _as_text(text: str) -> str:
    """Keep a spreadsheet from running a label or a file name as a formula."""
    return "'" * text.startswith(("=", "+", "-", "@")) + printable(text)


def _write_rows(path: Path, rows: list[list[str]]) -> None:
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)


def printable(text: object) -> str:
    """Spell out control codes, and a file name's bytes that could not be decoded."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c
        for c in str(text)
    )


def show(*lines: str) -> None:
    """Write lines to standard output."""
    for line in lines:
        _write(sys.stdout, line)


def complain(kind: str, message: str) -> None:
    """Write a warning or an error to standard error, as one line."""
    _write(sys.stderr, f"{PROGRAM}: {kind}: {' '.join(message.split())}")


def _write(stream: TextIO | None, line: str) -> None:
    if stream is None:  # It was closed before the program began.
        return
    encoding = stream.encoding or "utf-8"
    line = printable(line).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(line, file=stream, flush=True)
    except BrokenPipeError:
        # The reader has left, as `head` does, but the nights are still to be staged.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
