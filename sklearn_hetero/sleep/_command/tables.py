"""The stages of a night, and the summary of a study, as files."""

import csv
import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ... import __version__
from ..._utils.optional import import_optional
from .._epochs import EPOCH, STAGE_NAMES
from .._export import stage_annotations
from .._recordings.header import HIDDEN_DATE
from .console import printable

_PROBABILITIES = [f"p_{name}" for name in STAGE_NAMES]
_LEVELS = ["Wake", "N1 sleep", "N2 sleep", "N3 sleep", "REM sleep"]


def write_csv(night: Bunch, path: Path) -> None:
    """Write one line per epoch. One without a usable channel has the stage "?"."""
    rows = (
        [onset, stage or "?", *shares, _as_text(channels)]
        for onset, stage, shares, channels in _epochs(night)
    )
    _write_rows(path, [["onset", "stage", *_PROBABILITIES, "channels"], *rows])


def write_bids(night: Bunch, path: Path, sidecar: Path) -> None:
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


def write_edf(night: Bunch, path: Path) -> None:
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
    "csv": write_csv,
    "bids": write_bids,
    "edf": write_edf,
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


def _write_rows(path: Path, rows: Iterable[list[str]]) -> None:
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
