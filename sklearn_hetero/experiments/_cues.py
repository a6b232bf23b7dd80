"""The states that retrieval starts from."""

from typing import Any

import numpy as np

from .._tables import read_spins, read_table
from .._utils.blocks import row_blocks
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_real,
    check_result_size,
    draw_seed,
)


def flip_spins(
    patterns: Any, flip: float, *, random_state: RandomStateLike = None
) -> np.ndarray:
    """Flip each spin independently.

    Parameters
    ----------
    patterns : array-like of shape (n_rows, n_spins)
        Spins. A value above 0 is +1, any other -1, and NaN is unknown.
    flip : float
        The probability of a flip. At 0.5 nothing is left of the pattern.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the flips.

    Returns
    -------
    cues : float32 ndarray of shape (n_rows, n_spins)
        ±1, with an expected overlap of ``1 - 2 * flip``. NaN stays NaN.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.experiments import flip_spins
    >>> cue = flip_spins(np.ones((1, 10_000)), 0.3, random_state=0)
    >>> print(f"{cue.mean():.1f}")
    0.4
    """
    flip = check_real("flip", flip, maximum=1)
    opposite = _choose(read_table("patterns", patterns), None, flip, random_state)
    return np.negative(opposite, out=opposite)


def mix_patterns(
    first: Any,
    second: Any,
    *,
    ratio: float = 1.0,
    graded: bool = False,
    random_state: RandomStateLike = None,
) -> np.ndarray:
    """Superpose two patterns, row by row.

    The paper's mixture is sign(w₁ξ¹ + w₂ξ²). At equal weights the spins on which the
    patterns differ are tied, and are drawn at random. At any other weights the mixture
    is exactly the heavier pattern.

    Parameters
    ----------
    first : array-like of shape (n_rows, n_spins)
        The spins ξ¹. A value above 0 is +1, any other -1, and NaN is unknown.
    second : array-like of shape (n_rows, n_spins)
        The spins ξ².
    ratio : float, default=1.0
        The ratio of weights w₁/w₂.
    graded : bool, default=False
        Take each spin from `first` with probability w₁/(w₁ + w₂), so that the mixture
        changes smoothly with `ratio`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the choices.

    Returns
    -------
    mixtures : float32 ndarray of shape (n_rows, n_spins)
        ±1, or NaN where the spin taken is unknown.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.experiments import mix_patterns
    >>> up = np.ones((1, 10_000))
    >>> for graded in (False, True):
    ...     mixture = mix_patterns(up, -up, ratio=3, graded=graded, random_state=0)
    ...     print(f"{mixture.mean():.1f}")
    1.0
    0.5
    """
    ratio = check_real("ratio", ratio)
    first, second = read_table("first", first), read_table("second", second)
    if first.shape != second.shape:
        raise ValueError(
            f"first has shape {first.shape}, but second has {second.shape}. Give one "
            "row of each for every mixture."
        )
    share = ratio / (1 + ratio)
    if not check_flag("graded", graded):
        # A computed grid of ratios can miss 1 by rounding, which is still a tie.
        share = 0.5 if abs(ratio - 1) < 1e-12 else float(ratio > 1)
    return _choose(first, second, share, random_state)


def _choose(
    first: np.ndarray, second: np.ndarray | None, share: float, seed: RandomStateLike
) -> np.ndarray:
    """Take each spin from `first` with probability `share`. None is its opposite."""
    check_result_size("The cues", 4 * first.size)
    rng, cues = (
        np.random.default_rng(draw_seed(seed)),
        np.empty(first.shape, np.float32),
    )
    for rows in row_blocks(len(first), 32 * first.shape[1]):
        spins = _spins_or_nan(first[rows])
        others = -spins if second is None else _spins_or_nan(second[rows])
        cues[rows] = np.where(rng.random(spins.shape) < share, spins, others)
    return cues


def _spins_or_nan(block: np.ndarray) -> np.ndarray:
    spins, known = read_spins(block)
    spins[~known] = np.nan
    return spins
