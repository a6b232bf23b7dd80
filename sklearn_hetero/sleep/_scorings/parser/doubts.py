"""Tables whose numbers do not behave as their names suggest.

Each check refuses, and says what to call the column. None guesses.
"""

from itertools import pairwise
from typing import Any

import numpy as np

from ..._epochs import SLACK
from .columns import Column, is_monotonic

# So many lengths rise from row to row by chance in one table of 720.
_TOO_MANY_TO_RISE = 6
# A scoring of each epoch repeats a stage within this many rows.
_ROWS_TO_REPEAT = 5


def lists_changes(stages: Column) -> bool:
    """Tell whether each row has a new stage, as no scoring of every epoch has."""
    repeats = any(a == b for a, b in pairwise(stages.cells))
    return len(stages.cells) >= _ROWS_TO_REPEAT and not repeats


def cannot_be_lengths(numbers: Any) -> bool:
    """Tell whether numbers rise in too many rows for that to be chance."""
    return len(numbers) >= _TOO_MANY_TO_RISE and bool(np.all(np.diff(numbers) > 0))


def check_onsets(column: Column, onsets: np.ndarray, name: str) -> None:
    """Refuse a vague "time" or "epoch" that is out of order and on no even grid."""
    steps = np.diff(np.sort(onsets)).round(2)
    is_grid = (
        len(steps) and 2 * np.sum(steps == steps.min()) > len(steps) and steps.all()
    )
    if column.role != "start" and not is_grid and not is_monotonic(onsets):
        raise unnamed(column, name, "They do not rise, as onsets would. ")


def check_not_ends(
    column: Column, times: np.ndarray, lengths: np.ndarray, name: str
) -> None:
    """Refuse vague times that begin one row's length after 0, just as ends would."""
    if column.role == "start" or len(distinct := np.unique(times)) < 2:
        return
    length = lengths[times.argmin()] or np.diff(distinct).min()
    if abs(distinct[0] - length) < SLACK:
        cause = "They begin one stage after 0, so they may be onsets or ends. "
        raise unnamed(column, name, cause)


def check_lengths(column: Column, lengths: np.ndarray, name: str) -> None:
    """Refuse lengths that only grow: some programs call a stage's end its duration."""
    if cannot_be_lengths(lengths):
        raise unnamed(column, name, "They rise in every row, as ends would. ")


def check_rows_are_epochs(stages: Column, others: list[Column], name: str) -> None:
    """Refuse to pass over numbers, if the rows look like stretches and not epochs."""
    if not lists_changes(stages):
        return
    for column in others:
        if column.role in ("start", "time", "end", "duration") and not column.kinds:
            raise ValueError(
                f"{name} has a row for each change of stage, but its column "
                f"{column.name!r} is empty. Fill it in."
            )
        # Neither a subject's number nor a probability varies so much.
        if column.kind == "number" and not column.role and np.ptp(column.numbers) > 1:
            cause = "No stage repeats, so the rows seem not to be epochs. "
            raise unnamed(column, name, cause)


def unnamed(column: Column, name: str, cause: str = "") -> ValueError:
    return ValueError(
        f"{name} does not say what the numbers in its column "
        f"{column.name or column.position!r} are. {cause}Call it 'onset', 'end', "
        "'duration' or 'epoch' in a header, with any unit but seconds as in "
        "'duration (min)' or 'duration (epochs)'."
    )
