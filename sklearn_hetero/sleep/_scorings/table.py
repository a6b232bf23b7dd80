"""A table of stages, with whatever it gives of their times.

To tell which column says when, a name comes first, and only then do the numbers count:

- Onsets: numbers named as a start or a time, clock times, numbers named as epochs, or
  else unnamed numbers that rise.
- Lengths: a named duration, a named end, or else an unnamed column by which most rows
  end where another begins.

The rows are then read with those onsets or without any. Numbers that do not behave as
their role requires are refused, with the name to give them.
"""

import re
from collections.abc import Callable
from itertools import compress, pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from .._epochs import DAY, SLACK, nearest_day
from .._recordings.edf import Annotation
from .bouts import Request, Scoring, Start
from .columns import (
    Column,
    Row,
    choose_stages,
    rises,
    split_table,
    timeline,
    to_clock,
    to_number,
)
from .entries import from_events, from_sequence
from .stage_names import read_label

_UNITS = {
    r"ms|msecs?|millis\w*": 1e-3,
    r"s|secs?|second\w*": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
}
_EPOCH_LENGTH = re.compile(
    r"(?:epoch[ _]?(?:length|duration|size|len|sec)|^time[ _]base"
    r"|^(?:rate|freq)(?=.*\d ?(?:s|min)\b))\D{0,12}(\d+(?:[.,]\d+)?) ?(ms|min)?",
    re.IGNORECASE,
)
# As MNE and YASA call the time of second 0.
_START = re.compile(r"(?:orig_time[ :]+|start )(.+)")
# So many lengths rise from row to row by chance in one table of 720.
_TOO_MANY_TO_RISE = 6
# A scoring of each epoch repeats a stage within this many rows.
_ROWS_TO_REPEAT = 5

_Scale = Literal["seconds", "clock", "epochs"]


class _Table(NamedTuple):
    """The rows of a table, once its column of stages is known."""

    rows: list[Row]
    stages: Column
    is_stage: np.ndarray  # for each row; the others are events or footers
    columns: list[Column]  # the others, each with its final role
    request: Request

    def find(self, kind: str, *roles: str) -> Column | None:
        return _find(self.columns, kind, *roles)

    @property
    def clock(self) -> Column | None:
        """The time of day, which may stand beside onsets in seconds."""
        return self.find("clock", "start", "time", "epoch", "")

    def unnamed(self, kind: str) -> list[Column]:
        return [c for c in self.columns if c.kind == kind and not c.role]

    def with_time_in(self, column: Column) -> "_Table":
        """Drop the rows without a time, which are footers or the header once more."""
        parse = to_clock if column.kind == "clock" else to_number
        kept = self.is_stage | [parse(cell) is not None for cell in column.cells]
        rows = list(compress(self.rows, kept))
        return self._replace(rows=rows, is_stage=self.is_stage[kept])

    def read(
        self, column: Column, parse: Callable[[str], Any], otherwise: Any = None
    ) -> list[Any]:
        """Parse a column. Only in a row that is no stage may `otherwise` stand in."""
        values = []
        for row, is_stage in zip(self.rows, self.is_stage, strict=True):
            value = parse(cell := row.cells[column.position])
            if value is None and (is_stage or otherwise is None):
                raise ValueError(
                    f"{self.request.name} has the unreadable time {cell[:40]!r} in row "
                    f"{row.line}, column {column.name or column.position!r}. Write "
                    "seconds in a column 'onset', or clock times with their seconds, "
                    "as in 22:30:00."
                )
            values.append(otherwise if value is None else value)
        return values

    def seconds(self, column: Column, blank: float | None = None) -> np.ndarray:
        parse = _parser(column, self.request.epoch, blank)
        return np.array(self.read(column, parse, otherwise=blank), dtype=float)

    def events(self, onsets: np.ndarray, durations: np.ndarray) -> list[Annotation]:
        texts = self.read(self.stages, str)
        return list(map(Annotation, onsets.tolist(), durations.tolist(), texts))

    def in_doubt(self, column: Column, cause: str = "") -> ValueError:
        return ValueError(
            f"{self.request.name} does not say what the numbers in its column "
            f"{column.name or column.position!r} are. {cause}Call it 'onset', 'end', "
            "'duration' or 'epoch' in a header, with any unit but seconds as in "
            "'duration (min)' or 'duration (epochs)'."
        )


