"""The paper's synthetic benchmark: noisy curves in three dimensions."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from .._utils.validation import (
    RandomStateLike,
    check_integer,
    check_real,
    check_size,
    draw_seed,
)

_BOX = 1.2
_N_FREQUENCIES = 25
_MAX_CLASSES = 10**6


def make_curves(
    n_per_class: int = 200,
    *,
    n_classes: int = 3,
    n_times: int = 100,
    quality: float = 0.8,
    noise: float = 0.05,
    curves: ArrayLike | None = None,
    random_state: RandomStateLike = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Generate noisy copies of curves in three dimensions, one curve per class.

    With probability `quality`, a point is that of the clean curve plus Gaussian
    noise. Otherwise it is an outlier, uniform in the box [-1.2, 1.2]³.

    Parameters
    ----------
    n_per_class : int, default=200
        Number of copies of each curve, the paper's M.
    n_classes : int, default=3
        Number of curves, the paper's K. The first three are a helix, a Lissajous
        figure and a polynomial S-curve; the rest are further Lissajous figures.
        A class has the same clean curve whatever `n_classes` and `random_state`.
    n_times : int, default=100
        Number of points along a curve. Curves after the third make up to 25
        turns, so they need more than 50 points to be resolved.
    quality : float, default=0.8
        Probability that a point is not an outlier, the paper's r.
    noise : float, default=0.05
        Standard deviation of the Gaussian noise. ``quality=1, noise=0`` gives the
        clean curves.
    curves : array-like of shape (n_classes, n_times, 3), default=None
        Clean curves to use instead of the built-in ones. Their shape then takes
        the place of `n_classes` and `n_times`.
    random_state : int, RandomState, Generator or None, default=None
        Seed of the noise and the outliers.

    Returns
    -------
    X : ndarray of shape (n_classes * n_per_class, n_times, 3)
        The noisy curves, class after class.
    y : ndarray of shape (n_classes * n_per_class,)
        The class of each curve, from 0.

    Examples
    --------
    >>> from sklearn_hetero.datasets import make_curves
    >>> X, y = make_curves(random_state=0)
    >>> X.shape, y.shape
    ((600, 100, 3), (600,))
    """
    n_per_class = check_integer("n_per_class", n_per_class)
    quality = check_real("quality", quality, maximum=1)
    noise = check_real("noise", noise)
    if curves is not None:
        if len(shape := np.shape(curves)) != 3 or shape[2] != 3:
            raise ValueError(
                f"curves must have shape (n_classes, n_times, 3); got {shape}."
            )
        n_classes, n_times = shape[:2]
    n_classes = check_integer("n_classes", n_classes)
    n_times = check_integer("n_times", n_times, minimum=2)
    check_size(
        f"{n_classes * n_per_class:,} curves of {n_times:,} points",
        n_classes * n_per_class * (n_times * 3 + 1) * 8,
        remedy="Lower n_per_class, n_classes or n_times.",
    )
    if n_classes > _MAX_CLASSES:
        raise ValueError(
            f"{n_classes:,} classes are above the limit of {_MAX_CLASSES:,}. Lower "
            "n_classes."
        )
    if curves is None:
        t = np.linspace(0, 1, n_times)
        clean = (_clean_curve(label, t) for label in range(n_classes))
    else:
        clean = check_array(curves, allow_nd=True, dtype=float, input_name="curves")

    rng = np.random.default_rng(draw_seed(random_state))
    X = np.empty((n_classes, n_per_class, n_times, 3))
    for copies, curve in zip(X, clean, strict=True):
        rng.standard_normal(out=copies)
        copies *= noise
        copies += curve
        is_outlier = rng.random((n_per_class, n_times)) >= quality
        copies[is_outlier] = rng.uniform(-_BOX, _BOX, (is_outlier.sum(), 3))
    return X.reshape(-1, n_times, 3), np.repeat(np.arange(n_classes), n_per_class)


def _clean_curve(label: int, t: np.ndarray) -> np.ndarray:
    """Return the curve of one class at times `t` in [0, 1], as (n_times, 3)."""
    u, angle = 2 * t - 1, 2 * np.pi * t
    if label == 0:
        return np.column_stack([np.cos(2 * angle), np.sin(2 * angle), u])
    if label == 1:
        return np.column_stack(
            [np.cos(3 * angle), np.sin(2 * angle), np.sin(5 * angle)]
        )
    if label == 2:
        return np.column_stack([u, 4 * u**3 - 3 * u, 2 * u**2 - 1])

    # Any two of the three frequencies determine `first` and `step`. So two of 625
    # consecutive classes share one frequency at most, and correlate by about a third
    # at most. Phases in irrational ratios keep later classes distinct too.
    step, first = divmod(label, _N_FREQUENCIES)
    frequencies = 1 + (first + (step + 7) * np.arange(3)) % _N_FREQUENCIES
    phases = 2 * np.pi * label * np.sqrt([2, 3, 5])
    return np.sin(np.outer(angle, frequencies) + phases)
