"""Readouts: from a cue's overlaps to a score for each class."""

from ._base import Readout, Stored, Training
from ._kernel import KernelReadout
from ._logistic import LogisticReadout
from ._nearest import DynamicsReadout, OverlapReadout
from ._ridge import RidgeReadout

READOUTS: dict[str, type[Readout]] = {
    "dynamics": DynamicsReadout,
    "overlap": OverlapReadout,
    "ridge": RidgeReadout,
    "logistic": LogisticReadout,
    "kernel": KernelReadout,
}

__all__ = ["READOUTS", "Readout", "Stored", "Training"]
