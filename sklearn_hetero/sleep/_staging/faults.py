"""What was found wrong with a channel, and how that is told."""

import math
from typing import NamedTuple

import numpy as np
from sklearn.utils import Bunch

from .._epochs import EPOCH
from .runs import runs

# Noise is often broken by epochs that are dead outright, but is reported as one.
_LONGEST_BREAK = 5


class Fault(NamedTuple):
    """Something that was corrected, set aside or replaced in a run of epochs."""

    kind: str
    epochs: slice
    # A sentence that lacks only its subject, the channel, and "{when}".
    predicate: str

    def of(self, channel: str) -> Bunch:
        """Return the entry of `night.corrections` for this fault of a channel."""
        start, stop = EPOCH * self.epochs.start, EPOCH * self.epochs.stop
        when = f"from minute {start / 60:g} to {stop / 60:g}"
        message = f"{channel} {self.predicate.replace('{when}', when, 1)}"
        return Bunch(
            kind=self.kind, channel=channel, start=start, stop=stop, message=message
        )


def heartbeat(epochs: slice) -> Fault:
    return Fault("heartbeat", epochs, "held a heartbeat {when}, which was subtracted.")


def short_gaps(epochs: slice) -> Fault:
    return Fault("gaps", epochs, "had short gaps {when}, which were interpolated.")


def sweat(epochs: slice) -> Fault:
    text = "had slow swings, as from sweat, {when}, which were taken out."
    return Fault("sweat", epochs, text)


def no_signal(epochs: slice) -> Fault:
    text = "was missing, flat, clipped or only hum and hiss {when}, and was set aside."
    return Fault("no signal", epochs, text)


def lost_contact(lost: np.ndarray) -> list[Fault]:
    text = "held only steady noise {when}, as from lost contact, and was set aside."
    return [
        Fault("lost contact", run, text) for run in runs(lost, bridge=_LONGEST_BREAK)
    ]


def noise_step(epochs: slice) -> Fault:
    text = "had a step up in noise {when}, which was taken out as far as possible."
    return Fault("noise", epochs, text)


def gain_step(epochs: slice, log_power: float) -> Fault:
    ratio = float(f"{math.exp(log_power / 2):.2g}")
    text = f"had a step in gain, to about {ratio:g} times the one before, {{when}}"
    return Fault("step", epochs, f"{text}, which was taken out.")


def passed_over(n_epochs: int, substitute: str) -> Fault:
    text = f"failed too often {{when}}, so {substitute} became the main channel."
    return Fault("switch", slice(0, n_epochs), text)


def switch(epochs: slice, substitute: str) -> Fault:
    return Fault("switch", epochs, f"did not work {{when}}, so {substitute} was used.")
