"""From a code back to a point in whitened space."""

import numpy as np

N_CORRECTIONS = 30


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
