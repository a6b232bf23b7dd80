"""Majority-vote archetypes, and how well their rows agree with them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._utils.blocks import row_blocks
from ..._utils.views import as_indexer
from .packing import PackedRows, fingerprints, pack, take


class Tally(NamedTuple):
    """Weighted sums over each group's rows. Tallies of batches add up."""

    votes: np.ndarray  # (n_groups, n_spins): Σ w s
    support: np.ndarray  # (n_groups, n_views): Σ w × the known share of the view


def group_sums(
    values: np.ndarray, groups: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the groups that occur, and the weighted sum of each one's rows."""
    present, positions = np.unique(groups, return_inverse=True)
    members = sparse.csr_array((weights, (positions, np.arange(len(groups)))))
    return present, members @ values


def count_votes(rows: PackedRows, n_groups: int, views: list[np.ndarray]) -> Tally:
    """Add up the spins of each group."""
    n_spins = sum(map(len, views))
    votes, support = np.zeros((n_groups, n_spins)), np.zeros((n_groups, len(views)))
    indexers = [as_indexer(view) for view in views]
    for block in row_blocks(len(rows.groups), 12 * n_spins):
        part = take(rows, block)
        spins = part.spins(n_spins)
        present, sums = group_sums(spins, part.groups, part.weights)
        votes[present] += sums
        shares = known_shares([spins[:, view] for view in indexers])
        support[present] += group_sums(shares, part.groups, part.weights)[1]
    return Tally(votes, support)


def own_votes(rows: PackedRows, views: list[np.ndarray]) -> Tally:
    """Count votes where each row is a group of its own, in half the memory."""
    votes = rows.spins(sum(map(len, views)))
    shares = known_shares([votes[:, as_indexer(view)] for view in views])
    votes *= rows.weights[:, None].astype(np.float32)
    return Tally(votes, shares * rows.weights[:, None])


def known_shares(layers: list[np.ndarray]) -> np.ndarray:
    """Return the share of each layer's spins that is not 0, as (n_rows, n_views)."""
    counts = np.column_stack([np.einsum("ij,ij->i", spins, spins) for spins in layers])
    return counts / np.array([spins.shape[1] for spins in layers])


def majority(
    tally: Tally, classes: np.ndarray, views: list[np.ndarray], dtype: type
) -> list[np.ndarray]:
    """Return ξ = sign(Σ s) for each view.

    Where a group's vote is tied or empty, its whole class decides; failing that, -1.
    """
    _, positions = np.unique(classes, return_inverse=True)
    archetypes: list[np.ndarray] = []
    for view, columns in enumerate(views):
        votes = tally.votes[:, as_indexer(columns)]
        # Fractional weights can miss a tie by a rounding that depends on row order.
        tolerance = (1e-10 * tally.support[:, [view]]).astype(votes.dtype)
        up = votes > tolerance
        tied = ~up & (votes >= -tolerance)
        if positions.max() + 1 < len(classes) and tied.any():
            class_votes = group_sums(votes - tolerance, classes, np.ones(len(votes)))[1]
            up |= tied & (class_votes > 0)[positions]
        archetypes.append((2 * up.view(np.int8) - 1).astype(dtype))
    return archetypes


def dataset_entropy(tally: Tally, views: list[np.ndarray]) -> np.ndarray:
    """Return ρ = (1 - r²) / (M r²) for each view.

    r is the mean overlap of a code with its archetype, and M the mean number of rows
    behind an archetype. Since ξ = sign(votes), Σ ξ·s is the sum of the votes' sizes.
    """
    rho = np.zeros(len(views))
    for view, columns in enumerate(views):
        support = tally.support[:, view]
        if support.any():
            agreement = np.abs(tally.votes[:, as_indexer(columns)]).sum(
                dtype=float
            ) / len(columns)
            r = np.clip(agreement / support.sum(), 1e-6, 1)
            rho[view] = (1 - r**2) / (support[support > 0].mean() * r**2)
    return rho


def find_degeneracy(
    archetypes: list[np.ndarray], support: np.ndarray, classes: np.ndarray
) -> str | None:
    """Describe archetypes that cannot tell classes apart, and name the cause."""
    names, labels = np.unique(classes, return_inverse=True)
    for view, patterns in enumerate(archetypes):
        unseen = names[np.bincount(labels, support[:, view]) == 0].tolist()
        if unseen:
            return (
                f"View {view} is missing in every training row of the classes "
                f"{unseen}, so their archetypes there are arbitrary. Add some."
            )
        if len(names) > 1 and (patterns == patterns[0]).all():
            cause = "all positive" if patterns.min() > 0 else "constant"
            return (
                f"All archetypes coincide in view {view}: its features are {cause}, or "
                "nearly so. The memory reads only signs, so put an encoder such as "
                "SimHashEncoder before it, and check that the view varies."
            )
    keys = fingerprints(np.hstack([pack(patterns) for patterns in archetypes]))
    order = np.argsort(keys)
    twins = np.flatnonzero((np.diff(keys[order]) == 0) & (np.diff(labels[order]) != 0))
    if len(twins):
        first, second = classes[order[twins[0] : twins[0] + 2]].tolist()
        return (
            f"The archetypes of the classes {first!r} and {second!r} coincide in every "
            "view, so the memory cannot tell them apart. Their codes are too alike: "
            "use more spins or components, or merge the classes."
        )
    return None
