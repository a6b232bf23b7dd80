"""The repairs of a night's band powers in their order, and how any fault is told."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from sklearn.utils import Bunch

from .._epochs import EPOCH, runs
from .gain import LEAST_LEAP, find_steps, remove_steps
from .model import sleep_seen
from .noise import find_noise, lost_contact, remove_noise

# How each kind of fault is told, after the channel's name.
_MESSAGES = {
    "gaps": "had short gaps {when}, which were interpolated.",
    "heartbeat": "held a heartbeat {when}, which was subtracted.",
    "lost contact": "held only steady noise {when}, as from lost contact, and was set "
    "aside.",
    "no signal": "was missing, flat, clipped or only hum and hiss {when}, and was set "
    "aside.",
    "noise": "had a step up in noise {when}, which was taken out as far as possible.",
    "step": "had a step in gain, to about {detail} times the one before, {when}, which "
    "was taken out.",
    "sweat": "had slow swings, as from sweat, {when}, which were taken out.",
    "switch": "did not work {when}, so {detail} was used.",
    "passed over": "failed too often {when}, so {detail} became the main channel.",
}
# Noise is often broken by epochs that are dead outright, but is reported as one.
_LONGEST_BREAK = 5

# In epochs. A step in wake is placed no more exactly than this.
_SAME_TIME = 40


class Fault(NamedTuple):
    """Something that was corrected, set aside or replaced in a run of epochs."""

    kind: str
    epochs: slice
    detail: str = ""

    def of(self, channel: str) -> Bunch:
        """Return the entry of `night.corrections` for this fault of a channel."""
        start, stop = EPOCH * self.epochs.start, EPOCH * self.epochs.stop
        when = f"from minute {start / 60:g} to {stop / 60:g}"
        message = (
            f"{channel} {_MESSAGES[self.kind].format(when=when, detail=self.detail)}"
        )
        kind = "switch" if self.kind == "passed over" else self.kind
        return Bunch(
            kind=kind, channel=channel, start=start, stop=stop, message=message
        )


def faults_in(
    kind: str, epochs: np.ndarray, bridge: int = _LONGEST_BREAK
) -> list[Fault]:
    """Return a fault for each run of marked epochs, joined across short breaks."""
    return [Fault(kind, run) for run in runs(epochs, bridge=bridge)]


def repair(
    powers: np.ndarray, first_pass: Callable[[np.ndarray], np.ndarray]
) -> tuple[np.ndarray, np.ndarray, list[list[Fault]]]:
    """Return the repaired powers, their first pass, and the faults of each role.

    Leaps of gain and noise are taken out first, since they would hide the sleep in
    which the smaller steps are sought.
    """
    lost = lost_contact(powers)
    powers = np.where(lost[..., None], np.nan, powers)
    found = [faults_in("lost contact", role) for role in lost.T]

    leaps = find_steps(powers, ~np.isnan(powers[..., 0]), LEAST_LEAP)
    powers = remove_steps(powers, leaps)

    first = first_pass(powers)
    steps = find_steps(powers, sleep_seen(powers, first))
    # A step raises the floor too, so it is taken out before noise is believed. But a
    # step just where the noise begins or ends may be that noise itself.
    noises = find_noise(powers)
    edges = np.array([[epochs.start, epochs.stop] for _, epochs in noises])
    apart = [step for step in steps if (np.abs(edges - step.epoch) > _SAME_TIME).all()]
    if noises and apart:
        noises = find_noise(remove_steps(powers, apart))
    if noises:
        powers = remove_noise(powers, noises)
        first = first_pass(powers)
        steps = find_steps(powers, sleep_seen(powers, first))
    if steps:
        powers = remove_steps(powers, steps)
        first = first_pass(powers)

    for role, epochs in noises:
        found[role].append(Fault("noise", epochs))
    for role, own in enumerate(found):
        own_steps = [step for step in leaps + steps if step.channel == role]
        # Each step lasts until the next.
        starts = sorted({step.epoch for step in own_steps})
        for start, stop in pairwise([*starts, len(powers)]):
            log_power = sum(step.size for step in own_steps if step.epoch == start)
            ratio = float(f"{np.exp(log_power / 2):.2g}")
            own.append(Fault("step", slice(start, stop), f"{ratio:g}"))
    return powers, first, found
