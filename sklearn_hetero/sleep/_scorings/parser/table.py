"""A table of stages, with whatever it gives of their times."""

import re
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..._epochs import DAY, SLACK
from ..._recordings.annotations import Annotation
from ..request import Request, Scoring, Start
from ..stage_names import plain, read_label
from . import doubts
from .cells import timeline, to_clock, to_number
from .columns import Column, Row, choose_stages, is_monotonic, rises, split_table
from .entries import from_events, from_sequence
from .titles import stated_epoch, with_stated_start

_T = TypeVar("_T")

_UNITS = {
    r"ms|msecs?|millis\w*": 1e-3,
    r"s|secs?|second\w*": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
}


def read_table(
    rows: list[Row], request: Request, names: list[str] | None = None
) -> Scoring:
    """Read rows of cells. Unless `names` gives it, the header is looked for."""
    rows = [row for row in rows if row.cells]
    if not rows:
        return Scoring([])
    titles, rows, columns = split_table(rows, request, names)
    if not rows:
        return Scoring([])
    facts = [" ".join(row.cells) for row in titles]
    request = stated_epoch(facts, request)
    stages = choose_stages(columns, request)
    table = _Table(rows, [c for c in columns if c is not stages], stages, request)
    return with_stated_start(table.read(has_lines=names is None), facts, request.name)


def _numbers_epochs(column: Column) -> bool:
    """Tell "start epoch", an epoch's number, from "epoch start", its time."""
    return re.fullmatch(r"(start|onset|end|stop) epoch", column.words) is not None