def read_table(
    rows: list[Row], request: Request, names: list[str] | None = None
) -> Scoring:
    """Read rows of cells. Unless `names` gives it, the header is looked for."""
    titles, rows, columns = split_table(rows, request, names)
    if not rows:
        return Scoring([])
    request = stated_epoch(titles, request)
    stages = choose_stages(columns, request)
    labels = {text: request.label(text) for text in set(stages.cells)}
    is_stage = [
        labels[x].stage is not None or labels[x].is_number for x in stages.cells
    ]
    others = [column for column in columns if column is not stages]
    others = [column for column in others if not _is_date(column, others)]
    others = [c._replace(role=_role(c, others, request.epoch)) for c in others]
    table = _Table(rows, stages, np.array(is_stage), others, request)
    onset, scale = _find_onsets(table)
    if onset:
        scoring = _read_with_onsets(table.with_time_in(onset), onset, scale)
    else:
        scoring = _read_in_turn(table, has_lines=names is None)
    return with_stated_start(scoring, titles, request.name)


def stated_epoch(titles: list[str], request: Request) -> Request:
    """Take the length of an epoch from a line such as "Epoch length: 20 s"."""
    for title in titles:
        if match := _EPOCH_LENGTH.search(title[:200]):
            unit = {"ms": 1e-3, "min": 60}.get((match[2] or "").lower(), 1)
            if (epoch := (to_number(match[1]) or 0) * unit) >= 1:
                return request._replace(epoch=epoch)
    return request


def with_stated_start(scoring: Scoring, titles: list[str], name: str) -> Scoring:
    """Give a scoring without clock times the start that its titles state."""
    for title in titles:
        match = _START.fullmatch(title[:200].strip())
        clock = match and to_clock(match[1])
        if clock and clock.date and not scoring.start:
            start = timeline([clock], name)[1]._replace(is_utc="orig_time" in title)
            return scoring._replace(start=start)
    return scoring


def _find(columns: list[Column], kind: str, *roles: str) -> Column | None:
    """Return the first column of a kind with one of the roles, in their order."""
    of_kind = [column for column in columns if column.kind == kind]
    return next((c for role in roles for c in of_kind if c.role == role), None)


def _is_date(column: Column, columns: list[Column]) -> bool:
    """Tell a column that reads as times, but changes no more than dates do."""
    clocks = [c for c in columns if c.kind == "clock" and c.role != "duration"]
    roles = ("start", "time", "epoch")
    numbers = [c for c in columns if c.kind == "number" and c.role in roles]
    n_values = len(set(column.cells))
    # 15.01.16 reads as a time, and a spreadsheet adds midnight to a date.
    cell = next(filter(to_clock, column.cells), "") if column in clocks else ""
    if (clock := to_clock(cell)) and not (":" in cell and clock.time):
        return n_values < len(column.cells) / 2
    # A constant clock time beside seconds is the start from which they count.
    rivals = clocks if column in clocks else clocks + numbers
    is_outdone = any(len(set(rival.cells)) >= 2 * n_values for rival in rivals)
    return column in rivals and n_values <= 2 and is_outdone


