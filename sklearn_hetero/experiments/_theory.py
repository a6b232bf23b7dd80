"""What statistical mechanics predicts for infinite layers under the Hebbian rule."""

from collections.abc import Callable
from functools import partial
from math import sqrt
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize_scalar, root
from scipy.special import erf

from .._utils.validation import check_integer, check_option
from ..memory._field.dynamics import WALL
from ..memory._field.network import COLDEST
from ..memory._field.params import UPDATES, coupling_matrix
from ..memory._field.rules import layer_weights


def mean_field_overlap(
    beta: Any,
    coupling: Any = 1.0,
    *,
    n_views: int | None = None,
    archetypes: Any = None,
    rho: Any = 0.0,
    update: str = "parallel",
) -> np.ndarray:
    """Return each layer's overlap with a retrieved pattern, at vanishing load.

    It is the stable solution of m_a = tanh(β Σ_b w_ab m_b) that is reached from the
    pattern itself. For layers of one size, w is `coupling`. Read more in the
    :ref:`user guide <theory>`.

    Parameters
    ----------
    beta : float or array-like
        Inverse temperatures. ``numpy.inf`` is allowed.
    coupling : float or array-like of shape (n_views, n_views), default=1.0
        The strength g, as the memory takes it.
    n_views : int, default=None
        The number of layers. None takes it from `archetypes` or from a matrix
        `coupling`, and is otherwise 1.
    archetypes : list of array-like of shape (n_stored, n_spins), default=None
        The ±1 patterns of each layer, such as a memory's `archetypes_`. They bring in
        the layers' sizes, and the correlations between patterns under the Hebbian
        rule. The first is the one retrieved. None stands for uncorrelated patterns in
        layers of one size.
    rho : float or array-like of shape (n_views,), default=0.0
        The dataset entropy of each layer, such as a memory's `rho_`.
    update : {"parallel", "sequential", "langevin"}, default="parallel"
        The first two give the same result. With "langevin" the spins are continuous,
        and the result is the overlap of their signs.

    Returns
    -------
    overlaps : ndarray of shape (n_views,) or (n_betas, n_views)
        0 where it is too hot for retrieval. A layer that negative couplings turn over
        has a negative overlap.

    Examples
    --------
    >>> from sklearn_hetero.experiments import mean_field_overlap
    >>> mean_field_overlap([0.9, 2.0]).round(3)  # Curie-Weiss
    array([[0.   ],
           [0.958]])
    >>> mean_field_overlap(1.0, [[0, 1, 0], [1, 0, 1], [0, 1, 0]]).round(3)
    array([0.712, 0.89 , 0.712])
    """
    betas = _check_betas(beta)
    continuous = check_option("update", update, UPDATES) == "langevin"
    if n_views is None and archetypes is None:
        n_views = (*np.array(coupling, dtype=object).shape, 1)[0]
    layers = _check_archetypes(archetypes, n_views)
    g = coupling_matrix(coupling, len(layers))
    entropies = _check_numbers("rho", rho)
    if entropies.shape not in [(), (len(g),)] or np.isinf(entropies).any():
        raise ValueError(
            f"rho must be one finite number, or one for each of {len(g)} views; got "
            f"{rho!r}."
        )
    sizes = np.array([layer.shape[1] for layer in layers])
    weights = layer_weights(g, sizes, np.broadcast_to(entropies, len(g)))
    # Equal columns feel equal fields, so each is kept once, with its share of spins.
    kinds = [np.unique(layer, axis=1, return_counts=True) for layer in layers]
    kinds = [(columns, counts / counts.sum()) for columns, counts in kinds]
    overlaps = [_retrieve(b * weights, kinds, continuous) for b in betas.flat]
    return np.reshape(overlaps, (*betas.shape, len(g)))


def _retrieve(
    weights: np.ndarray, kinds: list[tuple[np.ndarray, np.ndarray]], continuous: bool
) -> np.ndarray:
    """Solve for all overlaps, given βw, and return those with the first pattern."""
    mean = _mean_between_walls if continuous else np.tanh
    if len(weights) == 1 and weights[0, 0] <= 0:
        return np.zeros(1)

    def answer(a: int, overlaps: np.ndarray, spin: Callable) -> np.ndarray:
        columns, shares = kinds[a]
        return columns @ (shares * spin(weights[a] @ overlaps @ columns))

    def sweep(flat: np.ndarray) -> np.ndarray:
        """One layer after another, which lowers the free energy and cannot cycle."""
        overlaps = flat.reshape(len(kinds), -1).copy()
        for a in reversed(range(len(kinds))):
            overlaps[a] = answer(a, overlaps, mean)
        return overlaps.ravel()

    start = np.concatenate([xi @ (shares * xi[0]) for xi, shares in kinds])
    overlaps = _fixed_point(sweep, start).reshape(len(kinds), -1)
    sign = (lambda drive: np.tanh(WALL * drive / 2)) if continuous else np.tanh
    result = np.array([answer(a, overlaps, sign)[0] for a in range(len(kinds))])
    return np.where(np.abs(result) < 1e-7, 0.0, result)


