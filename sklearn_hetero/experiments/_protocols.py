"""The paper's three retrieval protocols, and the cues that they start from."""

from functools import partial
from typing import Any

import numpy as np

from .._tables import read_spins, read_table
from .._utils.blocks import row_blocks
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_integer,
    check_real,
    check_result_size,
    draw_seed,
)
from ..memory import HeteroAssociativeMemory
from ._runs import RetrievalResult, check_indices, run_retrieval, with_dynamics


def pattern_completion(
    memory: HeteroAssociativeMemory,
    *,
    flip: float = 0.0,
    cued_views: Any = 0,
    clamp: bool = False,
    targets: Any = None,
    n_runs: int = 60,
    threshold: float = 0.7,
    trajectory: bool = False,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
    progress: bool = False,
    **dynamics: Any,
) -> RetrievalResult:
    """Cue some views with a stored pattern, and start the others at random.

    Parameters
    ----------
    memory : HeteroAssociativeMemory
        A fitted memory. It is not changed.
    flip : float, default=0.0
        The probability that a spin of the cue is flipped.
    cued_views : int, list of int or None, default=0
        The views that get the cue. None cues them all.
    clamp : bool, default=False
        Hold the cue fixed. Its views then keep their flips, and so are left out of
        the test for success.
    targets : int or list of int, default=None
        The stored patterns that the runs cue in turn. None takes all of them, in random
        order if there are more than runs.
    n_runs : int, default=60
        Independent runs, in total.
    threshold : float, default=0.7
        A run succeeds if every view ends above this overlap with its target.
    trajectory : bool, default=False
        Keep the overlaps at every step.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the cues and the thermal noise.
    n_jobs : int, default=None
        Batches of runs to simulate at once, with joblib. It does not change the result.
    progress : bool, default=False
        Count finished batches on standard error.
    **dynamics : dict
        Values to use in place of the memory's `beta`, `coupling`, `gamma`, `n_steps`,
        `rule`, `self_coupling`, `sharpness`, `step_size` or `update`.

    Returns
    -------
    result : RetrievalResult
        The overlaps of each run, and the success rate.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero import HeteroAssociativeMemory
    >>> from sklearn_hetero.experiments import pattern_completion
    >>> patterns = np.random.default_rng(0).choice([-1, 1], size=(3, 1536))
    >>> memory = HeteroAssociativeMemory.from_patterns(patterns, views=3)
    >>> print(pattern_completion(memory, flip=0.2, clamp=True, random_state=0).success)
    100.0% [94.0, 100.0]
    """
    memory = with_dynamics(memory, dynamics)
    n_runs = check_integer("n_runs", n_runs)
    n_views, n_stored = len(memory.views_), len(memory.archetypes_[0])
    cued = check_indices("cued_views", cued_views, n_views, "views")
    uncued = np.setdiff1d(np.arange(n_views), cued)
    if check_flag("clamp", clamp) and not len(uncued):
        raise ValueError(
            "With every view cued and clamped, nothing can move. Use clamp=False, or "
            "leave a view out of cued_views."
        )
    rng = np.random.default_rng(draw_seed(random_state))
    if targets is None and n_runs < n_stored:
        targets = rng.choice(n_stored, n_runs, replace=False)
    targets = check_indices("targets", targets, n_stored, "stored patterns")
    return run_retrieval(
        memory,
        targets[:, None],
        partial(_noisy_cues, flip, [memory.views_[view] for view in uncued]),
        n_runs=n_runs,
        free_views=uncued if clamp else None,
        threshold=threshold,
        trajectory=trajectory,
        random_state=rng,
        n_jobs=n_jobs,
        progress=progress,
    )


