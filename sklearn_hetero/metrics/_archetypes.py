"""How reliable a view's archetypes are, how they interfere, and which one wins."""

from typing import Any

import numpy as np
from scipy.special import erfc

from .._utils.validation import check_numbers, check_real, check_size
from ._patterns import read_codes, read_patterns, unit_rows

# An eigenvalue below this share of the largest is lost in rounding.
_SINGULAR = 1e-12


def gram_matrix(patterns: Any, others: Any = None) -> np.ndarray:
    """Return the overlaps G = ξ·ξ'/N between patterns.

    Parameters
    ----------
    patterns : array-like of shape (n_patterns, n_spins)
        Spins, as ±1 or 0/1, such as one entry of a memory's `archetypes_`. Real-valued
        rows are first scaled to the length of a spin pattern, so G holds cosines.
    others : array-like of shape (n_others, n_spins), default=None
        The patterns to compare with. None compares `patterns` with themselves.

    Returns
    -------
    gram : ndarray of shape (n_patterns, n_others)
        The overlaps, between -1 and 1.

    Examples
    --------
    >>> from sklearn_hetero.metrics import gram_matrix
    >>> gram_matrix([[1, 1, 1, 1], [1, -1, -1, -1]])
    array([[ 1. , -0.5],
           [-0.5,  1. ]])
    """
    left = right = unit_rows("patterns", read_patterns("patterns", patterns))
    if others is not None:
        right = unit_rows("others", read_patterns("others", others))
    if left.shape[1] != right.shape[1]:
        raise ValueError(
            f"patterns has {left.shape[1]} spins, but others has {right.shape[1]}. "
            "Pass patterns of the same view."
        )
    _check_gram_size(len(left), len(right))
    gram = left @ right.T
    return gram.clip(-1, 1, out=gram)


def gram_condition_number(patterns: Any) -> float:
    """Return the ratio of the Gram matrix's largest eigenvalue to its smallest.

    Parameters
    ----------
    patterns : array-like of shape (n_patterns, n_spins)
        As in :func:`gram_matrix`.

    Returns
    -------
    condition : float
        1 for orthogonal patterns, and infinity for linearly dependent ones.

    Examples
    --------
    >>> from sklearn_hetero.metrics import gram_condition_number
    >>> round(gram_condition_number([[1, 1, 1, 1], [1, -1, -1, -1]]), 6)
    3.0
    """
    patterns = read_patterns("patterns", patterns)
    if len(patterns) > patterns.shape[1]:
        return np.inf
    smallest, largest = np.linalg.eigvalsh(gram_matrix(patterns))[[0, -1]]
    return np.inf if smallest <= _SINGULAR * largest else float(largest / smallest)


def basin_collapse_index(patterns: Any, others: Any = None) -> float:
    """Return the mean absolute off-diagonal entry of the Gram matrix.

    Parameters
    ----------
    patterns : array-like of shape (n_patterns, n_spins)
        As in :func:`gram_matrix`.
    others : array-like of shape (n_patterns, n_spins), default=None
        Another version of the same patterns, to measure the cross-talk between the two.

    Returns
    -------
    index : float
        From 0, for orthogonal patterns, to 1, for equal or opposite ones.

    Examples
    --------
    >>> from sklearn_hetero.metrics import basin_collapse_index
    >>> basin_collapse_index([[1, 1, 1, 1], [1, -1, -1, -1]])
    0.5
    """
    gram = gram_matrix(patterns, others)
    if len(gram) < 2 or len(gram) != gram.shape[1]:
        raise ValueError(
            "The basin collapse index needs two patterns or more, and as many others; "
            f"got {gram.shape[0]} and {gram.shape[1]}."
        )
    np.fill_diagonal(gram, 0)
    return float(np.abs(gram, out=gram).sum() / (gram.size - len(gram)))


def spectral_sharpening(patterns: Any, *, gamma: float = 1e-3) -> np.ndarray:
    """Return the continuous sharpened patterns (G + γI)⁻¹ Ξ.

    Each is nearly orthogonal to the other *original* patterns. Sharpened patterns are
    not orthogonal to each other.

    Parameters
    ----------
    patterns : array-like of shape (n_patterns, n_spins)
        The spins Ξ, as ±1 or 0/1.
    gamma : float, default=1e-3
        The ridge γ.

    Returns
    -------
    sharpened : ndarray of shape (n_patterns, n_spins)
        Real-valued patterns.

    See Also
    --------
    is_diagonally_dominant : Tells whether taking signs must undo the sharpening.

    Examples
    --------
    >>> from sklearn_hetero.metrics import basin_collapse_index, spectral_sharpening
    >>> patterns = [[1, 1, 1, 1], [1, -1, -1, -1]]
    >>> round(basin_collapse_index(spectral_sharpening(patterns), patterns), 4)
    0.0006
    """
    spins = read_codes("patterns", patterns)
    eigenvalues, axes = _ridged_spectrum(spins, check_real("gamma", gamma))
    return axes / eigenvalues @ (axes.T @ spins)


