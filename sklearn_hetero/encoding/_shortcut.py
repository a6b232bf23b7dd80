"""Encoding a wide view in float32, for the rows where that cannot change a spin."""

import numpy as np

from .._utils.blocks import row_blocks
from ._hyperplanes import ROUNDING, Hyperplanes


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
