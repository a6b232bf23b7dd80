"""What one view looks like when it works, and how far a row is from that."""

from typing import NamedTuple

import numpy as np

from ..._utils.linalg import principal_axes

# A class with less than this share of the rows could be missed by a 99% range.
RARE_SHARE = 0.05
# Fewer rows than this say little about correlations or about the tail of a measure.
FEW_ROWS = 20
# These quantiles of a normal distribution are evenly spaced, 1.28 deviations apart.
EVEN_STEPS = [0.005, 0.1, 0.5, 0.9, 0.995]
# However long its tail, a column is allowed at most this many times the usual excess.
# That admits a lognormal's one in a million, and still notices a code such as 9999.
MAX_STRETCH = 10
# A cell alone may leave its range by this many times half the range, as a trend or a
# new season does. Cells that leave together add up in their squares.
LONE_EXCESS = 3
# Up to this excess a cell counts in full, since many such cells mark a failure. Beyond
# it, the distance ignores the rest, and the range check allows for a long tail.
FULL_EXCESS = 1.0
# The cost of judging a row grows with the axes. Beyond them the covariance is a sphere.
MAX_AXES = 48
# The limit on the distance, over its 99th percentile. With it, benchmarks/screening.py
# blanks under 1% of clean views, and still notices a channel that swings between rails.
DISTANCE_MARGIN = 1.6
# The few correlations of a narrow view change with the season or the site. Its margin
# is doubled at this width, and the addition falls with the square of the width.
NARROW_WIDTH = 4
# The ridge on the covariance, as a share of the mean variance, is the first of these
# plus the second times columns / rows: few rows make the weak axes look too weak.
MIN_RIDGE, RIDGE_PER_RATIO = 1e-3, 0.1
# A flat row has at most a third of the spread of the flattest 1%. Narrow views need a
# wider margin, which keeps chance agreement of their cells to 1 in 1,000 of those.
FLAT_MARGIN, FLAT_ODDS = 3, 1000


class Profile(NamedTuple):
    """A view's columns, as u = (x - centre) * gain, and the limits of three tests.

    It is stored as a list. Older ones end at `min_spread`, and the defaults of the
    later fields give their scores.
    """

    centre: np.ndarray
    gain: np.ndarray  # 0 for a column that never varied
    low: np.ndarray  # the usual range of u
    high: np.ndarray
    axes: np.ndarray  # |u|² - |u @ axes|² is a multiple of Mahalanobis's distance²
    max_excess: float = np.inf
    max_distance: float = np.inf
    min_spread: float = 0.0
    low_stretch: np.ndarray | float = 1.0  # from `tail_stretches`
    high_stretch: np.ndarray | float = 1.0
    full_excess: float = np.inf


def fit_profile(values: np.ndarray, labels: np.ndarray, folds: np.ndarray) -> Profile:
    """Describe the sound rows of a view, and set the limits by cross-validation."""
    n_rows, width = values.shape
    if n_rows < 2:
        zeros = np.zeros(width)
        return Profile(zeros, zeros, zeros, zeros, np.zeros((width, 0)))

    profile, lone_distance = _describe(values, labels)
    # A held-out row can seem the closer, where it alone makes a column vary.
    measures = np.array(deviations(profile, values))
    for fold in np.unique(folds):
        test = folds == fold
        if (~test).sum() >= FEW_ROWS / 2:
            others = _describe(values[~test], labels[~test])[0]
            held_out = deviations(others, values[test])
            measures[:, test] = np.maximum(measures[:, test], held_out)
    excesses, distances = measures
    max_excess = small_sample_factor(n_rows) * excess_limit(excesses, labels, width)
    return profile._replace(
        max_excess=float(max(max_excess, LONE_EXCESS / np.sqrt(width))),
        max_distance=_max_distance(distances, labels, lone_distance, width),
        min_spread=_min_spread(values, labels),
    )


def score(profile: Profile, values: np.ndarray) -> np.ndarray:
    """Return each row's worst test, as a multiple of its limit; NaN if it is empty."""
    values = values.astype(np.float64, copy=False)
    excesses, distances = deviations(profile, values)
    scores = np.fmax(excesses / profile.max_excess, distances / profile.max_distance)
    if profile.min_spread:
        scores = np.fmax(scores, profile.min_spread / row_spreads(values))
    return scores


