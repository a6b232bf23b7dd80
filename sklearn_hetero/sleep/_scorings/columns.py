"""Where a table's data begin, what each column holds, and how its cells are written."""

import datetime
import math
import re
import unicodedata
from collections import Counter
from contextlib import suppress
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from .._epochs import DAY
from .bouts import Request, Start
from .stage_names import plain, read_label, without_accents

# The first that fits a column's name is its role.
_ROLES = {
    # A unit alone may head onsets or lengths. Its numbers tell which.
    "unit": r"^(s|secs?|seconds|mins?|minutes|((n|num|number of) )?epochs)$",
    "other": r"sample|position|channel|location|\bside\b|proba|confidence|\bid\b",
    "duration": r"\bdur|dauer|length",
    "last": r"^(last|final|ending|finish|to|until|till|through) ?epoch( no| number)?$",
    "end": r"\b(ends?|ende|stop|fin|finish|offset|to|until)\b|endtime|stoptime",
    "start": r"onset|start|begin|debut|anfang|inicio|\bfrom\b",
    "stage": r"stag|stad|hypno|scor|label|state|phase",
    "time": r"time|heure|zeit|\bhora\b|clock|elapsed|^t$",
    "epoch": r"epoch|epoque|index",
    "event": r"event|evenement|ereignis|description|annotation|value",
}
_MOST_CODES = 12
# A column of which a greater share is other text holds notes, not a second scoring.
_MOST_EVENTS = 0.75

_NUMBER = re.compile(r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?) ?(?:s|sec)?")
# Thousands marks that cannot be decimal ones: "1 020", "1,020.5" or "1.020.000".
_GROUPED = re.compile(
    r"(?!\d+[.,]\d+$)\d{1,3}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?"
)
_CLOCK = re.compile(
    r"(?:(?P<date>.{5,30}?)[ t,_]+)?(?P<h>\d{1,3})[:.](?P<m>[0-5]\d)[:.](?P<s>[0-5]\d)"
    r"(?:[.,:](?P<fraction>\d+))? ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?:z|utc|(?P<zone>[+-]\d\d):?(?P<zone_minutes>\d\d))?"
)
_DATE_FORMATS = [
    order.format(month=month, year=year)
    for order in ("{year} {month} %d", "%d {month} {year}", "{month} %d {year}")
    for month in ("%m", "%b", "%B")
    for year in ("%Y", "%y")
]


class Row(NamedTuple):
    """The cells of a table's row, and its line in the file, counted from 1."""

    line: int
    cells: list[str]


class Column(NamedTuple):
    """A column's name, "" if it has none, and its cells below that."""

    position: int
    name: str
    cells: list[str]
    kinds: Counter[str]  # how many cells are a "stage", "number", "clock" or "text"
    role: str  # a key of `_ROLES`, or ""

    @property
    def kind(self) -> str:
        return self.kinds.most_common(1)[0][0] if self.kinds else ""

    @property
    def words(self) -> str:
        return _words(self.name)

    @property
    def numbers(self) -> list[float]:
        return [n for n in map(to_number, self.cells) if n is not None]


