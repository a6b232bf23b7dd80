"""Which side of each hyperplane a point lies on."""

import numpy as np

# A point on a hyperplane, such as the training mean or the row that an offset came
# from, would take its side from rounding. The threshold sits just clear of it. Whitened
# coordinates have no unit, so neither has this margin.
MARGIN = 1e-7


class Hyperplanes:
    """Gives the signs that float64 would, at nearly the speed of float32.

    With one more coordinate for the threshold, a side is the sign of the cosine between
    two unit vectors. Its error in float32 has a known bound, and the few rows with a
    cosine inside that bound are computed again.
    """

    def __init__(self, normals: np.ndarray, offsets: np.ndarray) -> None:
        self.normals, self.thresholds = normals, offsets + MARGIN
        self.directions = _unit_rows(normals.T, -self.thresholds).T
        self.error = np.float32((len(normals) + 4) * 2.0**-24)

    def sides(self, points: np.ndarray) -> np.ndarray:
        """Return int8 spins: +1 where points @ normals exceeds the offset, else -1."""
        cosines = _unit_rows(points, 1.0) @ self.directions
        spins = (cosines > self.error).view(np.int8)
        spins -= (cosines < -self.error).view(np.int8)
        close = np.flatnonzero(~spins.all(axis=1))
        above = points[close] @ self.normals > self.thresholds
        spins[close] = 2 * above.view(np.int8) - 1
        return spins


def _unit_rows(rows: np.ndarray, last: np.ndarray | float) -> np.ndarray:
    """Append a coordinate to each row, and return the rows at length 1 in float32."""
    scale = 1 / np.sqrt(np.einsum("ij,ij->i", rows, rows) + last**2)
    unit = np.empty((len(rows), rows.shape[1] + 1), dtype=np.float32)
    unit[:, :-1], unit[:, -1] = rows * scale[:, None], last * scale
    return unit
