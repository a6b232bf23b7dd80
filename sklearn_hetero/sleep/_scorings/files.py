"""From the bytes of a scoring's file to its bouts: one function for each format."""

import codecs
import csv
import json
import re
from itertools import pairwise
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..._utils.warn import warn_user
from .._recordings.edf import read_annotations
from .._recordings.header import is_edf, read_header, warn_if_unfinished
from .bouts import MAX_BYTES, MAX_ENTRIES, Request, Scoring, check_count
from .columns import Row, role_of, to_number
from .entries import from_sequence
from .objects import check_width, read_annotated, read_object, read_sequence
from .stage_names import plain, read_label
from .table import read_table

_PROFUSION = {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "5": "REM"}

# The mark of UTF-32 begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# How these texts begin. "[Header]" is a title, and "[ 0," is JSON.
_JSON = re.compile(r'\{|\[\s*(?:[]["{]|-?[\d.]+\s*[],]|null|NaN)')
_XML = re.compile(r"<(?![Nn][Aa]>)")
# A spreadsheet's #N/A or #VALUE! is a cell.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
# Excel's hint at the delimiter, and the fence of text that was pasted as Markdown.
_WRAPPING = re.compile(r"sep=.|```\w*")
# Between blanks: a quotation, a stage or a time of several words, or any one word.
_WORD = re.compile(
    r'"[^"]*"|(?:sleep )?stage (?:[wr?\d]|n\d|rem)(?: sleep)?(?!\S)|rem sleep'
    r"|movement time|\S+(?: [ap]m\b| [(\[]\w+[)\]])?",
    re.IGNORECASE,
)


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
    text = _decode_text(content, request.name)
    if path.suffix.lower() == ".json" or _JSON.match(text.lstrip()):
        return _json(text, request)
    if _XML.match(text.lstrip()):
        return _xml(text, request)
    return _delimited(text, request)


def _edf(path: Path, request: Request) -> Scoring:
    header = read_header(path)
    if not header.channels:
        warn_if_unfinished(header)
    annotations, record_starts = read_annotations(header, limit=MAX_ENTRIES)
    scoring = read_annotated(annotations, request)
    # A start within a second is written as the time of the first record.
    origin = float(np.nan_to_num(record_starts[0]) % 1)
    return scoring._replace(header=header, origin=origin)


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
        return from_sequence(texts, request._replace(epoch=epoch, labels={}))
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
    rows = _split_rows(text, request)
    if len(rows) == 1:
        cells = list(rows[0].cells[: MAX_ENTRIES + 2])
        labels = [read_label(plain(cell)) for cell in set(cells)]
        is_row = any(label.is_number and len(label.key) > 1 for label in labels)
        if not is_row and any(x.is_number or x.is_scored for x in labels):
            return read_sequence(cells if cells[-1] else cells[:-1], request)
    check_width(max((len(row.cells) for row in rows), default=0), request)
    return read_table(rows, request)


def _decode_text(content: bytes, name: str) -> str:
    """Decode UTF-8, -16 or -32, or else Windows-1252.

    In any other code page only the accents come out wrong, and a stage that has one
    is then unknown, not mistaken.
    """
    encoding = next((e for mark, e in _MARKS.items() if content.startswith(mark)), "")
    if not encoding and content[:200].count(0) > len(content[:200]) / 3:
        is_little = content[1:200:2].count(0) > content[:200:2].count(0)
        encoding = "utf-16-le" if is_little else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else content.decode("cp1252", errors="replace")
        text = text.removeprefix("ï»¿")
    text = re.sub("[\ufeff\u200b]", "", text).rstrip("\x1a")
    if re.search("[\0-\x08]", text):
        raise ValueError(
            f"{name} is neither an EDF file nor whole text: it begins with "
            f"{content[:16]!r}. Save the scoring as CSV."
        )
    return text


def _split_rows(text: str, request: Request) -> list[Row]:
    """Split text into its rows that are not empty, by whichever delimiter it uses."""
    text = re.sub("\r\r?\n|\r", "\n", text).rstrip()
    check_count(text.count("\n"), request)
    lines, has_begun = text.split("\n"), False
    for i, line in enumerate(lines):
        if _WRAPPING.fullmatch(line):
            lines[i] = ""
        elif _COMMENT.match(line):
            # Above the data, a comment may be the header.
            is_header = not has_begun and role_of(line)
            lines[i] = line.lstrip(" #") if is_header else ""
        elif line.strip():
            has_begun = True
    delimiter = _find_delimiter([line for line in lines if line.strip()][-200:])
    if delimiter == " ":
        words = (_WORD.findall(line) for line in lines)
        rows = [Row(i, [w.strip('"') for w in row]) for i, row in enumerate(words, 1)]
    else:
        rows = _split_csv(lines, delimiter, request)
    rows = [row for row in rows if any(row.cells)]
    if not any(any(row.cells[1:]) for row in rows[len(rows) // 2 :]):
        _warn_of_empty_lines(rows, text.split("\n"), request)
    return rows


def _split_csv(lines: list[str], delimiter: str, request: Request) -> list[Row]:
    reader = csv.reader(
        (line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    rows, done = [], 0
    try:
        for cells in reader:
            own = lines[done : reader.line_num]
            # A quotation that is never closed would swallow the rows below it.
            if len(own) > 6 or (len(own) > 1 and "".join(own).count('"') % 2):
                raise csv.Error("a quotation is not closed")
            cells = [" ".join(cell.split()).strip("'") for cell in cells]
            # Pandas writes a missing value that stands alone as "".
            rows.append(Row(reader.line_num, ["?"] if own[0] == '""' else cells))
            done = reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"{request.name} cannot be read as a table from line {done + 1} on: "
            f"{error}. Save it again as CSV."
        ) from error
    return rows


def _find_delimiter(lines: list[str]) -> str:
    """Return the first delimiter that most lines have; a comma may be a decimal."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in lines[len(lines) // 2 :]]
    for delimiter in "\t;,| ":
        split = [line for line in lines if delimiter in line.strip(" ")]
        if delimiter in "| ":  # "Wake|0" and "Sleep stage W" are one cell
            split = [x for x in split if not read_label(x).names_stage]
        if delimiter == ",":  # "22:30:00,000 Wake"
            split = [x for x in split if not re.fullmatch(r"[^,]*:\d\d,\d{3} [^,]*", x)]
        if 2 * len(split) > len(lines):
            return delimiter
    return "\t"


def _warn_of_empty_lines(rows: list[Row], lines: list[str], request: Request) -> None:
    """Point out empty lines among single stages, unless they follow every one."""
    stages = [
        row.line
        for row in rows
        if (label := read_label(row.cells[0])).is_number or label.stage is not None
    ]
    empty = [a + 1 for a, b in pairwise(stages) if b > a + 1 and not lines[a].strip()]
    if 0 < len(empty) < len(stages) - 1:
        warn_user(
            f"{request.name} has {len(empty)} empty line(s) among its stages, the "
            f"first being line {empty[0]}. They are skipped. If they are unscored "
            "epochs, write '?' on them, or the later stages come too early."
        )