def _fixed_point(step: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Iterate. Near a critical point that crawls, and a root finder finishes."""
    for _ in range(20):
        for _ in range(500):
            before, x = x, step(x)
            if np.abs(x - before).max() < 1e-13:
                return x
        found = root(lambda x: step(x) - x, x, tol=1e-13)
        if np.abs(found.fun).max() < 1e-13 and np.abs(found.x - x).max() < 0.1:
            return found.x
    return x


def _mean_between_walls(drive: np.ndarray) -> np.ndarray:
    """Return the mean of x under exp(βh x): the Langevin function, coth y - 1/y."""
    y = WALL * drive
    small = np.abs(y) < 0.03
    far = np.where(small, 1, y)
    series = y / 3 - y**3 / 45 + 2 * y**5 / 945
    return WALL * np.where(small, series, 1 / np.tanh(far) - 1 / far)


def retrieval_boundary(beta: Any) -> np.ndarray:
    """Return the largest load K/N at which the Hopfield network has retrieval states.

    This is the replica-symmetric result, for one layer of random patterns with
    ``rule="hebbian"`` and ``self_coupling=False``. Read more in the
    :ref:`user guide <theory>`.

    Parameters
    ----------
    beta : float or array-like
        Inverse temperatures. ``numpy.inf`` is allowed.

    Returns
    -------
    loads : float or ndarray of the shape of beta
        0 for β up to 1.

    References
    ----------
    D. J. Amit, H. Gutfreund and H. Sompolinsky, "Storing infinite numbers of patterns
    in a spin-glass model of neural networks", Phys. Rev. Lett. 55, 1530 (1985).

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.experiments import retrieval_boundary
    >>> retrieval_boundary([1, 2, np.inf]).round(3)
    array([0.   , 0.059, 0.138])
    """
    betas = _check_betas(beta)
    return np.reshape([_largest_load(b) for b in betas.flat], betas.shape)[()]


def _largest_load(beta: float) -> float:
    """Each overlap below that of zero load solves the equations at one load."""
    if beta <= 1 + 1e-9:
        return 0.0
    highest = brentq(lambda m: np.tanh(beta * m) / m - 1, 1e-9, 1)
    best = minimize_scalar(
        lambda share: -_load(share * highest, beta),
        bounds=(0.5, 0.999),
        method="bounded",
    )
    return -best.fun


def _load(overlap: float, beta: float) -> float:
    """Return α, from σ² = α q / (1 - C)² with C = β (1 - q)."""
    averages = partial(_averages, overlap, beta)
    noise = brentq(lambda sigma: averages(sigma)[0] - overlap, 0, 1)
    susceptibility = averages(noise)[1]
    return (noise * (1 - susceptibility)) ** 2 / (1 - susceptibility / beta)


def _averages(m: float, beta: float, sigma: float) -> tuple[float, float]:
    """Return the means of tanh β(m + σz) and of its slope C, over a normal z."""
    grid = np.linspace(-20, 20, 201)
    if beta * sigma < 1:
        density = np.exp(-(grid**2) / 2)
        spin = np.tanh(beta * (m + sigma * grid))
        slope = beta * (1 - spin**2)
    else:
        # In the cold, tanh is too sharp a step for any grid. But tanh βx is the mean of
        # sign(x + u/β) under the density sech² u, and z can be integrated out of that.
        density = np.cosh(grid) ** -2
        x = (m + grid / beta) / (sigma * sqrt(2))
        spin, slope = erf(x), sqrt(2 / np.pi) / sigma * np.exp(-(x**2))
    return density @ spin / density.sum(), density @ slope / density.sum()


def _check_betas(beta: Any) -> np.ndarray:
    return np.asarray(np.minimum(_check_numbers("beta", beta), COLDEST))


def _check_numbers(name: str, values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iuf" or not (array >= 0).all():
        raise ValueError(f"{name} must hold numbers of at least 0; got {values!r}.")
    return array.astype(float)


def _check_archetypes(archetypes: Any, n_views: Any) -> list[np.ndarray]:
    if archetypes is None:
        n_views = check_integer("n_views", n_views)
        coupling_matrix(0, n_views)  # Refuses an absurd number before it is listed.
        return [np.ones((1, 1))] * n_views
    layers = list(map(np.asarray, archetypes)) if np.iterable(archetypes) else []
    spins = all(a.ndim == 2 and a.size and np.isin(a, [-1, 1]).all() for a in layers)
    if not spins or len(set(map(len, layers))) != 1:
        raise ValueError(
            "archetypes must be a list with one (n_stored, n_spins) array of ±1 for "
            "each view, as a memory's archetypes_ is."
        )
    if n_views not in (None, len(layers)):
        raise ValueError(
            f"n_views={n_views!r}, but archetypes has {len(layers)} views. Leave "
            "n_views out."
        )
    return [layer.astype(float) for layer in layers]
