"""Where a table's data begin, and what each of its columns holds."""

import re
from collections import Counter
from functools import cache
from typing import NamedTuple

import numpy as np

from .._annotations import Annotation
from .._labels import plain, read_label, without_accents
from .cells import to_clock, to_number
from .request import Request

# The first that fits a column's name is its role.
_ROLES = {
    "other": r"sample|position|channel|location|\bside\b|proba|confidence|\bid\b",
    "duration": r"\bdur|dauer|length",
    "end": r"\b(ends?|ende|stop|fin|offset|to|until)\b|endtime|stoptime",
    "start": r"onset|start|begin|debut|anfang|inicio|\bfrom\b",
    "stage": r"stag|stad|hypno|scor|label|state|phase",
    "time": r"time|heure|zeit|\bhora\b|clock|elapsed|^(t|s|secs?|seconds|min|minutes)$",
    "epoch": r"epoch|epoque|index",
    "event": r"event|evenement|ereignis|description|annotation|value",
}
_MOST_CODES = 12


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

    @property
    def kind(self) -> str:
        return self.kinds.most_common(1)[0][0] if self.kinds else ""

    @property
    def words(self) -> str:
        return _words(self.name)

    @property
    def role(self) -> str:
        return _role(self.name)


def split_table(
    rows: list[Row], request: Request, names: list[str] | None = None
) -> tuple[list[Row], list[Row], list[Column]]:
    """Return the title rows, the rows of data, and the columns of those."""

    @cache
    def kind_of(cell: str) -> str:
        if to_number(cell) is not None:
            return "number"
        if to_clock(cell):
            return "clock"
        label = read_label(Annotation(0, 0, request.labels.get(plain(cell), cell)))
        return "stage" if label.is_scored else "" if label.is_blank else "text"

    def columns_of(rows: list[Row], names: list[str]) -> list[Column]:
        cells = [[row.cells[i] for row in rows] for i in range(width)]
        return [
            Column(i, name, own, Counter(filter(None, map(kind_of, own))))
            for i, (name, own) in enumerate(zip(names, cells, strict=False))
        ]

    # Titles and footers may be wider than the table, but they are few.
    lengths = sorted(len(row.cells) for row in rows)
    width = len(names) if names else lengths[len(lengths) * 3 // 4]
    rows = [Row(line, (cells + [""] * width)[:width]) for line, cells in rows]
    if names:
        return [], rows, columns_of(rows, names)

    # The later rows show what a row of data looks like.
    sample = rows[len(rows) // 2 :]
    shape = {
        c.position: c.kind
        for c in columns_of(sample, [""] * width)
        if c.kind in ("number", "clock") and c.kinds[c.kind] >= 0.6 * len(sample)
    }

    def is_data(row: Row) -> bool:
        kinds = [kind_of(cell) for cell in row.cells]
        fits = [kinds[i] in (kind, "stage") for i, kind in shape.items()]
        if "text" in [kinds[i] for i in shape] and "stage" not in kinds:
            return False
        if shape:
            return any(kinds[i] == kind for i, kind in shape.items()) or all(fits)
        return "stage" in kinds or "number" in kinds[:1]

    first = next((i for i, row in enumerate(rows) if is_data(row)), len(rows))
    header = _find_header(rows[:first], request)
    if width == 1 or not shape:
        # Without times, a stage that is taken for a title shifts all the others.
        first = header + 1 if header is not None else _after_titles(rows, first)
    else:
        # A line of "Epoch length, 30" may look like data, but lies above the header.
        later = _find_header(rows[first : first + 50], request, among_data=True)
        if later is not None and header is None:
            above = rows[first : first + later]
            if not any("stage" in map(kind_of, row.cells) for row in above):
                header, first = first + later, first + later + 1
    names = [""] * width if header is None else rows[header].cells
    return rows[:first], rows[first:], columns_of(rows[first:], names)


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
        return chosen[0]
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
    if len(chosen) > 1:
        raise ValueError(
            f"{request.name} has several columns that may hold stages: "
            f"{[c.name or c.position for c in chosen][:30]}. Pass one of them as column."
        )
    if not chosen:
        raise ValueError(
            f"{request.name} holds no sleep stages that are known by name. Pass as "
            f"column the one of {listing} that has them, and their meaning as labels."
        )
    return chosen[0]


def rises(column: Column) -> bool:
    """Tell whether a column's numbers go up from row to row, as times do."""
    numbers = [n for n in map(to_number, column.cells) if n is not None]
    steps = np.diff(numbers)
    return bool(len(steps) and (steps >= 0).mean() > 0.9 and (steps > 0).mean() > 0.5)


def _holds_codes(column: Column) -> bool:
    if column.kind != "number":
        return False
    codes = {to_number(cell) for cell in set(column.cells)} - {None}
    is_small = all(n is not None and n.is_integer() for n in codes)
    if column.role == "stage":
        return is_small and len(codes) <= _MOST_CODES
    counts_rows = len(codes) == len(column.cells) and rises(column)
    return is_small and not counts_rows and all(abs(n or 0) < 10 for n in codes)


def _find_header(
    rows: list[Row], request: Request, *, among_data: bool = False
) -> int | None:
    """Return the row that names most columns; of equal ones, the last."""

    def rank(row: Row) -> tuple[bool, int, int]:
        cells = [cell for cell in row.cells if cell]
        if any(to_number(cell) is not None or to_clock(cell) for cell in cells):
            return False, 0, 0
        known = sum(bool(_role(cell)) for cell in cells)
        # Units in brackets stand below the names, and one cell is a title.
        words = sum(cell[0] not in "[(" for cell in cells)
        if among_data and known < 2:
            return False, 0, 0
        is_wide = words > 1 or (known > 0 and len(row.cells) == 1)
        return request.column in cells, known * is_wide, words * is_wide

    ranks = [(rank(row), i) for i, row in enumerate(rows)]
    return max(ranks)[1] if ranks and any(max(ranks)[0]) else None


def _after_titles(rows: list[Row], first: int) -> int:
    """Count the leading rows that are too long and too rare to be a stage."""
    counts = Counter(row.cells[0] for row in rows)
    for i, row in enumerate(rows[:first]):
        label = read_label(Annotation(0, 0, row.cells[0]))._replace(says_stage=True)
        if len(label.text) <= 3 or counts[label.text] > 1 or label.stage is not None:
            return i
    return first


def _words(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", without_accents(name))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _role(name: str) -> str:
    words = _words(name)
    return next((role for role, key in _ROLES.items() if re.search(key, words)), "")
