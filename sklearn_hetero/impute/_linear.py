"""The linear part: Gaussian models of the columns, and regressions between them.

One covariance C = L Lᵀ of the standardised columns serves every pattern of holes. The
regression from the seen columns s to the missing ones m is C_ms (C_ss + ridge I)⁻¹.

A factor model of few factors gives a quick first guess at any hole. It starts that
covariance, and fills a view's gaps for the encoder, whose whitening would magnify the
error of a plain mean.
"""

from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._utils.blocks import row_blocks
from .._utils.linalg import principal_axes

# Standard scores are cut off here, so that no product of them overflows.
FARTHEST = 1e6
# The ridges to choose from, on the scale of the variances.
RIDGES = np.logspace(-7, 4, 23)

# More axes than this add time to every pattern of holes, and little accuracy.
MAX_RANK = 512
# Rounds of filling the training rows' holes, and the operations that all may take.
N_DRAWS = 6
BUDGET = 1e10

# A first guess needs no more factors than this, nor more rounds of EM.
N_FACTORS = 16
N_EM_ROUNDS = 12
# The share of a column's variance that counts as noise even where factors explain all.
NOISE_FLOOR = 1e-4


class Gaussian(NamedTuple):
    """The model x = mean + scale (loadings z), with z standard normal."""

    mean: np.ndarray
    scale: np.ndarray
    loadings: np.ndarray  # (n_features, rank): orthogonal columns, the longest first


class Factors(NamedTuple):
    """The model x = mean + scale (loadings z + ε), with z and ε standard normal."""

    mean: np.ndarray
    scale: np.ndarray
    loadings: np.ndarray  # (n_features, n_factors)


def fit_linear(
    rows: np.ndarray, rough: Factors | None, rng: np.random.Generator
) -> tuple[Gaussian, np.ndarray]:
    """Return the model, and the standardised rows with their holes filled.

    Holes are drawn from `rough`, and then by stochastic EM. Filled with means instead,
    they would look more predictable than real ones. Both steps are needed: the factors
    miss weak axes, and the draws hardly move in a view that few rows have.
    """
    mean, scale = column_moments(rows)
    holes = np.isnan(rows)
    if rough is None:
        standard = standardize(rows, mean, scale)
        return Gaussian(mean, scale, fit_loadings(standard)), standard

    noise = standardize(rough.scale, np.zeros_like(scale), scale)
    # A draw from the model, shifted to agree with a row, is a draw given that row.
    draws = rng.standard_normal((len(rows), rough.loadings.shape[1])) @ rough.loadings.T
    draws = rough.scale * (draws + rng.standard_normal(rows.shape))
    standard = standardize(draws + fill_gaps(rows - draws, rough), mean, scale)
    loadings = fit_loadings(standard - standard.mean(axis=0))
    ridge = max((noise**2).sum() / len(rows), 1e-5)
    patterns = list(by_pattern(holes))
    cost = sum(_cost(seen, loadings.shape[1]) for seen, _ in patterns)
    for _ in range(min(N_DRAWS, int(BUDGET / cost) if cost else 0)):
        draws = rng.standard_normal((len(rows), loadings.shape[1])) @ loadings.T
        draws += standard.mean(axis=0)
        for seen, members in patterns:
            given = (standard[members] - draws[members])[:, seen]
            shift = reduce(np.matmul, regression(loadings, seen, ridge), given)
            standard[np.ix_(members, ~seen)] = draws[members][:, ~seen] + shift
        loadings = fit_loadings(standard - standard.mean(axis=0))
    centre = standard.mean(axis=0)
    return Gaussian(mean + scale * centre, scale, loadings), standard - centre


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


