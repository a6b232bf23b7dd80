"""How reliable the archetypes of one view are, and how much they interfere."""

from typing import Any

import numpy as np
from scipy.special import erfc

from .._utils.validation import check_real, check_size
from ._patterns import read_codes, read_patterns, unit_rows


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
    check_size(
        f"A Gram matrix of {len(left):,} by {len(right):,} patterns",
        8 * len(left) * len(right),
        remedy="Pass a sample of the patterns.",
    )
    return np.clip(left @ right.T, -1, 1)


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
    eigenvalues = np.linalg.eigvalsh(gram_matrix(patterns))
    return (
        np.inf if _is_singular(eigenvalues) else float(eigenvalues[-1] / eigenvalues[0])
    )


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
    return float(np.abs(gram[~np.eye(len(gram), dtype=bool)]).mean())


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
    return _inverse_gram(spins, gamma) @ spins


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
    inverse = _inverse_gram(read_codes("patterns", patterns), gamma)
    return bool((2 * inverse.diagonal() > np.abs(inverse).sum(axis=1)).all())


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


def _is_singular(eigenvalues: np.ndarray) -> bool:
    """Tell whether the smallest of some ascending eigenvalues is lost in rounding."""
    return bool(eigenvalues[0] <= 1e-12 * eigenvalues[-1])


def _inverse_gram(spins: np.ndarray, gamma: float) -> np.ndarray:
    gamma = check_real("gamma", gamma)
    eigenvalues, axes = np.linalg.eigh(gram_matrix(spins))
    if _is_singular(eigenvalues + gamma):
        raise ValueError(
            f"The patterns are linearly dependent, so with gamma={gamma:g} their Gram "
            "matrix has no inverse. Raise gamma."
        )
    return axes / (eigenvalues + gamma) @ axes.T