def _role(column: Column, columns: list[Column], epoch: float) -> str:
    """Take a column such as "seconds" for times if it runs so, and else for lengths."""
    if column.role != "unit":
        return column.role
    as_times = "epoch" if "epochs" in column.words else "time"
    if column.kind != "number":
        return as_times
    numbers = column.numbers
    is_times = _is_monotonic(numbers) and (len(numbers) > 1 or not numbers[0])
    # Beside other times, it must keep step with them. A few lengths may well rise.
    clock = _find(columns, "clock", "start", "time", "")
    if onsets := clock or _find(columns, "number", "start"):
        theirs, own = (
            np.array([*map(_parser(c, epoch), c.cells)], dtype=float)
            for c in (onsets, column)
        )
        lags = (theirs - own)[~np.isnan(theirs - own)]
        rounding = (_unit(column, epoch) or 1) / 2 + 1
        is_times &= not np.any(np.abs(nearest_day(lags - lags[:1])) > rounding)
    if is_times:
        return as_times
    return "" if _cannot_be_lengths(numbers) else "duration"


def _find_onsets(table: _Table) -> tuple[Column | None, _Scale]:
    """Return the column that says when each row begins, and what it counts."""
    named = table.find("number", "start", "time")
    if named and not _numbers_epochs(named):
        return named, "seconds"
    if table.clock:
        return table.clock, "clock"
    if count := named or table.find("number", "epoch"):
        return count, "epochs"

    unnamed = table.unnamed("number")
    rising = [column for column in unnamed if rises(column.numbers)]
    for column in rising:
        if not _counts_rows(column):
            # From 0 on they are onsets. Otherwise they may as well be the ends.
            numbers = [to_number(cell) or 0 for cell in column.cells]
            if numbers[0] and len(set(np.diff(numbers))) > 2 and len(unnamed) == 1:
                raise table.in_doubt(column)
            return column, "seconds"
    return rising[0] if rising else None, "epochs"


def _unnamed_ends(table: _Table, onset: Column) -> Column | None:
    """Return a column of times, at which mostly another row starts."""
    for column in table.unnamed(onset.kind):
        ends = set(column.cells)
        is_time = onset.kind == "clock" or rises(column.numbers)
        meets = 2 * len(ends & set(onset.cells)) >= len(ends)
        if column.position > onset.position and is_time and meets:
            return column
    return None


def _unnamed_durations(
    table: _Table, onset: Column, onsets: np.ndarray
) -> Column | None:
    """Return a column of lengths, by which one row ends where another starts."""
    for column in table.unnamed("number"):
        lengths = np.array(table.read(column, lambda cell: to_number(cell) or 0))
        meets = np.isin((onsets + lengths).round(1), onsets.round(1))
        count = np.sum(meets & table.is_stage & (lengths >= 0.5))
        if column is not onset and 2 * count >= max(table.is_stage.sum() - 1, 1):
            return column
    return None


def _read_with_onsets(table: _Table, column: Column, scale: _Scale) -> Scoring:
    """Read rows that each say when they begin."""
    epoch = table.request.epoch
    onsets, start = _onsets(table, column, scale)
    durations = _durations(table, column, onsets)
    if scale != "clock" and column.role != "start":
        _check_vague_onsets(table, column, scale, onsets, durations)
    if scale == "epochs" and not durations.any():
        # Numbers that skip are unscored epochs, unless the rows are the changes.
        if _counts_rows(column) or not _lists_changes(table.stages):
            durations += epoch
    elif scale == "epochs" and np.ptp(durations) == 0 and _counts_rows(column):
        onsets *= durations[0] / epoch  # The table has epochs of its own length.

    events = table.events(onsets, durations)
    has_unit = scale != "seconds" or _unit(column, epoch) is not None
    bouts = from_events(events, table.request, has_unit=has_unit)
    scoring = Scoring(bouts, start, annotations=events)
    if bouts and start and scale == "clock":
        # Clock times count from the first stage, whatever events precede it.
        start = start._replace(time=start.time + bouts[0].start)
        return scoring.shifted(-bouts[0].start)._replace(start=start, origin=0)
    return scoring