def is_diagonally_dominant(patterns: Any, *, gamma: float = 1e-3) -> bool:
    """Tell whether (G + γI)⁻¹ is strictly diagonally dominant in every row.

    If it is, the signs of the sharpened patterns are the original patterns.

    Parameters
    ----------
    patterns : array-like of shape (n_patterns, n_spins)
        Spins, as ±1 or 0/1.
    gamma : float, default=1e-3
        The ridge γ.

    Returns
    -------
    dominant : bool
        Whether each diagonal entry outweighs the rest of its row, in absolute value.

    Examples
    --------
    >>> from sklearn_hetero.metrics import is_diagonally_dominant
    >>> is_diagonally_dominant([[1, 1, 1, 1], [1, -1, -1, -1]])
    True
    """
    spins, gamma = read_codes("patterns", patterns), check_real("gamma", gamma)
    _check_gram_size(len(spins), len(spins))
    eigenvalues, axes = _ridged_spectrum(spins, gamma)
    beyond = 1 / gamma if len(spins) > len(eigenvalues) else 0.0
    inverse = axes * (1 / eigenvalues - beyond) @ axes.T
    np.fill_diagonal(inverse, diagonal := inverse.diagonal() + beyond)
    return bool((2 * diagonal > np.abs(inverse, out=inverse).sum(axis=1)).all())


def dataset_entropy(r: float, n_examples: float) -> float:
    """Return ρ = (1 - r²) / (M r²), the noise-to-signal ratio of a class mean.

    Parameters
    ----------
    r : float
        The overlap of codes with their archetype, from :func:`self_overlap`. It is not
        the `quality` of :func:`~sklearn_hetero.datasets.make_curves`.
    n_examples : float
        The number M of examples in a class.

    Returns
    -------
    rho : float
        0 for clean examples.

    Examples
    --------
    >>> from sklearn_hetero.metrics import dataset_entropy
    >>> dataset_entropy(0.5, 100)
    0.03
    """
    r = check_real("r", r, maximum=1, include_minimum=False)
    n_examples = check_real("n_examples", n_examples, include_minimum=False)
    return (1 - r**2) / (n_examples * r**2)


def archetype_error_probability(rho: float) -> float:
    """Return ½ [1 - erf(1/√(2ρ))], the chance that a majority vote gets a spin wrong.

    Parameters
    ----------
    rho : float
        The :func:`dataset_entropy`.

    Returns
    -------
    probability : float
        From 0 to ½, in the Gaussian approximation for many examples.

    Examples
    --------
    >>> from sklearn_hetero.metrics import archetype_error_probability
    >>> round(archetype_error_probability(1.0), 4)
    0.1587
    """
    rho = check_real("rho", rho)
    return float(erfc((2 * rho) ** -0.5) / 2) if rho else 0.0


def _check_gram_size(n_rows: int, n_columns: int) -> None:
    check_size(
        f"A Gram matrix of {n_rows:,} by {n_columns:,} patterns",
        8 * n_rows * n_columns,
        remedy="Pass a sample of the patterns.",
    )


def _ridged_spectrum(spins: np.ndarray, gamma: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues of G + γI and their axes, within the span of G.

    With more patterns than spins, every other eigenvalue is γ.
    """
    _check_gram_size(len(spins), min(spins.shape))
    axes, lengths, _ = np.linalg.svd(spins.astype(np.float64), full_matrices=False)
    eigenvalues = lengths**2 / spins.shape[1] + gamma
    smallest = gamma if len(spins) > len(lengths) else eigenvalues[-1]
    if smallest <= _SINGULAR * eigenvalues[0]:
        raise ValueError(
            f"The patterns are linearly dependent, so with gamma={gamma:g} their Gram "
            "matrix has no inverse. Raise gamma."
        )
    return eigenvalues, axes


def winner_overlap(overlaps: Any) -> Any:
    """Return the largest overlap with any stored pattern.

    Parameters
    ----------
    overlaps : array-like of shape (..., n_stored)
        From a memory's `overlaps` or `simulate`. They give a missing view 0.

    Returns
    -------
    winner : ndarray of shape (...)
        The largest signed overlap. The negative of a pattern does not count as it.

    Examples
    --------
    >>> from sklearn_hetero.metrics import winner_overlap
    >>> winner_overlap([[1.0, -0.25, -0.5], [0.25, 0.25, -1.0]])
    array([1.  , 0.25])
    """
    return _read_overlaps(overlaps, min_stored=1).max(axis=-1)


def winner_margin(overlaps: Any) -> Any:
    """Return the largest overlap less the second largest.

    Parameters
    ----------
    overlaps : array-like of shape (..., n_stored)
        From a memory's `overlaps` or `simulate`. They give a missing view 0.

    Returns
    -------
    margin : ndarray of shape (...)
        0 for an even mixture; above 1 where the other patterns oppose the winner.

    Examples
    --------
    >>> from sklearn_hetero.metrics import winner_margin
    >>> winner_margin([[1.0, -0.25, -0.5], [0.25, 0.25, -1.0]])
    array([1.25, 0.  ])
    """
    ranked = np.partition(_read_overlaps(overlaps, min_stored=2), -2, axis=-1)
    return ranked[..., -2:].max(axis=-1) - ranked[..., -2]


def _read_overlaps(overlaps: Any, *, min_stored: int) -> np.ndarray:
    overlaps = check_numbers("overlaps", overlaps)
    if not overlaps.ndim or overlaps.shape[-1] < min_stored:
        raise ValueError(
            f"The last axis of overlaps must run over at least {min_stored} stored "
            f"pattern(s); got shape {overlaps.shape}."
        )
    return overlaps