def mixture_disentanglement(
    memory: HeteroAssociativeMemory,
    *,
    pair: tuple[int, int] = (0, 1),
    ratio: float = 1.0,
    graded: bool = False,
    n_runs: int = 500,
    threshold: float = 0.7,
    trajectory: bool = False,
    random_state: RandomStateLike = None,
    n_jobs: int | None = None,
    progress: bool = False,
    **dynamics: Any,
) -> RetrievalResult:
    """Start every view in a mixture of two stored patterns, and see if one wins.

    The paper runs this with ``beta=(0.5, 5)`` and ``update="sequential"``.

    Parameters
    ----------
    memory : HeteroAssociativeMemory
        A fitted memory. It is not changed.
    pair : tuple of int, default=(0, 1)
        The two stored patterns.
    ratio : float, default=1.0
        The weight of the first over that of the second.
    graded : bool, default=False
        Use the graded mixture of :func:`mix_patterns`, not the paper's.
    n_runs : int, default=500
        Independent runs, each from a mixture of its own.
    threshold : float, default=0.7
        A run succeeds if every view ends above this overlap with the same pattern.
    trajectory : bool, default=False
        Keep the overlaps at every step.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the mixtures and the thermal noise.
    n_jobs : int, default=None
        Batches of runs to simulate at once, with joblib. It does not change the result.
    progress : bool, default=False
        Count finished batches on standard error.
    **dynamics : dict
        As in :func:`pattern_completion`.

    Returns
    -------
    result : RetrievalResult
        Its `recalled` tells which of the two won each run.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero import HeteroAssociativeMemory
    >>> from sklearn_hetero.experiments import mixture_disentanglement
    >>> patterns = np.random.default_rng(0).choice([-1, 1], size=(3, 1536))
    >>> memory = HeteroAssociativeMemory.from_patterns(patterns, views=3)
    >>> result = mixture_disentanglement(memory, ratio=2, n_runs=50, random_state=0)
    >>> result.recalled.mean(axis=0)
    array([1., 0.])
    """
    memory = with_dynamics(memory, dynamics)
    targets = check_indices("pair", pair, len(memory.archetypes_[0]), "stored patterns")
    if len(targets) != 2 or targets[0] == targets[1]:
        raise ValueError(f"pair must name two different patterns; got {pair!r}.")
    return run_retrieval(
        memory,
        targets[None],
        partial(_mixed_cues, ratio, graded),
        n_runs=n_runs,
        threshold=threshold,
        trajectory=trajectory,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
    )


def easy_disentanglement(
    memory: HeteroAssociativeMemory,
    *,
    flip: float = 0.3,
    n_runs: int = 40,
    threshold: float = 0.99,
    **options: Any,
) -> RetrievalResult:
    """Give every view a noisy cue of the same stored pattern.

    This control tells an unstable basin from a failure to break a symmetry.

    Parameters
    ----------
    memory : HeteroAssociativeMemory
        A fitted memory. It is not changed.
    flip : float, default=0.3
        The probability that a spin is flipped.
    n_runs : int, default=40
        Independent runs, in total.
    threshold : float, default=0.99
        A run succeeds if every view ends above this overlap with its target.
    **options : dict
        `random_state`, `n_jobs`, `progress`, `targets`, `trajectory` and the dynamics,
        as in :func:`pattern_completion`.

    Returns
    -------
    result : RetrievalResult
        The overlaps of each run, and the success rate.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero import HeteroAssociativeMemory
    >>> from sklearn_hetero.experiments import easy_disentanglement
    >>> patterns = np.random.default_rng(0).choice([-1, 1], size=(5, 1536))
    >>> memory = HeteroAssociativeMemory.from_patterns(patterns, views=3)
    >>> print(easy_disentanglement(memory, flip=0.2, random_state=0).success)
    100.0% [91.2, 100.0]
    """
    if "cued_views" in options:
        raise ValueError(
            "easy_disentanglement cues every view. To choose cued_views, use "
            "pattern_completion."
        )
    return pattern_completion(
        memory,
        flip=flip,
        cued_views=None,
        n_runs=n_runs,
        threshold=threshold,
        **options,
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
    rng = np.random.default_rng(draw_seed(seed))
    cues = np.empty(first.shape, np.float32)
    for rows in row_blocks(len(first), 32 * first.shape[1]):
        spins = _spins_or_nan(first[rows])
        others = -spins if second is None else _spins_or_nan(second[rows])
        cues[rows] = np.where(rng.random(spins.shape) < share, spins, others)
    return cues


def _spins_or_nan(block: np.ndarray) -> np.ndarray:
    spins, known = read_spins(block)
    spins[~known] = np.nan
    return spins


def _noisy_cues(
    flip: float, unknown: list[np.ndarray], spins: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    cues = flip_spins(spins[:, 0], flip, random_state=rng)
    for columns in unknown:
        cues[:, columns] = np.nan
    return cues


def _mixed_cues(
    ratio: float, graded: bool, spins: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    first, second = spins[:, 0], spins[:, 1]
    return mix_patterns(first, second, ratio=ratio, graded=graded, random_state=rng)
