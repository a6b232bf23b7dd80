"""Which side of each hyperplane a point lies on."""

from functools import cached_property

import numpy as np

# A point on a hyperplane, such as the training mean or the row that an offset came
# from, would take its side from rounding. The threshold sits just clear of it. Whitened
# coordinates have no unit, so neither has this margin.
MARGIN = 1e-7

ROUNDING = 2.0**-24  # The relative error of one operation in float32.

# With fewer rows, preparing the work in float32 costs more than it saves.
MIN_ROWS = 64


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
