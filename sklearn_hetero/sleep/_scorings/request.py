"""What is asked of a scoring, what comes back, and how large it may be."""

import datetime
from collections.abc import Sequence
from typing import NamedTuple

from .._recordings.annotations import Annotation
from .._recordings.header import Header
from .bouts import Bout

MAX_BYTES = 10_000_000
MAX_ENTRIES = 200_000
MAX_DAYS = 31


class Request(NamedTuple):
    """The caller's options, and what to call the scoring in a message."""

    name: str
    labels: dict[str, str]
    column: str | int | None
    epoch: float


class Start(NamedTuple):
    """The clock time of a scoring's second 0."""

    time: float  # in seconds after midnight
    dates: tuple[datetime.date, ...]  # none if not given; two for "01/02/2024"
    is_utc: bool = False  # as MNE holds it, and not on the recording's own clock


class Scoring(NamedTuple):
    """Stretches of one stage in time order, the unscored ones too."""

    bouts: list[Bout]
    start: Start | None = None
    is_timed: bool = True  # and not just one stage after another
    header: Header | None = None  # of an EDF file
    first_record: float = 0.0  # seconds from that header's start to its first record
    annotations: Sequence[Annotation] = ()  # all its entries, on the bouts' clock


def check_count(count: int, request: Request) -> None:
    """Refuse more lines, rows or annotations than any scoring has."""
    if count > MAX_ENTRIES:
        raise ValueError(
            f"{request.name} has more than {MAX_ENTRIES:,} entries, the limit for a "
            "scoring. Give one stage an epoch, not one a sample, and one recording."
        )