def split_table(
    rows: list[Row], request: Request, names: list[str] | None = None
) -> tuple[list[str], list[Row], list[Column]]:
    """Return the titles, the rows of data, and the columns of those."""
    if not (rows := [row for row in rows if row.cells]):
        return [], [], []
    # Titles and footers may be wider than the table, but they are few.
    lengths = sorted(len(row.cells) for row in rows)
    width = len(names) if names else lengths[len(lengths) * 3 // 4]
    rows = [Row(line, (cells + [""] * width)[:width]) for line, cells in rows]
    texts = {cell for row in rows for cell in row.cells}
    kinds = {text: _kind(text, request) for text in texts}
    first = 0
    if names is None:
        header, first = _locate(rows, kinds, request)
        names = [""] * width if header is None else rows[header].cells
    data = _ungroup(rows[first:])
    columns = []
    for i, name in enumerate(names):
        counts = Counter(filter(None, (kinds[row.cells[i]] for row in rows[first:])))
        cells = [row.cells[i] for row in data]
        columns.append(Column(i, name, cells, counts, role_of(name)))
    return [" ".join(row.cells) for row in rows[:first]], data, columns


def choose_stages(columns: list[Column], request: Request) -> Column:
    """Return the column that was asked for, or the only one that can hold stages."""
    listing = [column.name or column.position for column in columns][:30]
    if request.column is not None:
        chosen = [c for c in columns if request.column in (c.name, c.position)] or [
            c for c in columns if c.name and c.words == _words(str(request.column))
        ]
        if len(chosen) != 1:
            raise ValueError(
                f"{request.name} has {len(chosen) or 'no'} columns called "
                f"{request.column!r}. Pass as column one of {listing}, or a position "
                "from 0."
            )
        events = [c for c in columns if c.role == "event" and c.kinds["text"]]
        return next((c for c in events if _agree(c, chosen[0], request)), chosen[0])
    filled = [column for column in columns if column.kinds]
    if len(filled) == 1:
        return filled[0]
    free = [column for column in filled if column.role in ("stage", "event", "")]
    named = [column for column in free if column.kinds["stage"]]
    # A lone "R" among other texts is a side, not a stage.
    named = [c for c in named if c.kind == "stage" or c.kinds["stage"] > 1] or named
    coded = [column for column in free if column not in named and _holds_codes(column)]
    chosen = named + [column for column in coded if column.role == "stage"]
    if not named:
        varied = [c for c in coded if c.role != "stage" and len(set(c.cells)) > 2]
        chosen = chosen + varied or coded
    chosen = chosen or [column for column in free if column.role == "stage"]
    # Of columns that agree, one may also tell which rows are other events.
    chosen.sort(key=lambda column: (-column.kinds["text"], -column.kinds["stage"]))
    if not all(_agree(chosen[0], other, request) for other in chosen[1:]):
        chosen.sort()
        raise ValueError(
            f"{request.name} has several columns that may hold stages: "
            f"{[c.name or c.position for c in chosen][:30]}. Pass one as column."
        )
    if not chosen:
        raise ValueError(
            f"{request.name} holds no sleep stages that are known by name. Pass as "
            f"column the one of {listing} that has them, and their meaning as labels."
        )
    return chosen[0]


def _agree(column: Column, other: Column, request: Request) -> bool:
    """Tell whether two columns give each row one stage, or the first an event."""
    n_events = 0
    for cells, count in Counter(zip(column.cells, other.cells, strict=True)).items():
        ours, theirs = (request.label(plain(cell)) for cell in cells)
        is_one_stage = ours.stage is not None and ours.stage == theirs.stage
        if is_one_stage or ours.key == theirs.key:
            continue
        if _kind(cells[0], request) != "text":
            return False
        n_events += count
    return n_events <= _MOST_EVENTS * len(column.cells)


def rises(numbers: Any) -> bool:
    """Tell whether numbers go up from row to row, as times do."""
    steps = np.diff(numbers)
    return bool(len(steps) and (steps >= 0).mean() > 0.9 and (steps > 0).mean() > 0.5)


def _holds_codes(column: Column) -> bool:
    if column.kind != "number":
        return False
    codes = set(column.numbers)
    is_whole = all(n.is_integer() for n in codes)
    if column.role == "stage":
        return is_whole and len(codes) <= _MOST_CODES
    counts_rows = len(codes) == len(column.cells) and rises(column.numbers)
    return is_whole and not counts_rows and all(abs(n) < 10 for n in codes)


def _kind(cell: str, request: Request) -> str:
    if to_number(cell) is not None:
        return "number"
    if to_clock(cell):
        return "clock"
    label = request.label(cell)
    if label.is_scored:
        return "stage"
    return "" if label.is_blank or label.stage is not None else "text"


def _locate(
    rows: list[Row], kinds: dict[str, str], request: Request
) -> tuple[int | None, int]:
    """Return the index of the header, if there is one, and of the first row of data."""
    table = [[kinds[cell] for cell in row.cells] for row in rows]
    # The later rows show in which columns a row of data has a value.
    later = table[len(table) // 2 :]
    usual = [
        Counter(column).most_common(1)[0][0] for column in zip(*later, strict=True)
    ]
    values = [i for i, kind in enumerate(usual) if kind not in ("text", "")]
    times = [i for i in values if usual[i] != "stage"]

    def is_data(row: list[str]) -> bool:
        if times and not any(row[i] == usual[i] for i in times):
            return len(row) == 1 and row[0] == "stage"
        return "stage" in row or (
            bool(values) and all(row[i] != "text" for i in values) and "number" in row
        )

    first = next((i for i, row in enumerate(table) if is_data(row)), len(rows))
    ranks = [(_header_rank(rows[i].cells, table[i], request), i) for i in range(first)]
    rank, header = max(ranks, default=((), 0))
    if not any(rank):
        return None, first if len(usual) > 1 and times else _after_titles(rows, first)
    # Below the names may stand their units in brackets, or a rule.
    is_decoration = re.compile(r"[(\[].*[)\]]|[-=_:]{2,}|").fullmatch
    start = header + 1
    while start < first and all(map(is_decoration, rows[start].cells)):
        start += 1
    if len(usual) == 1:
        start += _after_titles(rows[start:], first - start)
    return header, start


def _header_rank(
    cells: list[str], kinds: list[str], request: Request
) -> tuple[bool, int, int]:
    """Rank a row by how many columns it names. All zeros: it is no header."""
    names = [cell for cell in cells if cell and cell[0] not in "[("]
    n_known = sum(bool(role_of(name)) for name in names)
    # One cell above several columns is a title. Pandas leaves an index unnamed.
    is_title = len(names) == 1 and (not n_known or (len(cells) > 1 and cells[0] != ""))
    has_values = "number" in kinds or "clock" in kinds
    if has_values or (is_title and request.column not in names):
        return False, 0, 0
    return request.column in names, n_known, len(names)


def _after_titles(rows: list[Row], first: int) -> int:
    """Count the leading rows that are too long and too rare to be a stage.

    Without times, a stage that is taken for a title shifts all the others.
    """
    counts = Counter(row.cells[0] for row in rows)
    for i, row in enumerate(rows[:first]):
        label = read_label(row.cells[0])
        may_be_stage = label.is_blank or label.stage is not None or len(label.text) <= 3
        if not re.fullmatch(r"[-=_*]{3,}", label.text) and (
            may_be_stage or counts[label.text] > 1
        ):
            return i
    return first


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_accents(name))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def role_of(name: str) -> str:
    """Return the key of `_ROLES` that a column's name fits, if any."""
    words = _words(name)
    return next((role for role, key in _ROLES.items() if re.search(key, words)), "")


class Clock(NamedTuple):
    """A time of day in seconds, with its date as written and its offset from UTC."""

    time: float
    date: str
    zone: int


@lru_cache(maxsize=4096)
def to_number(cell: str) -> float | None:
    """Read "30", "30.0", "30,0" or "30 s"."""
    cell = unicodedata.normalize("NFKC", cell).casefold().replace("−", "-")
    if grouped := _GROUPED.fullmatch(cell):
        cell = cell.replace(grouped[1], "")
    match = _NUMBER.fullmatch(cell)
    number = float(match[1].replace(",", ".")) if match else math.nan
    return number if abs(number) < 1e18 else None


def _ungroup(rows: list[Row]) -> list[Row]:
    """Drop every column's thousands marks, if one runs as "960", "990", "1,020"."""
    for above, below in pairwise(rows):
        for last, cell in zip(above.cells, below.cells, strict=True):
            if re.fullmatch(r"[1-9]\d\d \d[.,]\d{3}", f"{last} {cell}"):
                drop = partial(re.compile(rf"^(\d+)[{cell[1]}](\d{{3}})$").sub, r"\1\2")
                return [Row(line, list(map(drop, cells))) for line, cells in rows]
    return rows


def to_clock(cell: str) -> Clock | None:
    """Read "22:30:00", "10.30.00 PM" or "2016-01-15T22:30:00.5+01:00"."""
    match = _CLOCK.fullmatch(cell.casefold())
    if not match:
        return None
    hour = int(match["h"])
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    time = 3600 * hour + 60 * int(match["m"]) + int(match["s"])
    zone = match["zone"] or "+0"
    minutes = 60 * int(zone) + int(zone[0] + (match["zone_minutes"] or "0"))
    fraction = float(f"0.{match['fraction'] or 0}")
    return Clock(time + fraction, match["date"] or "", 60 * minutes)


def timeline(clocks: list[Clock], name: str) -> tuple[np.ndarray, Start]:
    """Return the seconds of each clock time after the first, and when that is."""
    times = np.array([clock.time - clock.zone for clock in clocks])
    readings = _read_dates({clock.date for clock in clocks})
    if readings:
        times += [DAY * readings[0][clock.date].toordinal() for clock in clocks]
    else:
        # Without dates, each time is the one nearest to the time before it.
        times = np.unwrap(times, period=DAY)
    if np.any(np.abs(np.abs(np.diff(times)) - DAY / 2) < 600):
        raise ValueError(
            f"The times in {name} jump by twelve hours, as on a clock without AM and "
            "PM. Write them for a 24-hour clock."
        )
    dates = {reading[clocks[0].date] for reading in readings}
    return times - times[0], Start(clocks[0].time, tuple(sorted(dates)))


def _read_dates(texts: set[str]) -> list[dict[str, datetime.date]]:
    """Return the ways to read all dates alike that keep them closest together.

    Read in the wrong order, the two dates of a night lie a month or a year apart.
    """
    bare = {text: " ".join(re.findall(r"\w+", text)) for text in texts}
    readings, parse = [], datetime.datetime.strptime
    for form in _DATE_FORMATS:
        with suppress(ValueError):
            readings.append({x: parse(words, form).date() for x, words in bare.items()})
    spans = [max(dates.values()) - min(dates.values()) for dates in readings]
    return [r for r, span in zip(readings, spans, strict=True) if span == min(spans)]