def deviations(profile: Profile, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's excess over the usual range, and a whole row's distance."""
    u = (values - profile.centre) * profile.gain
    excesses = root_mean_squares(cell_excesses(profile, u))
    u = _winsorize(profile, u)
    return excesses, np.sqrt(np.maximum(squares(u) - squares(u @ profile.axes), 0))


def cell_excesses(profile: Profile, u: np.ndarray) -> np.ndarray:
    """Return how far each cell lies beyond its range, allowing for a long tail."""
    signed = u - u.clip(profile.low, profile.high)
    excesses = np.abs(signed)
    if (excesses > profile.full_excess).any():
        stretches = np.where(signed < 0, profile.low_stretch, profile.high_stretch)
        return np.maximum(excesses.clip(max=profile.full_excess), excesses / stretches)
    return excesses


def _winsorize(profile: Profile, u: np.ndarray) -> np.ndarray:
    return u.clip(profile.low - profile.full_excess, profile.high + profile.full_excess)


def _describe(values: np.ndarray, labels: np.ndarray) -> tuple[Profile, float]:
    """Return a profile without limits, and the distance that one cell may cause.

    That is the distance of a column at the end of its range, were it uncorrelated. It
    is large for a column that is seldom active, such as the hours of snow.
    """
    low, high = usual_range(values, labels)
    gain = range_gain(low, high)
    whole = values[~np.isnan(values).any(axis=1)]
    has_whole_rows = len(whole) >= FEW_ROWS / 2
    centre = whole.mean(axis=0) if has_whole_rows else (low + high) / 2
    low_stretch, high_stretch = tail_stretches(values)
    profile = Profile(
        centre,
        gain,
        low=(low - centre) * gain,
        high=(high - centre) * gain,
        axes=np.zeros((len(gain), 0)),
        low_stretch=low_stretch,
        high_stretch=high_stretch,
        full_excess=FULL_EXCESS,
    )
    if not has_whole_rows:
        return profile, 0.0
    u = _winsorize(profile, (whole - centre) * gain)
    axes, noise, ridge = _mahalanobis_axes(u)
    ends = np.maximum(-profile.low, profile.high)
    lone = ends * np.sqrt((noise + ridge) / (u.var(axis=0) + ridge))
    return profile._replace(axes=axes), float(np.fmax(lone, 0).max())


def _mahalanobis_axes(u: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Return A, noise and ridge: I - A Aᵀ is their sum times the inverse covariance.

    The covariance is that of probabilistic PCA, with a ridge.
    """
    n_rows, width = u.shape
    variances, axes = principal_axes(u, MAX_AXES)
    total = squares(u).sum() / (n_rows - 1)
    ridge = total / width * (MIN_RIDGE + RIDGE_PER_RATIO * width / n_rows)
    n_others = width - len(variances)
    noise = max(total - variances.sum(), 0) / n_others if n_others else 0
    axes = axes * np.sqrt(np.maximum(variances - noise, 0) / (variances + ridge))
    return axes, noise, ridge


def _max_distance(
    distances: np.ndarray, labels: np.ndarray, lone_distance: float, width: int
) -> float:
    """Return the limit on the distance; infinity if few rows are whole or vary."""
    n_whole = np.isfinite(distances).sum()
    if n_whole < FEW_ROWS or not (usual := usual_maximum(distances, labels)):
        return np.inf
    margin = DISTANCE_MARGIN * (1 + (NARROW_WIDTH / width) ** 2)
    return float(small_sample_factor(n_whole) * margin * max(usual, lone_distance))


def _min_spread(values: np.ndarray, labels: np.ndarray) -> float:
    """Return the spread below which a row is too flat to be real; 0 if none is."""
    spreads = row_spreads(values)
    if np.isfinite(spreads).sum() < FEW_ROWS or (spreads == 0).any():
        return 0.0
    n_cells = np.quantile((~np.isnan(values)).sum(axis=1)[spreads > 0], 0.01)
    margin = max(FLAT_MARGIN, FLAT_ODDS ** (1 / (n_cells - 1)))
    return float(1 / usual_maximum(1 / spreads, labels) / margin)


def usual_range(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return bounds on 99% of each column, and on the middle half of a rare class."""
    low, median, high = column_quantiles(values, [0.005, 0.5, 0.995])
    # In a column that mostly rests at one value, the others alone show the range.
    active = np.where(values == median, np.nan, values)
    lower, upper = column_quantiles(active, [0.1, 0.9])
    low, high = np.fmin(low, lower), np.fmax(high, upper)
    for label in _rare_classes(labels):
        lower, upper = column_quantiles(values[labels == label], [0.25, 0.75])
        low, high = np.fmin(low, lower), np.fmax(high, upper)
    return np.nan_to_num([low, high])


def tail_stretches(values: np.ndarray) -> np.ndarray:
    """Return how many times further than a normal one each column's two tails reach.

    The steps between `EVEN_STEPS` grow by a constant factor in a lognormal column.
    Two more of them lead to one row in millions, hence the square of that factor.
    """
    steps = np.diff(column_quantiles(values, EVEN_STEPS), axis=0)
    lower = np.fmax(steps[0] / steps[1], steps[1] / steps[2])
    upper = np.fmax(steps[3] / steps[2], steps[2] / steps[1])
    return np.fmin(np.fmax([lower, upper], 1) ** 2, MAX_STRETCH)


def range_gain(low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Return the factors that give ranges a length of 2; 0 for a constant column."""
    return 2 / np.where(high - low > 1e-300, high - low, np.inf)


def root_mean_squares(cells: np.ndarray) -> np.ndarray:
    """Return the root mean square of each row's known cells; NaN if it has none."""
    means = squares(cells) / cells.shape[1]
    if len(rows := np.flatnonzero(np.isnan(means))):
        gaps = np.isnan(cells[rows])
        means[rows] = squares(np.where(gaps, 0, cells[rows])) / (~gaps).sum(axis=1)
    return np.sqrt(means)


def excess_limit(excesses: np.ndarray, labels: np.ndarray, width: int) -> float:
    """Return the most excess allowed: twice the usual maximum, or else a floor.

    Most rows have no excess at all, hence the floor. It is half a range for one column,
    and falls towards an eighth, since a mean over more columns varies less.
    """
    return max(2 * usual_maximum(excesses, labels), 0.25 + 0.75 / np.sqrt(width))


def usual_maximum(measures: np.ndarray, labels: np.ndarray) -> float:
    """Return the 99th percentile, or a rare class's if higher; 0 if unknown."""
    known = np.isfinite(measures)
    measures, labels = measures[known], labels[known]
    if not len(measures):
        return 0.0
    rare = [measures[labels == label] for label in _rare_classes(labels)]
    # The largest of n values falls short of their bound by about one part in n.
    of_rare = [np.quantile(each, 0.99) * (1 + 1 / len(each)) for each in rare]
    return float(max([np.quantile(measures, 0.99), *of_rare]))


def small_sample_factor(n_rows: int) -> float:
    """Return the factor that widens a limit learnt from few rows: 2 at `FEW_ROWS`."""
    return 1 + (FEW_ROWS / n_rows) ** 2


def column_quantiles(values: np.ndarray, shares: list[float]) -> np.ndarray:
    """Return quantiles that skip NaN, each rounded outwards to a value that occurs.

    `np.nanquantile` takes the columns one by one in Python, and warns of empty ones.
    """
    ordered = np.sort(values, axis=0)
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    ranks = [(np.ceil if share > 0.5 else np.floor)(share * last) for share in shares]
    return np.take_along_axis(ordered, np.array(ranks, dtype=int), axis=0)


def row_spreads(values: np.ndarray) -> np.ndarray:
    """Return each row's largest value less its smallest; NaN if a quarter is gaps."""
    spreads = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    enough = (~np.isnan(values)).sum(axis=1) >= max(2, 0.75 * values.shape[1])
    return np.where(enough, spreads, np.nan)


def squares(rows: np.ndarray) -> np.ndarray:
    """Return each row's sum of squares."""
    return np.einsum("ij,ij->i", rows, rows)


def _rare_classes(labels: np.ndarray) -> np.ndarray:
    """Return the classes that a quantile of all rows could overlook."""
    sizes = np.bincount(labels)
    rare = np.flatnonzero((sizes > 0) & (sizes < RARE_SHARE * len(labels)))
    # Where most rows are in small classes, those are the bulk.
    return rare if sizes[rare].sum() < len(labels) / 2 else rare[:0]
