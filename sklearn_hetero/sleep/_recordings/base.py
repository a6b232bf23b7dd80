"""The one interface behind which staging and scorings see any recording."""

import datetime
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .annotations import Annotation
from .header import HIDDEN_DATE, Signal, decode

# An impedance or an oximeter may bear an electrode's name, as "O2" does.
_NO_VOLTAGE = re.compile("ohm|ω|%|bpm|hg|h2o|bar|pa|/|°|deg|db|lux", re.IGNORECASE)
# What some exports put around an electrode's name: a device, or the unit.
_DECORATION = re.compile(r"^(psg|exg|raw|cs)[\W_]+|[\W_]+[uµμm]v\W*$", re.IGNORECASE)
# MNE's mark of a bad stretch, which BrainVision's files keep as "Comment/BAD_x". The
# underscore tells it from a technician's note such as "Bad SpO2".
BAD_MARK = re.compile(r"([^/]*/)?bad_", re.IGNORECASE)


class Recording(NamedTuple):
    """The signals of a night, each at its own rate, and when they were recorded."""

    name: str
    duration: float  # in seconds, pauses included
    labels: list[str]
    # Each label as the search for electrodes should read it; "" to pass it over.
    meanings: list[str]
    rates: list[float]
    # From (signal, start, stop) to a new array in µV, with NaN for what is missing.
    read: Callable[[int, int, int], np.ndarray]
    annotations: Sequence[Annotation] = ()  # in seconds from the first sample
    path: Path | None = None
    patient: str = ""
    # The start that the file states, and the seconds from then to the first sample.
    date: datetime.date | None = None
    time: float | None = None  # in seconds after midnight
    first_sample: float = 0.0
    utc_offset: datetime.timedelta = datetime.timedelta()  # of that clock from MNE's

    @property
    def start(self) -> datetime.datetime | None:
        """The clock time of the first sample. Midnight without a date is a blank."""
        if self.time is None or not (self.date or self.time):
            return None
        midnight = datetime.datetime.combine(self.date or HIDDEN_DATE, datetime.time())
        return midnight + datetime.timedelta(seconds=self.time + self.first_sample)


def may_be_voltage(signal: Signal) -> bool:
    """Tell whether a signal of an EDF file can be an electrode's."""
    return signal.is_calibrated and not _NO_VOLTAGE.search(decode(signal.unit))


def undecorated(label: str) -> str:
    """Return a label without the device before it or the unit after it."""
    return _DECORATION.sub("", label)


def blank(samples: np.ndarray, start: int, rate: float, spans: np.ndarray) -> None:
    """Write NaN over the samples, from number `start` on, within spans of seconds."""
    edges = (np.rint(spans * rate) - start).clip(0, len(samples)).astype(int)
    for first, last in edges[edges[:, 0] < edges[:, 1]]:
        samples[first:last] = np.nan