class _Table:
    """The rows of a table, once its column of stages is known."""

    def __init__(
        self, rows: list[Row], others: list[Column], stages: Column, request: Request
    ) -> None:
        self.rows, self.request = rows, request
        self.stages, self.others = stages, others
        self.kept = list(range(len(rows)))
        meanings = {
            text: read_label(request.labels.get(plain(text), text))
            for text in set(stages.cells)
        }
        self.is_stage = [
            meanings[text].stage is not None or meanings[text].is_number
            for text in stages.cells
        ]
        self.others = [self._settled(c) if c.role == "unit" else c for c in others]

    def _settled(self, column: Column) -> Column:
        """Take a column named by a unit alone for times, or else for lengths."""
        as_times = "epoch" if "epochs" in column.words else "time"
        if column.kind != "number":
            return column._replace(role=as_times)
        is_times = is_monotonic(column.numbers) and (
            len(column.numbers) > 1 or not column.numbers[0]
        )
        # Beside other times, it must keep step with them. A few lengths may well rise.
        clock = self._find("clock", "start", "time", "")
        if other := clock or self._find("number", "start"):
            theirs, own = (
                np.array([*map(self._parser(c), c.cells)], dtype=float)
                for c in (other, column)
            )
            lags = (theirs - own)[~np.isnan(theirs - own)]
            # The nearest way round the clock, and within the rounding of the unit.
            drifts = (lags - lags[:1] + DAY / 2) % DAY - DAY / 2
            is_times &= not np.any(np.abs(drifts) > (self._unit(column) or 1) / 2 + 1)
        otherwise = "" if doubts.cannot_be_lengths(column.numbers) else "duration"
        return column._replace(role=as_times if is_times else otherwise)

    def read(self, has_lines: bool) -> Scoring:
        clock = self._find("clock", "start", "time", "epoch", "")
        onset = self._find("number", "start", "time")
        count = self._find("number", "epoch")
        if onset and _numbers_epochs(onset):
            onset, count = None, onset
        if not (clock or onset or count):
            onset = self._unnamed_onsets()
            if onset and self._counts_epochs(onset):
                onset, count = None, onset
        timing = onset or clock or count
        if timing is None:
            return self._without_onsets(has_lines)
        # A row without a time is a footer, or the header once more.
        parse = to_clock if timing is clock else to_number
        self.kept = [
            i
            for i in self.kept
            if self.is_stage[i] or parse(timing.cells[i]) is not None
        ]
        onsets, start = self._onsets(onset, clock, count)
        durations = self._durations(timing, onsets)
        if timing is not clock and not durations.any():
            of_stages = onsets[np.take(self.is_stage, self.kept)]
            doubts.check_onsets(timing, of_stages, self.request.name)
        if timing is onset and not clock:
            of_stages = np.take(self.is_stage, self.kept)
            doubts.check_not_ends(
                timing, onsets[of_stages], durations[of_stages], self.request.name
            )
        if timing is count and not durations.any():
            # Numbers that skip are unscored epochs, unless the rows are the changes.
            if self._counts_epochs(timing) or not doubts.lists_changes(self.stages):
                durations += self.request.epoch
        elif timing is count and np.ptp(durations) == 0 and self._counts_epochs(timing):
            onsets *= durations[0] / self.request.epoch  # the table's own epochs
        events = self._events(onsets, durations)
        has_unit = timing is not onset or self._unit(timing) is not None
        bouts = from_events(events, self.request, has_unit=has_unit)
        if bouts and start and timing is clock:
            zero = bouts[0].start
            bouts = [bout.shifted(-zero) for bout in bouts]
            events = [event._replace(onset=event.onset - zero) for event in events]
            start = start._replace(time=start.time + zero)
        return Scoring(bouts, start, annotations=events)

    def _events(self, onsets: np.ndarray, durations: np.ndarray) -> list[Annotation]:
        texts = [self.stages.cells[i] for i in self.kept]
        return list(map(Annotation, onsets.tolist(), durations.tolist(), texts))

    def _onsets(
        self, onset: Column | None, clock: Column | None, count: Column | None
    ) -> tuple[np.ndarray, Start | None]:
        if clock and not onset:
            if re.search("elapsed|relative", clock.words):
                return self._seconds(clock), None
            times, start = timeline(self._cells(clock, to_clock), self.request.name)
            return times.round(6), start
        if onset:
            onsets = self._seconds(onset)
            first = clock and to_clock(clock.cells[self.kept[0]])
            if not first:
                return onsets, None
            start = timeline([first], self.request.name)[1]
            return onsets, start._replace(time=start.time - onsets[0])
        assert count is not None
        numbers = np.array(self._cells(count, to_number))
        # Programs for scoring count from 1, unless the table shows otherwise.
        return (numbers - min(numbers.min(), 1)) * self.request.epoch, None

    def _durations(self, timing: Column, onsets: np.ndarray) -> np.ndarray:
        """Return the length of each row, or 0 where the table gives none."""
        length = self._find("number", "duration") or self._find("clock", "duration")
        if length:
            durations = self._seconds(length, blank=0)
        elif end := self._find(timing.kind, "end") or self._unnamed_ends(timing):
            durations = self._seconds(end, blank=np.nan) - self._seconds(timing)
            if timing.kind == "clock":
                durations %= DAY
            elif _numbers_epochs(end):  # the last epoch belongs to the stretch
                durations += self.request.epoch
        elif length := self._unnamed_durations(timing, onsets):
            durations = self._seconds(length, blank=0)
        else:
            durations = np.zeros(len(onsets))
        for i, duration in zip(self.kept, durations, strict=True):
            if duration < 0 and self.is_stage[i]:
                raise ValueError(
                    f"{self.request.name} has a stage that ends before it starts, in "
                    f"row {self.rows[i].line}. Correct its times."
                )
        return np.nan_to_num(durations).clip(min=0).round(6)

    def _without_onsets(self, has_lines: bool) -> Scoring:
        """Read rows that follow each other, by their lengths or ends or as epochs."""
        name = self.request.name
        end = self._find("number", "end")
        if self._find("clock", "end"):
            raise ValueError(
                f"{name} says when each stage ends, but not when the first begins. "
                "Add a column 'start'."
            )
        for column in self.others:
            is_time = column.role in ("start", "time") or "sample" in column.words
            if is_time or re.search(r"\d:\d\d", column.cells[-1]):
                # To ignore times that cannot be read would close the gaps.
                self._cells(column, lambda cell: None if cell else 0)
        if timing := self._find("number", "duration"):
            durations = self._seconds(timing)
            doubts.check_lengths(timing, durations, name)
            ends = np.cumsum(durations)
        elif end and not self._counts_from_zero(end):
            timing, ends = end, self._seconds(end)
            durations = self._lengths_up_to(end, ends)
        else:
            doubts.check_rows_are_epochs(self.stages, self.others, name)
            lines = [row.line for row in self.rows] if has_lines else None
            bouts = from_sequence(self.stages.cells, self.request, lines)
            return Scoring(bouts, is_timed=False)
        events = self._events(ends - durations, durations)
        has_unit = self._unit(timing) is not None
        bouts = from_events(events, self.request, has_unit=has_unit)
        return Scoring(bouts, is_timed=False)

    def _counts_from_zero(self, column: Column) -> bool:
        """Tell an "offset" that adds nothing: all 0, or the onsets of whole epochs."""
        numbers = column.numbers
        onsets = self.request.epoch * np.arange(len(numbers))
        return not any(numbers) or np.array_equal(numbers, onsets)

    def _lengths_up_to(self, column: Column, ends: np.ndarray) -> np.ndarray:
        """Return the lengths of stages that each begin where the one before ends."""
        lengths = np.diff(ends, prepend=0)
        # An "offset" is an end to some, and an onset to others.
        if "offset" in column.words or np.any(lengths <= 0):
            raise doubts.unnamed(column, self.request.name)
        if len(lengths) > 2 and np.ptp(lengths[1:]) < SLACK:  # a row for each epoch
            lengths[0] = min(lengths[:2])
        return lengths

    def _find(self, kind: str, *roles: str) -> Column | None:
        """Return the first column of a kind with one of the roles, in their order."""
        for role in roles:
            for column in self.others:
                if (column.kind, column.role) == (kind, role):
                    return column
        return None

    def _unnamed(self, kind: str) -> list[Column]:
        return [c for c in self.others if c.kind == kind and not c.role]

    def _unnamed_onsets(self) -> Column | None:
        rising = [column for column in self._unnamed("number") if rises(column)]
        times = [column for column in rising if not self._counts_epochs(column)]
        for column in times[:1]:
            # From 0 on they are onsets. Otherwise they may as well be the ends.
            steps = set(np.diff([to_number(cell) or 0 for cell in column.cells]))
            has_lengths = len(self._unnamed("number")) > 1
            if to_number(column.cells[0]) and len(steps) > 2 and not has_lengths:
                raise doubts.unnamed(column, self.request.name)
        return next(iter(times + rising), None)

    def _counts_epochs(self, column: Column) -> bool:
        numbers = column.numbers
        return len(numbers) > 1 and bool(np.median(np.diff(numbers)) == 1)

    def _unnamed_ends(self, timing: Column) -> Column | None:
        """Return a column of times, at which mostly another row starts."""
        starts = set(timing.cells)
        for column in self._unnamed(timing.kind):
            ends = set(column.cells)
            is_time = timing.kind == "clock" or rises(column)
            meets = 2 * len(ends & starts) >= len(ends)
            if column.position > timing.position and is_time and meets:
                return column
        return None

    def _unnamed_durations(self, timing: Column, onsets: np.ndarray) -> Column | None:
        """Return a column of lengths, by which one row ends where another starts."""
        is_stage = np.take(self.is_stage, self.kept)
        for column in self._unnamed("number"):
            lengths = np.array([to_number(column.cells[i]) or 0 for i in self.kept])
            meets = np.isin((onsets + lengths).round(1), onsets.round(1))
            count = np.sum(meets & is_stage & (lengths >= 0.5))
            if column is not timing and 2 * count >= max(is_stage.sum() - 1, 1):
                return column
        return None

    def _unit(self, column: Column) -> float | None:
        units = _UNITS | {"epochs": self.request.epoch}
        if _numbers_epochs(column):
            return self.request.epoch
        words = column.words.split()
        found = [s for key, s in units.items() for w in words if re.fullmatch(key, w)]
        return found[0] if found else None

    def _seconds(self, column: Column, blank: float | None = None) -> np.ndarray:
        parse = self._parser(column, blank)
        return np.array(self._cells(column, parse, otherwise=blank), dtype=float)

    def _parser(
        self, column: Column, blank: float | None = None
    ) -> Callable[[str], float | None]:
        """Return a function from one of a column's cells to its seconds."""
        unit, kind = self._unit(column) or 1, column.kind

        def parse(cell: str) -> float | None:
            if clock := to_clock(cell):
                return clock.time if kind == "clock" else None
            if (number := to_number(cell)) is not None:
                # A cell's own unit, as in "30 s", overrules that of its column.
                return number if cell.endswith(("s", "sec")) else number * unit
            return blank if read_label(cell).is_blank else None

        return parse

    def _cells(
        self,
        column: Column,
        parse: Callable[[str], _T | None],
        otherwise: _T | None = None,
    ) -> list[_T]:
        """Parse a column. Only in a row that is no stage may `otherwise` stand in."""
        values = []
        for i in self.kept:
            value = parse(column.cells[i])
            if value is None and not self.is_stage[i]:
                value = otherwise
            if value is None:
                raise ValueError(
                    f"{self.request.name} has the unreadable time "
                    f"{column.cells[i][:40]!r} in row {self.rows[i].line}, column "
                    f"{column.name or column.position!r}. Write seconds in a column "
                    "'onset', or clock times with their seconds, as in 22:30:00."
                )
            values.append(value)
        return values