def _onsets(
    table: _Table, column: Column, scale: _Scale
) -> tuple[np.ndarray, Start | None]:
    """Return the second at which each row begins, and the clock time of second 0."""
    name = table.request.name
    if scale == "epochs":
        numbers = np.array(table.read(column, to_number))
        # Programs for scoring count from 1, unless the table shows otherwise.
        return (numbers - min(numbers.min(), 1)) * table.request.epoch, None
    if scale == "clock" and not re.search("elapsed|relative", column.words):
        onsets, start = timeline(table.read(column, to_clock), name)
        return onsets.round(6), start
    onsets = table.seconds(column)
    clock = table.clock if scale == "seconds" else None
    if first := clock and to_clock(table.rows[0].cells[clock.position]):
        start = timeline([first], name)[1]
        return onsets, start._replace(time=start.time - onsets[0])
    return onsets, None


def _durations(table: _Table, onset: Column, onsets: np.ndarray) -> np.ndarray:
    """Return the length of each row, or 0 where the table gives none."""
    durations = np.zeros(len(table.rows))
    ends = ["end", "last"] if _numbers_epochs(onset) else ["end"]
    if named := table.find("number", "duration") or table.find("clock", "duration"):
        durations = table.seconds(named, blank=0)
    elif end := table.find(onset.kind, *ends) or _unnamed_ends(table, onset):
        durations = table.seconds(end, blank=np.nan) - table.seconds(onset)
        if onset.kind == "clock":
            durations %= DAY
        elif _numbers_epochs(end):  # The last epoch belongs to the stretch.
            durations += table.request.epoch
        elif _numbers_epochs(onset):  # They may count from 1, but seconds do not.
            durations += table.seconds(onset) - onsets
    elif unnamed := _unnamed_durations(table, onset, onsets):
        durations = table.seconds(unnamed, blank=0)
    if (is_reversed := (durations < 0) & table.is_stage).any():
        raise ValueError(
            f"{table.request.name} has a stage that ends before it starts, in row "
            f"{table.rows[is_reversed.argmax()].line}. Correct its times."
        )
    return np.nan_to_num(durations).clip(min=0).round(6)


def _check_vague_onsets(
    table: _Table,
    column: Column,
    scale: _Scale,
    onsets: np.ndarray,
    durations: np.ndarray,
) -> None:
    """Refuse a "time" or an "epoch" that may as well hold lengths or ends."""
    onsets = onsets[table.is_stage]
    if len(onsets) < 2:
        return
    steps = np.diff(np.sort(onsets)).round(2)
    is_grid = 2 * np.sum(steps == steps.min()) > len(steps) and steps.all()
    if not (durations.any() or is_grid or _is_monotonic(onsets)):
        raise table.in_doubt(column, "They do not rise, as onsets would. ")
    if scale == "seconds" and steps.any() and not table.clock:
        length = durations[table.is_stage][onsets.argmin()] or steps[steps > 0].min()
        if abs(onsets.min() - length) < SLACK:
            cause = "They begin one stage after 0, so they may be onsets or ends. "
            raise table.in_doubt(column, cause)


def _read_in_turn(table: _Table, has_lines: bool) -> Scoring:
    """Read rows that follow each other, by their lengths or ends or as epochs."""
    request = table.request
    if table.find("clock", "end", "last"):
        raise ValueError(
            f"{request.name} says when each stage ends, but not when the first begins. "
            "Add a column 'start'."
        )
    for column in table.columns:
        is_time = column.role in ("start", "time") or "sample" in column.words
        if is_time or re.search(r"\d:\d\d", column.cells[-1]):
            # To ignore times that cannot be read would close the gaps.
            table.read(column, lambda cell: None if cell else 0)

    end = table.find("number", "end", "last")
    if timing := table.find("number", "duration"):
        durations = table.seconds(timing)
        if _cannot_be_lengths(durations):  # Some programs call an end a duration.
            raise table.in_doubt(timing, "They rise in every row, as ends would. ")
        ends = np.cumsum(durations)
    elif end and not _adds_nothing(end, request.epoch):
        timing, ends = end, table.seconds(end)
        if _numbers_epochs(end) and not ends[0]:  # They are counted from 0.
            ends += request.epoch
        durations = np.diff(ends, prepend=0)
        # An "offset" is an end to some, and an onset to others.
        if "offset" in end.words or np.any(durations <= 0):
            raise table.in_doubt(end)
        if len(ends) > 2 and np.ptp(durations[1:]) < SLACK:  # a row for each epoch
            durations[0] = min(durations[:2])
    else:
        _check_rows_are_epochs(table)
        lines = [row.line for row in table.rows] if has_lines else None
        return from_sequence(table.stages.cells, request, lines)
    events = table.events(ends - durations, durations)
    has_unit = _unit(timing, request.epoch) is not None
    return Scoring(from_events(events, request, has_unit=has_unit), is_timed=False)


