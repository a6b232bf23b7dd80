"""A staged night as a table, as a summary and as a figure."""

import csv
from pathlib import Path

import numpy as np
from sklearn.metrics import confusion_matrix
from sklearn.utils import Bunch

from ..._utils.optional import import_optional
from ...plotting import HypnogramDisplay
from .._epochs import EPOCH, N1, N2, N3, REM, WAKE
from .._montage.roles import ROLES

_TOP_TO_BOTTOM = [WAKE, REM, N1, N2, N3]
_COLORS = ["#e69f00", "#b7dff5", "#56a4d9", "#1b4a80", "#cc79a7"]


def write_table(night: Bunch, path: Path) -> None:
    """Write one line per epoch. One without a usable channel has the stage "?"."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        columns = [f"p_{name}" for name in night.stage_names]
        writer.writerow(["onset", "stage", *columns, "channels"])
        for onset, stage, probabilities, usable in zip(
            night.onset, night.stages, night.probabilities, night.usable, strict=True
        ):
            shares = [f"{p:.4f}" if stage >= 0 else "" for p in probabilities]
            used = dict.fromkeys(night.channels[i] for i in np.flatnonzero(usable))
            name = night.stage_names[stage] if stage >= 0 else "?"
            writer.writerow([f"{onset:.0f}", name, *shares, " + ".join(used)])


def summarise(night: Bunch) -> list[str]:
    """Return lines that give the channels and the usual statistics of sleep."""
    lines = [
        f"{role[0].upper() + role[1:]:18}"
        + (f"{name}, usable in {usable.mean():.1%} of epochs" if name else "none")
        for role, name, usable in zip(
            ROLES, night.channels, night.usable.T, strict=True
        )
    ]
    minutes = EPOCH / 60
    unstaged, *in_stage = minutes * np.bincount(night.stages + 1, minlength=6)
    asleep = np.flatnonzero(night.stages > WAKE)
    staged, sleep = sum(in_stage), minutes * len(asleep)
    latency = f"{minutes * asleep[0]:.1f} min" if len(asleep) else "no sleep"
    each = [f"{n} {m:.1f}" for n, m in zip(night.stage_names, in_stage, strict=True)]
    each += [f"unstaged {unstaged:.1f}"] if unstaged else []
    return [
        *lines,
        f"Total sleep time  {sleep:.1f} min",
        f"Sleep efficiency  {sleep / staged:.1%} of the {staged:.1f} min staged",
        f"Sleep latency     {latency}",
        f"Minutes by stage  {', '.join(each)}",
    ]


def compare(night: Bunch, scored: np.ndarray) -> list[str]:
    """Return lines that give the agreement with a scoring, which has -1 for none."""
    both = (scored >= 0) & (night.stages >= 0)
    if not both.any():
        raise ValueError(
            "No epoch is both scored and staged. Is the scoring that of this night?"
        )
    names = night.stage_names
    counts = confusion_matrix(
        scored[both], night.stages[both], labels=range(len(names))
    )
    shares = counts / counts.sum()
    accuracy, chance = np.trace(shares), shares.sum(axis=0) @ shares.sum(axis=1)
    kappa = f"{(accuracy - chance) / (1 - chance):.3f}" if chance < 1 else "undefined"
    rows = [["", *names], *([n, *row] for n, row in zip(names, counts, strict=True))]
    return [
        f"Accuracy          {accuracy:.1%} of {both.sum()} scored epochs",
        f"Cohen's kappa     {kappa}",
        "Confusion matrix  (rows scored, columns predicted)",
        *("".join(f"{cell:>6}" for cell in row) for row in rows),
    ]


def draw(night: Bunch, scored: np.ndarray | None, title: str, path: Path) -> None:
    """Save the hypnogram, above the probabilities and when each channel was usable."""
    # Without pyplot there is no window to open, and no figure left behind.
    figure = import_optional("matplotlib.figure", extra="plot").Figure(
        figsize=(11, 5.5), layout="constrained"
    )
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[3, 2, 1])
    labels = [night.stage_names[stage] for stage in _TOP_TO_BOTTOM]
    # Each line has gaps of its own.
    for y, is_scoring in [(scored, True), (night.stages, False)]:
        if y is not None:
            HypnogramDisplay.from_predictions(
                *((y[y >= 0], None) if is_scoring else (None, y[y >= 0])),
                onset=night.onset[y >= 0],
                labels=_TOP_TO_BOTTOM,
                display_labels=labels,
                ax=top,
            )
    top.set_title(title, parse_math=False)
    top.set_xlabel("")

    hours = np.append(night.onset, night.onset[-1] + EPOCH) / 3600
    shares = np.nan_to_num(np.vstack([night.probabilities, night.probabilities[-1]]))
    middle.stackplot(
        hours, shares.T, labels=night.stage_names, colors=_COLORS, step="post", lw=0
    )
    middle.set(ylabel="Probability", ylim=(0, 1))
    middle.legend(
        loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, reverse=True
    )

    for row, usable in enumerate(night.usable.T):
        heights = row + 0.7 * usable - 0.35
        bottom.stairs(heights, hours, baseline=row - 0.35, fill=True, color="0.45")
    names = [
        f"{role}: {name or 'none'}"
        for role, name in zip(ROLES, night.channels, strict=True)
    ]
    bottom.set_yticks(range(len(names)), names, parse_math=False)
    bottom.set(xlabel="Time (h)", xlim=(0, hours[-1]), ylim=(len(names) - 0.5, -0.5))
    bottom.set_title("Usable channels", fontsize="medium")
    figure.savefig(path, dpi=110)
