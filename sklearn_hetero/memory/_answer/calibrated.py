"""A fitted readout together with its calibration."""

from dataclasses import fields
from typing import Any, Self

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator

from ..._utils.blocks import row_blocks
from .._field.rules import Overlaps
from .._storage.packing import PackedRows, take
from .cues import Cues, view_sets
from .readouts import READOUTS
from .readouts.base import Readout, Stored
from .stacking import Stacking, set_scores
from .stacking_fit import HeldOut
from .temperature import TemperatureScaling

CALIBRATIONS: dict[str, Any] = {"stacking": Stacking, "temperature": TemperatureScaling}


class CalibratedReadout(BaseEstimator):
    """Turns spins into log-probabilities. A fitted memory holds one."""

    def __init__(
        self, readout: Readout, calibration: Stacking | TemperatureScaling
    ) -> None:
        self.readout = readout
        self.calibration = calibration

    def logits(self, stored: Stored, spins: np.ndarray) -> np.ndarray:
        """Return log-probabilities, up to a constant for each row."""
        return self._logits(stored, Cues.from_spins(stored.layers, spins))

    def probabilities(
        self, stored: Stored, overlaps: Overlaps, shares: np.ndarray
    ) -> np.ndarray:
        """Return the probabilities of rows that have been measured already."""
        return softmax(self._logits(stored, Cues(overlaps, shares)), axis=1)

    def _logits(self, stored: Stored, cues: Cues) -> np.ndarray:
        logits = self.calibration.logits(self.readout, stored, cues)
        logits[~cues.shares.any(axis=1)] = stored.log_prior
        return logits

    def hold_out(self, stored: Stored, rows: PackedRows, row_bytes: int) -> HeldOut:
        """Score rows that the readout was not fitted to, for `fit_stacking`."""
        sets = view_sets(len(stored.layers))
        scores = np.zeros((len(rows.bits), len(sets), len(stored.log_prior)))
        observed = np.empty((len(rows.bits), len(stored.layers)), dtype=bool)
        for block in row_blocks(len(rows.bits), row_bytes, min_rows=256):
            cues = Cues.from_packed(stored.layers, take(rows, block))
            observed[block] = cues.shares > 0
            for k, views in enumerate(sets):
                have = np.logical_and.reduce(observed[block][:, views], axis=1)
                if have.any():
                    some = cues.select(have, views)
                    scores[block][have, k] = set_scores(
                        self.readout, stored, some, views
                    )
        # A class that went into this fold whole has no archetype to be recognised by.
        weights = rows.weights * np.isin(rows.groups, stored.labels)
        return HeldOut(scores, observed, rows.groups, weights)

    def to_lists(self) -> list[Any]:
        """Return the names and the arrays of both parts, to be stored."""
        arrays = [getattr(self.readout, field.name) for field in fields(self.readout)]
        method = "stacking" if isinstance(self.calibration, Stacking) else "temperature"
        return [self.readout.name, arrays, method, list(self.calibration)]

    @classmethod
    def from_lists(cls, state: list[Any]) -> Self:
        """Undo `to_lists`."""
        name, arrays, method, parameters = state
        return cls(READOUTS[name](*arrays), CALIBRATIONS[method](*parameters))
