"""The formats of a scoring's file: one function for each, and a table of them."""

import json
import re
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..._recordings.annotations import read_annotations
from ..._recordings.header import (
    is_edf,
    read_header,
    warn_if_unfinished,
)
from ..request import MAX_BYTES, MAX_ENTRIES, Request, Scoring, Start, check_count
from ..stage_names import plain, read_label
from .cells import to_number
from .entries import from_sequence
from .objects import check_width, read_annotated, read_object, read_sequence
from .table import read_table
from .text import decode_text, split_rows

_PROFUSION = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "REM"}


def read_file(path: Path, request: Request) -> Scoring:
    """Read a file by its content, unless its name promises EDF, BDF or JSON."""
    with path.open("rb") as file:
        content = file.read(256)
        if is_edf(content) or path.suffix.lower() in (".edf", ".bdf"):
            return _edf(path, request)
        content += file.read(MAX_BYTES)
    if len(content) > MAX_BYTES:
        raise ValueError(
            f"{path} is larger than {MAX_BYTES / 1e6:g} MB, the limit for a scoring. "
            "Check that it is the scoring, with one stage an epoch."
        )
    text = decode_text(content, request.name)
    if path.suffix.lower() == ".json":
        return _json(text, request)
    read = next(
        read for start, read in _TEXTS.items() if re.match(start, text.lstrip())
    )
    return read(text, request)


def _edf(path: Path, request: Request) -> Scoring:
    header = read_header(path)
    if not header.channels:
        warn_if_unfinished(header)
    annotations, record_starts = read_annotations(header, limit=MAX_ENTRIES)
    scoring = read_annotated(annotations, request)
    # A start within a second is written as the time of the first record.
    first_record = float(np.nan_to_num(record_starts[0]) % 1)
    start = None
    if header.time is not None:
        start = Start(header.time, (header.date,) if header.date else ())
    return scoring._replace(start=start, header=header, first_record=first_record)


def _json(text: str, request: Request) -> Scoring:
    """Read a JSON document, or one on each line."""
    lines = text.strip().splitlines()
    if len(lines) > 1 and all(re.fullmatch(r"(\{.*\})?", x.strip()) for x in lines):
        text = f"[{','.join(filter(str.strip, lines))}]"
    try:
        return read_object(json.loads(text), request)
    except (json.JSONDecodeError, RecursionError) as error:
        raise ValueError(
            f"{request.name} is not valid JSON: {error}. Export it again."
        ) from error


def _xml(text: str, request: Request) -> Scoring:
    """Read Profusion's list of stages, or the events of the NSRR's conversion of it."""
    try:
        # No scoring needs entities, and they can expand without bound.
        if "<!ENTITY" in text:
            raise ElementTree.ParseError("it defines entities")
        root = ElementTree.fromstring(text.strip())
    except ElementTree.ParseError as error:
        raise ValueError(
            f"{request.name} cannot be read as XML: {error}. Export it again."
        ) from error
    if stages := root.findall(".//{*}SleepStages/{*}SleepStage"):
        check_count(len(stages), request)
        length = root.findtext(".//{*}EpochLength", "").strip()
        if (epoch := to_number(length) or 0) < 1:
            raise ValueError(
                f"{request.name} has no valid EpochLength: found {length[:40]!r}. "
                "Export it again."
            )
        names = _PROFUSION | request.labels
        texts = [names.get(plain(stage.text or ""), "?") for stage in stages]
        bouts = from_sequence(texts, request._replace(epoch=epoch, labels={}))
        return Scoring(bouts, is_timed=False)
    fields = ("Start", "Duration", "EventConcept")
    events = [
        [event.findtext("{*}" + field, "").strip() for field in fields]
        for event in root.iterfind(".//{*}ScoredEvent")
        if event.findtext("{*}EventType", "").strip().startswith("Stages")
    ]
    if not events:
        raise ValueError(
            f"{request.name} holds no sleep stages: it has no SleepStages/SleepStage "
            "elements. Export it as Profusion XML, or as CSV."
        )
    return read_sequence([fields, *events], request._replace(column=2))


def _delimited(text: str, request: Request) -> Scoring:
    """Read a table, one stage a line, or all stages on one line."""
    rows = split_rows(text, request)
    if len(rows) == 1:
        cells = list(rows[0].cells[: MAX_ENTRIES + 2])
        labels = [read_label(plain(cell)) for cell in set(cells)]
        is_row = any(label.is_number and len(label.key) > 1 for label in labels)
        if not is_row and any(x.is_number or x.is_scored for x in labels):
            return read_sequence(cells if cells[-1] else cells[:-1], request)
    check_width(max((len(row.cells) for row in rows), default=0), request)
    return read_table(rows, request)


# Text, by how it begins. "[Header]" is a title, and "[ 0," is JSON.
_TEXTS: dict[str, Callable[[str, Request], Scoring]] = {
    r"<(?![Nn][Aa]>)": _xml,
    r'\{|\[\s*(?:[]["{]|-?[\d.]+\s*[],]|null|NaN)': _json,
    r"": _delimited,
}
