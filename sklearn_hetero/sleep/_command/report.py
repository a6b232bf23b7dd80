"""What the command says of a night: as lines to print, and as a row of the summary."""

import datetime
import math
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._epochs import STAGE_NAMES
from .._lights import Lights
from .._montage.roles import ROLES
from .._statistics import sleep_statistics
from .agreement import accuracy, count_pairs, kappa

_STATISTICS = list(sleep_statistics([0]))
# These would describe the recording and not the night, were the lights not known.
_NEED_OFF = ["sleep_latency"]
_NEED_BOTH = ["time_in_bed", "sleep_efficiency", "percent_W"]
# A loose electrode can give so many that the statistics would be lost among them.
_MOST_CORRECTIONS = 12


def summary_columns(with_scorings: bool) -> list[str]:
    """Return the summary's columns, which do not depend on how the nights went."""
    columns = ["file", "error", "start", "lights_off", "lights_on", *_STATISTICS]
    if with_scorings:
        columns += ["scoring", "epochs_compared", "accuracy", "kappa"]
        columns += [f"scored_{name}" for name in _STATISTICS]
    return [*columns, "channels", "corrections", "warnings"]


def summary_row(night: Bunch, scored: np.ndarray | None) -> dict[str, Any]:
    """Return the cells of the summary that come from a staged night."""
    off, on = night.lights or (None, None)
    row = {
        "start": night.start and night.start.isoformat(),
        "lights_off": off,
        "lights_on": on,
        **_statistics(night.stages, night.lights),
        "channels": " + ".join(dict.fromkeys(filter(None, night.channels))),
        "corrections": " ".join(correction.message for correction in night.corrections),
    }
    if scored is not None:
        counts = count_pairs(scored, night.stages)
        row["epochs_compared"] = int(counts.sum())
        row |= {"accuracy": float(accuracy(counts)), "kappa": float(kappa(counts))}
        row |= {f"scored_{k}": v for k, v in _statistics(scored, night.lights).items()}
    return row


def describe_night(night: Bunch) -> list[str]:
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
    lines.append(("Lights", _describe_lights(night)))
    found = _statistics(night.stages, night.lights)
    for title, name, unit in [
        ("Time in bed", "time_in_bed", " min"),
        ("Total sleep time", "total_sleep_time", " min"),
        ("Sleep efficiency", "sleep_efficiency", "%"),
        ("Sleep latency", "sleep_latency", " min"),
        ("REM latency", "rem_latency", " min"),
        ("Wake after onset", "waso", " min"),
    ]:
        if not math.isnan(found[name]):
            lines.append((title, f"{found[name]:.1f}{unit}"))
    names = [*STAGE_NAMES, "unstaged"] if found["minutes_unstaged"] else STAGE_NAMES
    each = [f"{name} {found[f'minutes_{name}']:.1f}" for name in names]
    lines.append(("Minutes by stage", ", ".join(each)))
    outside = (
        sleep_statistics(night.stages)["total_sleep_time"] - found["total_sleep_time"]
    )
    if round(outside, 1):
        lines.append(("Not counted", f"{outside:.1f} min of sleep with the lights on"))
    return [f"{title:18}{text}" for title, text in lines]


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


def _statistics(stages: np.ndarray, lights: Lights | None) -> dict[str, float]:
    """Return the statistics, with NaN for those that unknown lights would falsify."""
    off, on = lights or (None, None)
    unknown = _NEED_OFF + _NEED_BOTH if off is None else _NEED_BOTH * (on is None)
    return sleep_statistics(stages, lights=lights) | dict.fromkeys(unknown, math.nan)


def _describe_lights(night: Bunch) -> str:
    def when(seconds: float | None) -> str:
        if seconds is None:
            return "not marked"
        if night.start is None:
            return f"at {seconds:g} s"
        return f"at {night.start + datetime.timedelta(seconds=seconds):%H:%M:%S}"

    if night.lights is None:
        return "not known, so no efficiency or latency; pass --lights OFF ON"
    text = "off {}, on {}".format(*map(when, night.lights))
    return f"{text}; pass --lights OFF ON" if None in night.lights else text
