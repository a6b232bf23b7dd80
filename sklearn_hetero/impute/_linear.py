"""The linear part: a ridge regression from any columns to all the others.

One covariance C = L Lᵀ of the standardised columns serves every pattern of holes. The
regression from the seen columns s to the missing ones m is C_ms (C_ss + ridge I)⁻¹.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._utils.linalg import principal_axes
from ._gaps import Factors, fill_gaps
from ._moments import column_moments, standardize

MAX_RANK = 512
# Rounds of filling the training rows' holes, and the operations that all may take.
N_ROUNDS = 6
BUDGET = 1e10


class Linear(NamedTuple):
    """The model x = mean + scale (loadings z), with z standard normal."""

    mean: np.ndarray
    scale: np.ndarray
    loadings: np.ndarray  # (n_features, rank): orthogonal columns, the longest first


def fit_linear(
    rows: np.ndarray, rough: Factors | None, rng: np.random.Generator
) -> tuple[Linear, np.ndarray]:
    """Return the model, and the standardised rows with their holes filled.

    Holes are drawn from `rough`, and then by stochastic EM. Filled with means instead,
    they would look more predictable than real ones.
    """
    mean, scale = column_moments(rows)
    holes = np.isnan(rows)
    if rough is None:
        standard = standardize(rows, mean, scale)
        return Linear(mean, scale, fit_loadings(standard)), standard

    noise = standardize(rough.scale, np.zeros_like(scale), scale)
    # A draw from the model, shifted to agree with a row, is a draw given that row.
    draws = rng.standard_normal((len(rows), rough.loadings.shape[1])) @ rough.loadings.T
    draws = rough.scale * (draws + rng.standard_normal(rows.shape))
    standard = standardize(draws + fill_gaps(rows - draws, rough), mean, scale)
    loadings = fit_loadings(standard - standard.mean(axis=0))
    ridge = max((noise**2).sum() / len(rows), 1e-5)
    patterns = list(by_pattern(holes))
    cost = sum(_cost(seen, loadings.shape[1]) for seen, _ in patterns)
    for _ in range(min(N_ROUNDS, int(BUDGET / cost) if cost else 0)):
        draws = rng.standard_normal((len(rows), loadings.shape[1])) @ loadings.T
        draws += standard.mean(axis=0)
        for seen, members in patterns:
            given = (standard[members] - draws[members])[:, seen]
            shift = reduce(np.matmul, regression(loadings, seen, ridge), given)
            standard[np.ix_(members, ~seen)] = draws[members][:, ~seen] + shift
        loadings = fit_loadings(standard - standard.mean(axis=0))
    centre = standard.mean(axis=0)
    return Linear(mean + scale * centre, scale, loadings), standard - centre


def fit_loadings(centred: np.ndarray) -> np.ndarray:
    """Return L, such that L Lᵀ is the covariance of whole rows."""
    variances, axes = principal_axes(centred, MAX_RANK)
    return axes * np.sqrt(variances * (len(centred) - 1) / len(centred))


def _cost(seen: np.ndarray, rank: int) -> float:
    """Return the operations that `regression` takes, roughly, with Python's share."""
    size = min(int(seen.sum()), int((~seen).sum()), rank)
    return 1e6 + (size + 20.0) * len(seen) * rank + 4.0 * size**3


def by_pattern(holes: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each set of seen columns, and the rows that lack exactly the others."""
    members: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(holes.any(axis=1)).tolist():
        members.setdefault(holes[row].tobytes(), []).append(row)
    for rows in members.values():
        yield ~holes[rows[0]], np.array(rows)


def regression(
    loadings: np.ndarray, seen: np.ndarray, ridge: float
) -> list[np.ndarray]:
    """Return the matrices that, in turn, take rows of seen columns to the others.

    Of three equal forms, this uses the one with the smallest matrix to invert.
    """
    given, wanted = loadings[seen], loadings[~seen]
    rank = loadings.shape[1]
    if len(given) <= min(rank, len(wanted)):
        return [_inverse(given @ given.T, ridge), given, wanted.T]
    if rank <= len(wanted):
        return [given, _inverse(given.T @ given, ridge), wanted.T]
    # Woodbury's identity, since LᵀL is diagonal.
    scaled = wanted / (np.einsum("ij,ij->j", loadings, loadings) + ridge)
    return [given, scaled.T, _inverse(-scaled @ wanted.T, 1.0)]


def _inverse(gram: np.ndarray, ridge: float) -> np.ndarray:
    return np.linalg.inv(gram + ridge * np.eye(len(gram)))
