"""How well the codes of one view keep the classes apart."""

from typing import Any

import numpy as np
from sklearn.utils import check_consistent_length, column_or_1d

from .._utils.blocks import row_blocks
from .._utils.linalg import group_sums
from .._utils.validation import check_numbers, check_size
from ._patterns import read_codes, read_finite, unit_rows


def intra_class_overlap(codes: Any, y: Any) -> float:
    """Return the mean overlap of two different rows of the same class.

    Parameters
    ----------
    codes : array-like of shape (n_rows, n_spins)
        The spins of one view, as ±1 or 0/1.
    y : array-like of shape (n_rows,)
        Class labels.

    Returns
    -------
    overlap : float
        q_intra, the mean of s·s'/N over all such pairs.

    Examples
    --------
    >>> from sklearn_hetero.metrics import intra_class_overlap
    >>> codes = [[1, 1, 1, 1], [1, 1, 1, -1], [-1, -1, -1, -1]]
    >>> intra_class_overlap(codes, ["a", "a", "b"])
    0.5
    """
    sums, counts = _class_sums(codes, y)
    n_pairs = (counts * (counts - 1)).sum()
    if not n_pairs:
        raise ValueError(
            "Every class has one row, so no pair shares a class. Add rows."
        )
    # The square of a class's sum holds every pair, and each row with itself.
    return float(((sums**2).mean(axis=1) - counts).sum() / n_pairs)


def inter_class_overlap(codes: Any, y: Any) -> float:
    """Return the mean overlap of two rows of different classes.

    Parameters
    ----------
    codes : array-like of shape (n_rows, n_spins)
        The spins of one view, as ±1 or 0/1.
    y : array-like of shape (n_rows,)
        Class labels.

    Returns
    -------
    overlap : float
        q_inter, the mean of s·s'/N over all such pairs.

    Examples
    --------
    >>> from sklearn_hetero.metrics import inter_class_overlap
    >>> codes = [[1, 1, 1, 1], [1, 1, 1, -1], [-1, -1, -1, -1]]
    >>> inter_class_overlap(codes, ["a", "a", "b"])
    -0.75
    """
    sums, counts = _class_sums(codes, y)
    if len(counts) < 2:
        raise ValueError("y has one class, so no pair differs in class. Add a class.")
    total = (sums.sum(axis=0) ** 2 - (sums**2).sum(axis=0)).mean()
    return float(total / (counts.sum() ** 2 - (counts**2).sum()))


def separation_gap(codes: Any, y: Any) -> float:
    """Return the intra-class overlap less the inter-class overlap.

    Parameters
    ----------
    codes : array-like of shape (n_rows, n_spins)
        The spins of one view, as ±1 or 0/1.
    y : array-like of shape (n_rows,)
        Class labels.

    Returns
    -------
    gap : float
        Δq. Retrieval needs it positive, however small.

    Examples
    --------
    >>> from sklearn_hetero.metrics import separation_gap
    >>> codes = [[1, 1, 1, 1], [1, 1, 1, -1], [-1, -1, -1, -1]]
    >>> separation_gap(codes, ["a", "a", "b"])
    1.25
    """
    return intra_class_overlap(codes, y) - inter_class_overlap(codes, y)


def self_overlap(codes: Any, y: Any) -> float:
    """Return the overlap of codes with the majority vote of their class.

    Parameters
    ----------
    codes : array-like of shape (n_rows, n_spins)
        The spins of one view, as ±1 or 0/1.
    y : array-like of shape (n_rows,)
        Class labels.

    Returns
    -------
    overlap : float
        r, averaged over the rows of each class and then over classes.

    See Also
    --------
    dataset_entropy : Turns r into ρ.

    Examples
    --------
    >>> from sklearn_hetero.metrics import self_overlap
    >>> codes = [[1, 1, 1, 1], [1, 1, 1, -1], [-1, -1, -1, -1]]
    >>> self_overlap(codes, ["a", "a", "b"])
    0.875
    """
    sums, counts = _class_sums(codes, y)
    # The archetype is the sign of the sum, and sign(x) x = |x| however ties fall.
    return float(np.abs(sums / counts[:, None]).mean())


