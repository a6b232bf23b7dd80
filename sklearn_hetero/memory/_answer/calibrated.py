"""From cues to log-probabilities: a fitted memory holds one of these two answers."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp
from sklearn.base import BaseEstimator

from ..._utils.blocks import row_blocks
from .._field.network import Layer
from .._rows import PackedRows, join, observed_layers, take
from .cases import Case, StandIn, view_sets
from .cues import Block, Cues, Stored
from .held_out import HeldOutClasses
from .kernel_ridge import KernelRegression
from .readouts import READOUTS, Readout
from .stacking import HeldOut, Stacking
from .temperature import TemperatureScaling


class ScaledReadout(BaseEstimator):
    """A readout under temperature scaling."""

    is_stacked = False

    def __init__(self, readout: Readout, scaling: TemperatureScaling) -> None:
        self.readout = readout
        self.scaling = scaling

    @property
    def needs_network(self) -> bool:
        return self.readout.needs_network

    measure = staticmethod(Cues.from_spins)

    def logits(self, stored: Stored, cues: Cues) -> np.ndarray:
        """Return log-probabilities, up to a constant for each row."""
        logits = self.scaling.logits(self.readout, stored, cues)
        logits[~cues.shares.any(axis=1)] = stored.log_prior
        return logits

    def to_lists(self) -> list[Any]:
        """Return the names and the arrays of both parts, to be stored."""
        return [*_readout_to_lists(self.readout), "temperature", list(self.scaling)]


class StackedReadout(BaseEstimator):
    """A readout under `Stacking`.

    Which views a row has is never evidence. So a view that a class lacked in training
    can count neither for that class nor against it: the class keeps the probability
    that the other views give it.
    """

    def __init__(self, stacking: Stacking, lacks: np.ndarray) -> None:
        self.stacking = stacking
        self.lacks = lacks  # as in `HeldOutClasses`

    @property
    def _readout(self) -> Readout | None:
        return getattr(self.stacking.regressions[0], "readout", None)

    @property
    def needs_network(self) -> bool:
        return self._readout is not None and self._readout.needs_network

    @property
    def is_stacked(self) -> bool:
        """Whether its readout would be stacked in a memory on its own, too."""
        return self._readout is None or self._readout.is_stacked

    def measure(self, layers: list[Layer], spins: np.ndarray) -> Cues:
        measure = Cues.counted if self._readout is None else Cues.from_spins
        return measure(layers, spins)

    def logits(self, stored: Stored, cues: Cues) -> np.ndarray:
        """Return log-probabilities, up to a constant for each row."""
        logits = stored.log_prior + self.stacking.evidence(Block(stored, cues))[0]
        for lacked in np.unique(self.lacks[self.lacks.any(axis=1)], axis=0):
            classes, rows = (self.lacks == lacked).all(axis=1), cues.shares @ lacked > 0
            # The rivals against which the class's odds are held.
            rivals = self.lacks.sum(axis=1) == 0
            rivals = rivals if rivals.any() else ~classes
            if rows.any() and rivals.any():
                others = Block(stored, cues._replace(shares=cues.shares * ~lacked))
                others = others.select(rows, np.flatnonzero(~lacked).tolist())
                without = stored.log_prior + self.stacking.evidence(others)[0]
                shift = _total(logits[rows], rivals) - _total(without, rivals)
                logits[np.ix_(rows, classes)] = without[:, classes] + shift
        return logits

    def to_lists(self) -> list[Any]:
        """Return the state as plain arrays."""
        name = "kernel" if self._readout is None else self._readout.name
        return [name, self.stacking.to_lists(), "sets", self.lacks]


def answer_from_lists(state: list[Any]) -> ScaledReadout | StackedReadout:
    """Undo the `to_lists` of either answer."""
    name, arrays, method, parameters = state
    if method == "temperature":
        return ScaledReadout(READOUTS[name](*arrays), TemperatureScaling(*parameters))
    regression = KernelRegression if name == "kernel" else FixedSets
    stacking = Stacking.from_lists(arrays, [regression], HeldOutClasses)
    return StackedReadout(stacking, parameters)


def held_out_classes(
    tests: list[PackedRows], layers: list[np.ndarray], class_counts: np.ndarray
) -> HeldOut:
    """Join the rows that the folds left out."""
    width = 2 * -(-sum(map(len, layers)) // 8)
    none = PackedRows(np.zeros((0, width), np.uint8), np.zeros(0, int), np.zeros(0))
    rows = join(none, *tests)
    observed = observed_layers(rows.bits, layers)
    truth = HeldOutClasses.from_rows(rows, observed, class_counts)
    return HeldOut([truth], observed, np.zeros(0))


@dataclass(eq=False)
class FixedSets:
    """Lets `Stacking` use a readout that was fitted to `view_sets` alone."""

    readout: Readout
    scores: np.ndarray  # of the held-out rows, (n_rows, n_sets, n_classes)

    def hold_out(self, case: Case, masks: np.ndarray) -> np.ndarray:
        sets = view_sets(masks.shape[1])
        if case in sets:
            return self.scores[:, sets.index(case)]
        return 0 * self.scores[:, 0]

    def fit(
        self, case: Case, archetypes: list[np.ndarray], n_jobs: int
    ) -> list[np.ndarray]:
        return []

    def score(self, arrays: list[np.ndarray], case: Case, block: Block) -> np.ndarray:
        assert not isinstance(case, StandIn)
        scores = self.readout.score(block.stored, block.cues, case)
        if self.readout.prior == "included":
            scores = scores - block.stored.log_prior
        return scores

    @classmethod
    def score_sets(
        cls, readout: Readout, stored: Stored, rows: PackedRows, row_bytes: int
    ) -> np.ndarray:
        """Score packed rows by each set that they have, shaped as `scores`."""
        sets, self = view_sets(len(stored.layers)), cls(readout, np.zeros(0))
        scores = np.zeros((len(rows.bits), len(sets), len(stored.log_prior)))
        for part in row_blocks(len(rows.bits), row_bytes, min_rows=256):
            block = Block(stored, Cues.from_packed(stored.layers, take(rows, part)))
            for k, views in enumerate(sets):
                have = np.asarray(block.cues.shares[:, views].all(axis=1))
                if have.any():
                    own = block.select(have, views)
                    scores[part][have, k] = self.score([], views, own)
        return scores

    def forget_rows(self) -> None:
        self.scores = np.zeros(0)

    def to_lists(self) -> list[Any]:
        return _readout_to_lists(self.readout)

    @classmethod
    def from_lists(cls, state: list[Any]) -> Self:
        return cls(READOUTS[state[0]](*state[1]), np.zeros(0))


def _readout_to_lists(readout: Readout) -> list[Any]:
    return [readout.name, [getattr(readout, field.name) for field in fields(readout)]]


def _total(logits: np.ndarray, classes: np.ndarray) -> np.ndarray:
    return logsumexp(np.ascontiguousarray(logits[:, classes]), axis=1, keepdims=True)
