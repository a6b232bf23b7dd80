"""Readouts: from a cue's overlaps to a score for each class."""

from .base import Readout
from .logistic import LogisticReadout
from .nearest import DynamicsReadout, OverlapReadout
from .ridge import RidgeReadout

READOUTS: dict[str, type[Readout]] = {
    readout.name: readout
    for readout in (
        DynamicsReadout,
        OverlapReadout,
        RidgeReadout,
        LogisticReadout,
    )
}
