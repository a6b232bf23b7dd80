"""From rows to the sides of hyperplanes that they lie on, and back."""

from functools import cached_property

import numpy as np

from .._utils.blocks import row_blocks

# A point on a hyperplane, such as the training mean or the row that an offset came
# from, would take its side from rounding. The threshold sits just clear of it. Whitened
# coordinates have no unit, so neither has this margin.
MARGIN = 1e-7

ROUNDING = 2.0**-24  # The relative error of one operation in float32.

# With fewer rows, preparing the work in float32 costs more than it saves.
MIN_ROWS = 64

# By then the steps of `decode` have shrunk to a fifth of the first.
N_CORRECTIONS = 30


class Hyperplanes:
    """Gives the signs that float64 would, at nearly the speed of float32.

    With one more coordinate for the threshold, a side is the sign of a product with a
    unit vector. Its error in float32 has a known bound, and the few rows with a product
    inside that bound are computed again.
    """

    def __init__(self, normals: np.ndarray, offsets: np.ndarray) -> None:
        self.normals, self.thresholds = normals, offsets + MARGIN

    @cached_property
    def _directions(self) -> np.ndarray:
        directions = np.vstack([self.normals, -self.thresholds])
        return (directions / np.linalg.norm(directions, axis=0)).astype(np.float32)

    def sides(self, points: np.ndarray) -> np.ndarray:
        """Return int8 spins: +1 where points @ normals exceeds the offset, else -1."""
        if len(points) < MIN_ROWS:
            return self._sides_in_float64(points)
        spins, close = self.clear_sides(points)
        spins[close] = self._sides_in_float64(points[close])
        return spins

    def clear_sides(
        self, points: np.ndarray, radii: np.ndarray | float = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the spins in float32's view, and a mask of rows that it cannot tell.

        Each point may be off by its radius.
        """
        lengths = np.sqrt(np.einsum("ij,ij->i", points, points) + 1)
        scale = 1 / (radii + (len(self.normals) + 6) * ROUNDING * lengths)
        # In units of each row's own error, so that one comparison serves all rows.
        scaled = np.empty((len(points), points.shape[1] + 1), dtype=np.float32)
        np.multiply(points, scale[:, None], out=scaled[:, :-1])
        scaled[:, -1] = scale
        products = scaled @ self._directions
        spins = (products > 1).view(np.int8)
        spins -= (products < -1).view(np.int8)
        close = spins == 0
        # The same as `any` along the rows, which takes several times as long.
        return spins, close[:, 0] | (close.argmax(axis=1) > 0)

    def _sides_in_float64(self, points: np.ndarray) -> np.ndarray:
        return 2 * (points @ self.normals > self.thresholds).view(np.int8) - 1


class Shortcut:
    """Centres, whitens and takes sides in float32, and knows which rows need float64.

    The rounding errors of a sum of d terms add up like a random walk. So a whitened
    point is taken to be off by 2√d roundings of Σ_i |x_i| max_j |W_ij| at most, which
    is eight standard deviations even if all terms have one sign. Rows within that
    radius of a hyperplane are left undone, as are those with NaN or infinity.
    """

    def __init__(
        self,
        mean: np.ndarray,
        whitening: np.ndarray,
        loadings: np.ndarray,
        hyperplanes: Hyperplanes,
    ) -> None:
        self.hyperplanes = hyperplanes
        # Whitened points have unit variance, so beyond this many rows would be close.
        self.largest_radius = 0.3 / len(hyperplanes.thresholds)
        n_roundings = 2 * _walk_length(whitening, loadings) + 4
        # The floor covers weights that are too small for float32 to hold.
        errors = n_roundings * ROUNDING * np.abs(whitening).max(axis=1) + 1e-37
        self.weights = whitening.astype(np.float32)
        # A small mean costs few digits, and is cheaper to subtract after whitening.
        self.centred = np.abs(mean) @ errors > self.largest_radius / 100
        self.origin = mean.astype(np.float32) * self.centred
        self.shift = ((self.origin - mean) @ whitening).astype(np.float32)
        self.errors = errors.astype(np.float32)
        self.least_radius = np.float32(np.abs(self.origin - mean) @ errors)

    @staticmethod
    def suits(mean: np.ndarray, whitening: np.ndarray, loadings: np.ndarray) -> bool:
        """Tell whether there is enough work to save, and float32 has the range."""
        if len(mean) < 96 or not whitening.size:
            return False
        return max(np.abs(part).max() for part in (mean, whitening, loadings)) < 1e15

    def encode(self, block: np.ndarray, out: np.ndarray) -> np.ndarray:
        """Write the spins that are clear to `out`, and return the rows left undone."""
        undone = np.ones(len(block), dtype=bool)
        # In parts that stay in the processor's cache from one pass to the next.
        for part in row_blocks(len(block), 6 * (block.shape[1] + out.shape[1])):
            with np.errstate(over="ignore", invalid="ignore"):
                rows = block[part] - self.origin if self.centred else block[part]
                rows = rows.astype(np.float32, copy=False)
                radii = np.abs(rows) @ self.errors + self.least_radius
            usable = radii < self.largest_radius
            if not usable.any():
                break  # The other parts are unlikely to do better.
            chosen: slice | np.ndarray = part
            if not usable.all():
                chosen = part.start + np.flatnonzero(usable)
                rows, radii = rows[usable], radii[usable]
            points = rows @ self.weights
            points += self.shift
            out[chosen], undone[chosen] = self.hyperplanes.clear_sides(points, radii)
        return np.flatnonzero(undone)


def _walk_length(whitening: np.ndarray, loadings: np.ndarray) -> float:
    """Return √d, or more if columns repeat: m equal terms round as one step of m.

    Copies of a column, in any unit, give terms of one typical size.
    """
    sizes = np.abs(whitening * loadings.T).sum(axis=1)
    bins = np.rint(np.log(sizes[sizes > 0]) / (2 * ROUNDING * len(sizes)))
    return float(np.linalg.norm(np.unique(bins, return_counts=True)[1]))


def decode(
    spins: np.ndarray, hyperplanes: np.ndarray, offsets: np.ndarray, radius: float
) -> np.ndarray:
    """Find points on the side of each hyperplane that the spins state (0: unknown).

    Each correction moves a point towards the hyperplanes that it is on the wrong side
    of. Hyperplanes through the origin fix only a direction, so the point is then put
    at the distance `radius`.
    """
    n_known = np.maximum(np.count_nonzero(spins, axis=1, keepdims=True), 1)
    points = spins @ hyperplanes.T / n_known
    step = radius / max(np.linalg.norm(hyperplanes, axis=0).mean(), 1)
    for _ in range(N_CORRECTIONS):
        # Smooth, unlike a count of wrong sides, so that rounding is not amplified.
        shortfall = np.clip(1 - 10 * spins * (points @ hyperplanes - offsets), 0, 2)
        points += step * (spins * shortfall) @ hyperplanes.T / n_known
        step *= 0.95
    if offsets.any():
        return points
    length = np.linalg.norm(points, axis=1, keepdims=True)
    return radius * points / np.where(length > 0, length, 1)