def _check_rows_are_epochs(table: _Table) -> None:
    """Refuse to pass over numbers, if the rows look like stretches and not epochs."""
    for column in table.columns if _lists_changes(table.stages) else []:
        if column.role in ("start", "time", "end", "duration") and not column.kinds:
            raise ValueError(
                f"{table.request.name} has a row for each change of stage, but its "
                f"column {column.name!r} is empty. Fill it in."
            )
        # Neither a subject's number nor a probability varies so much.
        if column.kind == "number" and not column.role and np.ptp(column.numbers) > 1:
            cause = "No stage repeats, so the rows seem not to be epochs. "
            raise table.in_doubt(column, cause)


def _numbers_epochs(column: Column) -> bool:
    """Tell "start epoch", an epoch's number, from "epoch start", its time."""
    is_edge = re.fullmatch(r"(start|onset|first|from|end|stop) epoch", column.words)
    return is_edge is not None or column.role == "last"


def _counts_rows(column: Column) -> bool:
    return len(column.numbers) > 1 and bool(np.median(np.diff(column.numbers)) == 1)


def _adds_nothing(column: Column, epoch: float) -> bool:
    """Tell an "offset" that is all 0, or holds the onsets of whole epochs."""
    numbers = column.numbers
    return not any(numbers) or np.array_equal(numbers, epoch * np.arange(len(numbers)))


def _lists_changes(stages: Column) -> bool:
    """Tell whether each row has a new stage, as no scoring of every epoch has."""
    repeats = any(a == b for a, b in pairwise(stages.cells))
    return len(stages.cells) >= _ROWS_TO_REPEAT and not repeats


def _is_monotonic(numbers: Any) -> bool:
    """Tell whether numbers run like the times of a table, forwards or backwards."""
    return len(numbers) < 2 or rises(numbers) or rises(numbers[::-1])


def _cannot_be_lengths(numbers: Any) -> bool:
    """Tell whether numbers rise in too many rows for that to be chance."""
    return len(numbers) >= _TOO_MANY_TO_RISE and bool(np.all(np.diff(numbers) > 0))


def _unit(column: Column, epoch: float) -> float | None:
    """Return the seconds of the unit that a column's name states, if any."""
    if _numbers_epochs(column):
        return epoch
    for pattern, seconds in (_UNITS | {"epochs": epoch}).items():
        if re.search(rf"\b({pattern})\b", column.words):
            return seconds
    return None


def _parser(
    column: Column, epoch: float, blank: float | None = None
) -> Callable[[str], float | None]:
    """Return a function from one of a column's cells to its seconds."""
    unit, kind = _unit(column, epoch) or 1, column.kind

    def parse(cell: str) -> float | None:
        if clock := to_clock(cell):
            return clock.time if kind == "clock" else None
        if (number := to_number(cell)) is not None:
            # A cell's own unit, as in "30 s", overrules that of its column.
            return number if cell.endswith(("s", "sec")) else number * unit
        return blank if read_label(cell).is_blank else None

    return parse
