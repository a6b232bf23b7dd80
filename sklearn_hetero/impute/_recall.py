"""The part that is recalled: the mean signals of the archetypes near a row."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.special import softmax

from .._utils.blocks import row_blocks
from .._utils.views import as_indexer
from ..encoding import BlockEncoder, SimHashEncoder
from ..memory import HeteroAssociativeMemory
from ._linear import Factors, fill_gaps


@dataclass
class Recall:
    """Takes rows to spins, and spins to a weight for each archetype."""

    factors: list[list[np.ndarray]]  # the `Factors` of each view
    encoder: SimHashEncoder
    memory: HeteroAssociativeMemory
    has_view: np.ndarray  # (n_views, n_stored): whether the archetype's rows have it
    log_counts: np.ndarray  # (n_stored,): of the rows behind each archetype

    def __post_init__(self) -> None:
        self._encode, sizes = BlockEncoder(self.encoder), self.encoder.n_spins_
        patterns = np.hstack(self.memory.archetypes_).T.astype(np.float32)
        patterns *= np.repeat(self.has_view, sizes, axis=0)
        # One product sums the overlaps of all views of a size. Its terms are whole
        # numbers, so it is exact in any batch.
        size_of_spin = np.repeat(sizes, sizes)
        groups = {
            n: as_indexer(np.flatnonzero(size_of_spin == n)) for n in sorted(set(sizes))
        }
        self._groups = [(n, spins, patterns[spins]) for n, spins in groups.items()]

    def weights(self, rows: np.ndarray, sharpness: float) -> np.ndarray:
        """Return each row's softmax over the archetypes."""
        evidence = self.evidence(self.spins(rows))
        return softmax(sharpness * evidence + self.log_counts, axis=1)

    def spins(self, rows: np.ndarray) -> np.ndarray:
        """Encode rows that may lack cells as well as views."""
        return self._encode(guess_gaps(rows, self.encoder.views_, self.factors))

    def evidence(self, spins: np.ndarray) -> np.ndarray:
        """Sum the overlaps over the views, (n_rows, n_stored)."""
        starts = [view[0] for view in self.memory.views_]
        n_observed = np.maximum((~np.isnan(spins[:, starts])).sum(axis=1), 1)
        known = np.nan_to_num(spins).astype(np.float32, copy=False)
        overlaps = np.zeros((len(spins), len(self.log_counts)))
        for size, columns, patterns in self._groups:
            overlaps += (known[:, columns] @ patterns).astype(float) / size
        # Views repeat much of each other's evidence; a plain sum would be too sharp.
        return overlaps / np.sqrt(n_observed)[:, None]

    @property
    def row_bytes(self) -> int:
        """The temporaries that filling one row needs, roughly."""
        n_stored = len(self.log_counts)
        n_spins, n_features = self.memory.n_features_in_, self.encoder.n_features_in_
        return 8 * (4 * n_stored + n_spins + 10 * n_features)

    def blocks(self, n_rows: int) -> list[slice]:
        """Split rows into blocks of bounded memory."""
        return row_blocks(n_rows, self.row_bytes, min_rows=512)


def guess_gaps(
    rows: np.ndarray, views: list[np.ndarray], factors: list[list[np.ndarray]]
) -> np.ndarray:
    """Return a copy of the rows in which every view is either whole or missing."""
    guessed = rows.astype(np.result_type(rows.dtype, np.float32))
    for view, model in zip(map(as_indexer, views), factors, strict=True):
        guessed[:, view] = fill_gaps(guessed[:, view], Factors(*model))
    return guessed


def fit_signals(
    rows: np.ndarray,
    factors: list[list[np.ndarray]],
    encoder: SimHashEncoder,
    memory: HeteroAssociativeMemory,
    sharpness: float,
) -> tuple[Recall, np.ndarray]:
    """Return the recall, and the mean of the rows nearest to each archetype."""
    views, n_stored = encoder.views_, len(memory.archetypes_[0])
    everywhere = np.ones((len(views), n_stored), dtype=bool)
    recall = Recall(factors, encoder, memory, everywhere, np.zeros(n_stored))
    nearest = np.empty(len(rows), dtype=int)
    for block in recall.blocks(len(rows)):
        nearest[block] = recall.evidence(recall.spins(rows[block])).argmax(axis=1)
    members = sparse.csr_array(
        (np.ones(len(rows)), (nearest, np.arange(len(rows)))), (n_stored, len(rows))
    )
    sums, counts = members @ np.nan_to_num(rows), members @ ~np.isnan(rows)
    sizes = np.bincount(nearest, minlength=n_stored)
    recall = replace(
        recall,
        # An archetype's spins are arbitrary in a view that none of its rows has.
        has_view=np.array([counts[:, view].any(axis=1) for view in views]),
        log_counts=np.log(sizes, where=sizes > 0, out=np.full(n_stored, -np.inf)),
    )

    # Where none of an archetype's rows has a column, its neighbours' rows answer.
    signals = sums / np.maximum(counts, 1)
    lacking = np.flatnonzero(~counts.all(axis=1))
    is_known = np.repeat(recall.has_view, encoder.n_spins_, axis=0).T
    stored = np.where(is_known, np.hstack(memory.archetypes_), np.float32("nan"))
    for block in recall.blocks(len(lacking)):
        these = lacking[block]
        evidence = recall.evidence(stored[these])
        # The cap and the floor keep every weight above 0, however many views agree.
        nearness = softmax(min(sharpness, 40) * evidence, axis=1) + 1e-30
        around = (nearness @ sums) / (nearness @ counts)
        signals[these] = np.where(counts[these] > 0, signals[these], around)
    return recall, signals
