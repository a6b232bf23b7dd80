"""What the command says of a night: as lines to print, and as a row of the summary."""

import datetime
import math
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._agreement import accuracy, count_pairs, kappa
from .._epochs import EPOCH, STAGE_NAMES, UNSCORED, WAKE
from .._lights import Lights
from .._montage.roles import ROLES
from .._statistics import sleep_statistics, supported_statistics

_STATISTICS = list(sleep_statistics([0]))
# These would describe the recording and not the night, were the lights not known.
_NEED_OFF = ["sleep_latency"]
_NEED_BOTH = ["time_in_bed", "sleep_efficiency", "percent_W"]
# A loose electrode can give so many that the statistics would be lost among them.
_MOST_CORRECTIONS = 12
_PRINTED = [
    ("Time in bed", "time_in_bed", "{:.1f} min"),
    ("Total sleep time", "total_sleep_time", "{:.1f} min"),
    ("Sleep efficiency", "sleep_efficiency", "{:.1f}%"),
    ("Sleep latency", "sleep_latency", "{:.1f} min"),
    ("REM latency", "rem_latency", "{:.1f} min"),
    ("Wake after onset", "waso", "{:.1f} min"),
]


def summary_columns(with_scorings: bool) -> list[str]:
    """Return the summary's columns, which do not depend on how the nights went."""
    columns = ["file", "error", "start", "lights_off", "lights_on", *_STATISTICS]
    if with_scorings:
        columns += ["scoring", "epochs_compared", "accuracy", "kappa"]
        columns += [f"scored_{name}" for name in _STATISTICS]
    columns += ["channels", "corrections", "warnings"]
    # The counts come last, since a program may read the other columns by position.
    return sorted(columns, key=lambda name: name.endswith("n_awakenings"))


def summary_rows(night: Bunch, scored: np.ndarray | None) -> list[dict[str, Any]]:
    """Return a row for each pair of lights, with a list of its own warnings."""
    shared = {
        "start": night.start and night.start.isoformat(),
        "channels": " + ".join(dict.fromkeys(filter(None, night.channels))),
        "corrections": " ".join(correction.message for correction in night.corrections),
    }
    pairs = night.lights_by_night or [None]
    # Each night is compared with its scoring up to the middle of the day.
    noons = [int((one[1] + next_[0]) / 2 / EPOCH) for one, next_ in pairwise(pairs)]
    rows = []
    for lights, (first, last) in zip(pairs, pairwise([0, *noons, None]), strict=True):
        statistics, reasons = _statistics(night.stages, lights)
        off, on = lights or (None, None)
        row = {**shared, **statistics, "lights_off": off, "lights_on": on}
        if scored is not None:
            own = np.full(len(scored), UNSCORED)
            own[first:last] = night.stages[first:last]
            statistics, more = _statistics(scored, lights, own)
            row |= _agreement(count_pairs(scored, own))
            row |= {f"scored_{name}": value for name, value in statistics.items()}
            reasons += [f"In the scoring: {reason}" for reason in more]
        rows.append(row | {"warnings": reasons})
    return rows


def describe_night(night: Bunch, rows: list[dict[str, Any]]) -> list[str]:
    """Return lines that give the channels, the corrections and the statistics."""
    lines = [
        (
            role[0].upper() + role[1:],
            f"{name}, usable in {usable.mean():.1%} of epochs" if name else "none",
        )
        for role, name, usable in zip(
            ROLES, night.channels, night.usable.T, strict=True
        )
    ]
    messages = [correction.message for correction in night.corrections]
    if (n_more := len(messages) - _MOST_CORRECTIONS) > 1:
        messages[_MOST_CORRECTIONS:] = [f"and {n_more} more, which --summary lists"]
    lines += [("Correction", message) for message in messages]
    for row in rows:
        lights = row["lights_off"], row["lights_on"]
        lines.append(("Lights", _describe_lights(lights, night.start)))
        lines += _describe_statistics(row)
    slept = np.sum(night.stages > WAKE) * EPOCH / 60
    if round(outside := slept - sum(row["total_sleep_time"] for row in rows), 1) > 0:
        lines.append(("Not counted", f"{outside:.1f} min of sleep with the lights on"))
    return [f"{title:18}{text}" for title, text in lines]


def _describe_statistics(row: dict[str, Any]) -> list[tuple[str, str]]:
    lines = [
        (title, form.format(row[name]))
        for title, name, form in _PRINTED
        if not math.isnan(row[name])
    ]
    if not math.isnan(row["total_sleep_time"]):
        names = [*STAGE_NAMES, "unstaged"] if row["minutes_unstaged"] else STAGE_NAMES
        each = [f"{name} {row[f'minutes_{name}']:.1f}" for name in names]
        lines.append(("Minutes by stage", ", ".join(each)))
    return lines


def describe_agreement(counts: np.ndarray) -> list[str]:
    """Return lines that give accuracy, kappa and their confusion matrix."""
    value = float(kappa(counts))
    rows = [["", *STAGE_NAMES]]
    rows += [[name, *row] for name, row in zip(STAGE_NAMES, counts, strict=True)]
    width = max(6, len(str(counts.max())) + 1)
    return [
        f"Accuracy          {accuracy(counts):.1%} of {counts.sum()} scored epochs",
        f"Cohen's kappa     {'undefined' if math.isnan(value) else f'{value:.3f}'}",
        "Confusion matrix  (rows scored, columns predicted)",
        *("".join(f"{cell:>{width}}" for cell in row) for row in rows),
    ]


def _agreement(counts: np.ndarray) -> dict[str, float]:
    if not counts.any():
        return {"epochs_compared": 0}
    scores = {"accuracy": float(accuracy(counts)), "kappa": float(kappa(counts))}
    return {"epochs_compared": int(counts.sum()), **scores}


def _statistics(
    stages: np.ndarray, lights: Lights | None, predicted: np.ndarray | None = None
) -> tuple[dict[str, float], list[str]]:
    """Return the supported statistics, less those that unknown lights would falsify."""
    off, on = lights or (None, None)
    unknown = _NEED_OFF + _NEED_BOTH if off is None else _NEED_BOTH * (on is None)
    statistics, reasons = supported_statistics(stages, lights, predicted=predicted)
    return statistics | dict.fromkeys(unknown, math.nan), reasons


def _describe_lights(lights: Lights, start: datetime.datetime | None) -> str:
    def when(seconds: float | None) -> str:
        if seconds is None:
            return "not marked"
        if start is None:
            return f"at {seconds:g} s"
        return f"at {start + datetime.timedelta(seconds=seconds):%H:%M:%S}"

    if lights == (None, None):
        return "not known, so no efficiency or latency; pass --lights OFF ON"
    text = "off {}, on {}".format(*map(when, lights))
    return f"{text}; pass --lights OFF ON" if None in lights else text
