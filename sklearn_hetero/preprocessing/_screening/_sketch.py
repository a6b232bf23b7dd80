"""A fast path, which clears most rows by an upper bound on their score.

It changes no verdict, since any row that the bound leaves in doubt is scored in full.
"""

import numpy as np

from ._profile import MAX_AXES, Profile, deviations, score
from ._ranges import row_spreads, squares

# A bound clears a row below this share of a limit, which allows for float32's rounding.
CLEAR = 0.95
# Axes are added in such steps, until no more than this share of rows stays in doubt.
AXES_STEP = 16
MAX_DOUBTFUL = 0.02
# So many of a row's cells are enough to show that it is not flat.
N_PROBED_CELLS = 12


def sketch(profile: Profile, values: np.ndarray) -> Profile:
    """Return the profile in single precision, with as few axes as clear most rows.

    Leaving axes out can only overestimate a distance.
    """
    u = (values - profile.centre) * profile.gain
    for n_axes in range(0, MAX_AXES + 1, AXES_STEP):
        bounds = squares(u) - squares(u @ profile.axes[:, :n_axes])
        n_doubtful = (bounds > (CLEAR * profile.max_distance) ** 2).sum()
        if n_doubtful <= MAX_DOUBTFUL * len(values):
            break
    gains = profile.gain[profile.gain > 0]
    dtype = np.float32 if ((gains > 1e-20) & (gains < 1e20)).all() else np.float64
    return profile._replace(
        gain=profile.gain.astype(dtype),
        low=profile.low.astype(dtype),
        high=profile.high.astype(dtype),
        axes=profile.axes[:, :n_axes].astype(dtype, order="C"),
    )


def judge(
    profile: Profile, quick: Profile, values: np.ndarray, threshold: float
) -> tuple[np.ndarray, np.ndarray]:
    """Tell where the score exceeds `threshold`, and where there is one.

    `quick` is the profile's sketch.
    """
    excesses, distances = deviations(quick, values)
    present = ~np.isnan(excesses)
    doubtful = excesses > CLEAR * threshold * quick.max_excess
    doubtful |= distances > CLEAR * threshold * quick.max_distance
    if quick.min_spread:
        least = quick.min_spread / (CLEAR * threshold)
        step = values.shape[1] // N_PROBED_CELLS + 1
        cells = values.T[::step].astype(np.float64, order="C")
        alike = present & ~(np.fmax.reduce(cells) - np.fmin.reduce(cells) > least)
        if alike.any():
            doubtful[alike] |= row_spreads(values[alike].astype(np.float64)) < least
    if doubtful.any():
        doubtful[doubtful] = score(profile, values[doubtful]) > threshold
    return doubtful, present