def pair_overlaps(codes: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the overlap of every pair of rows, within and between classes.

    Parameters
    ----------
    codes : array-like of shape (n_rows, n_spins)
        The spins of one view, as ±1 or 0/1.
    y : array-like of shape (n_rows,)
        Class labels.

    Returns
    -------
    intra : ndarray of shape (n_intra_pairs,)
        The overlap s·s'/N of each pair that shares a class.
    inter : ndarray of shape (n_inter_pairs,)
        That of each other pair.

    Examples
    --------
    >>> from sklearn_hetero.metrics import pair_overlaps
    >>> codes = [[1, 1, 1, 1], [1, 1, 1, -1], [-1, -1, -1, -1]]
    >>> pair_overlaps(codes, ["a", "a", "b"])
    (array([0.5]), array([-1. , -0.5]))
    """
    spins = read_codes("codes", codes)
    intra, inter = _pair_products(spins, y)
    return intra / spins.shape[1], inter / spins.shape[1]


def pair_angles(points: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the angle of every pair of rows, within and between classes.

    Parameters
    ----------
    points : array-like of shape (n_rows, n_components)
        The coordinates of one view, from an encoder's `whiten`.
    y : array-like of shape (n_rows,)
        Class labels.

    Returns
    -------
    intra : ndarray of shape (n_intra_pairs,)
        The angle in radians of each pair that shares a class, in the order of
        :func:`pair_overlaps`.
    inter : ndarray of shape (n_inter_pairs,)
        That of each other pair.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.metrics import pair_angles
    >>> intra, inter = pair_angles([[1, 0], [1, 1], [-2, 0]], ["a", "a", "b"])
    >>> np.degrees(intra), np.degrees(inter)
    (array([45.]), array([180., 135.]))
    """
    directions = unit_rows("points", read_finite("points", points))
    intra, inter = _pair_products(directions, y)
    return np.arccos(intra.clip(-1, 1)), np.arccos(inter.clip(-1, 1))


def simhash_overlap(angle: Any) -> Any:
    """Return the expected overlap 1 - 2θ/π of the codes of two points.

    It holds for hyperplanes through the origin, that is for ``offsets=False``.

    Parameters
    ----------
    angle : float or array-like
        The angle θ between the whitened points, in radians.

    Returns
    -------
    overlap : float or ndarray
        The mean over random hyperplanes, in the shape of `angle`.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.metrics import simhash_overlap
    >>> simhash_overlap(np.radians([0, 45, 90, 180]))
    array([ 1. ,  0.5,  0. , -1. ])
    """
    angle = check_numbers("angle", angle)
    # In float32, π rounds up.
    if not ((angle >= 0) & (angle <= float(np.float32(np.pi)))).all():
        raise ValueError(
            "angle must lie between 0 and π. Convert degrees with np.radians."
        )
    return 1 - 2 * angle / np.pi


def _class_indices(rows: np.ndarray, y: Any) -> np.ndarray:
    y = column_or_1d(y)
    check_consistent_length(rows, y)
    if (y != y).any() or any(label is None for label in y):
        raise ValueError("y contains NaN or None. Drop the rows that have no label.")
    try:
        return np.unique(y, return_inverse=True)[1]
    except TypeError as error:
        raise ValueError("y must hold one type of label: names or numbers.") from error


def _class_sums(codes: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return each class's summed spins, and its number of rows."""
    spins = read_codes("codes", codes)
    classes = _class_indices(spins, y)
    counts = np.bincount(classes)
    sums = np.zeros((len(counts), spins.shape[1]))
    for rows in row_blocks(len(spins), 24 * spins.shape[1]):
        present, own = group_sums(spins[rows], classes[rows], np.ones(len(spins[rows])))
        sums[present] += own
    return sums, counts


def _pair_products(rows: np.ndarray, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return the dot products of the pairs that share a class, and of the rest."""
    classes = _class_indices(rows, y)
    check_size(
        f"Comparing all pairs of {len(rows):,} rows",
        16 * len(rows) ** 2,
        remedy="Pass a sample of the rows.",
    )
    rows = rows.astype(np.float64, copy=False)
    products = rows @ rows.T
    same = classes[:, None] == classes
    return products[np.triu(same, 1)], products[np.triu(~same, 1)]