def fit_ridge(
    rows: np.ndarray, targets: np.ndarray, n_axes: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Regress centred targets on centred rows, or on so many principal components.

    Each target gets the ridge of least leave-one-out error. Return the weights, and
    those mean squared errors.
    """
    variances, axes = principal_axes(rows, n_axes)
    n_rows, scores = len(rows), rows @ axes
    products = scores.T @ targets
    # One ridge for each power of ten is enough.
    gains = 1 / ((n_rows - 1) * (variances + RIDGES[::2, None]))
    leverages = 1 / n_rows + gains @ (scores**2).T
    errors = np.empty((len(gains), targets.shape[1]))
    for i, gain in enumerate(gains):
        residuals = targets - scores @ (gain[:, None] * products)
        errors[i] = np.maximum(1 - leverages[i], 1e-12) ** -2 @ residuals**2 / n_rows
    return axes @ (gains[errors.argmin(axis=0)].T * products), errors.min(axis=0)


def fit_factors(rows: np.ndarray) -> Factors:
    """Fit the rows of a view or of a table, which may have gaps of their own."""
    rows = rows[~np.isnan(rows).all(axis=1)]
    mean, spread = column_moments(rows)
    standard, known = np.nan_to_num(standardize(rows, mean, spread)), ~np.isnan(rows)
    n_factors = min(N_FACTORS, rows.shape[1] - 1, len(rows) // 4)
    variances, axes = principal_axes(standard, n_factors)
    leftover = (standard**2).sum() / max(len(rows) - 1, 1) - variances.sum()
    shared = max(leftover / (rows.shape[1] - n_factors), NOISE_FLOOR)
    loadings = axes * np.sqrt(np.maximum(variances - shared, 0))
    centre, noise = np.zeros(len(mean)), np.full(len(mean), shared)
    if not known.all():
        # Columns that the same rows have, such as a view's, share their sums.
        _, first, kind_of = np.unique(np.packbits(known, axis=0), True, True, axis=1)
        kinds = known[:, first].astype(float)
        noise = np.maximum(1 - (loadings**2).sum(axis=1), shared)
        for _ in range(N_EM_ROUNDS):
            centre, loadings, noise = _em_round(
                standard, kinds, kind_of.ravel(), centre, loadings, noise
            )
    deviation = np.sqrt(noise)
    return Factors(
        mean + spread * centre, spread * deviation, loadings / deviation[:, None]
    )


def _em_round(
    rows: np.ndarray,
    kinds: np.ndarray,
    kind_of: np.ndarray,
    centre: np.ndarray,
    loadings: np.ndarray,
    noise: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Infer each row's factors, then regress each column on them where it is known.

    Column j is known in the rows where ``kinds[:, kind_of[j]]`` is 1, and else is 0.
    """
    known, identity = kinds[:, kind_of], np.eye(loadings.shape[1])
    weighted = loadings / noise[:, None]
    grams = np.zeros((kinds.shape[1], *identity.shape))
    np.add.at(grams, kind_of, weighted[:, :, None] * loadings[:, None, :])
    covariances = np.linalg.inv(np.tensordot(kinds, grams, 1) + identity)
    z = np.einsum("nij,nj->ni", covariances, (rows - known * centre) @ weighted)
    z = np.c_[z, np.ones(len(rows))]
    moments = z[:, :, None] * z[:, None, :]
    moments[:, :-1, :-1] += covariances

    # A column that few rows have should load on the factors as the others do.
    usual = loadings.T @ loadings / len(loadings) + 1e-6 * identity
    prior = noise[:, None, None] * np.pad(np.linalg.inv(usual), (0, 1))
    sums, products = np.tensordot(kinds.T, moments, 1)[kind_of], rows.T @ z
    weights = np.linalg.solve(sums + prior, products[:, :, None])[:, :, 0]
    missed = (rows**2).sum(axis=0) - (weights * products).sum(axis=1)
    noise = np.maximum((missed + 0.1) / known.sum(axis=0), NOISE_FLOOR)

    # Moving the factors' own mean and covariance into the weights saves many rounds.
    overall = moments.mean(axis=0)
    offset = overall[:-1, -1]
    root = np.linalg.cholesky(overall[:-1, :-1] - np.outer(offset, offset))
    return weights[:, -1] + weights[:, :-1] @ offset, weights[:, :-1] @ root, noise


def fill_gaps(rows: np.ndarray, factors: Factors) -> np.ndarray:
    """Return a copy of one view's rows with their gaps filled. Empty rows stay NaN."""
    mean, scale, loadings = factors
    filled, holes = rows.copy(), np.isnan(rows)
    partial = np.flatnonzero(holes.any(axis=1) & ~holes.all(axis=1))
    for block in row_blocks(len(partial), 16 * (loadings.size + 2 * len(mean))):
        these, gaps = rows[partial[block]], holes[partial[block]]
        standard = np.where(gaps, 0, standardize(these, mean, scale))
        # Stacked products treat each row alone, so its batch does not matter.
        seen = loadings.T * ~gaps[:, None, :]
        precision = seen @ loadings + np.eye(loadings.shape[1])
        z = np.linalg.solve(precision, seen @ standard[:, :, None])
        filled[partial[block]] = np.where(
            gaps, mean + scale * (loadings @ z)[..., 0], these
        )
    return filled


def column_moments(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each column's mean and spread. A spread of mere rounding is 0."""
    # Squares of values such as 1e160 would overflow.
    unit = np.ldexp(0.5, np.frexp(np.fmax.reduce(np.abs(rows)))[1])
    scaled = rows / unit
    spread = np.nanstd(scaled, axis=0)
    spread[np.fmax.reduce(scaled) - np.fmin.reduce(scaled) < 1e-15] = 0
    return unit * np.nanmean(scaled, axis=0), unit * spread


def standardize(rows: np.ndarray, mean: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return (rows - mean) / scale, with 0 where the scale is 0. NaN stays."""
    with np.errstate(over="ignore"):
        standard = (rows - mean) / np.where(scale > 0, scale, np.inf)
    return standard.clip(-FARTHEST, FARTHEST, out=standard)
