"""Sweat, whose slow swings pass for the slow waves of deep sleep.

Sweat lies below 0.6 Hz, and reaches the delta band only at its lowest frequencies. So
it is found by the power below that band, and the band is estimated from its upper part.
"""

import numpy as np
from scipy.ndimage import median_filter

from .._montage.roles import EOG
from .runs import runs
from .spectra import DELTA, SUB_DELTA, UPPER_DELTA

# In epochs. The median over so many passes over movements and bursts of eye movements.
_WINDOW = 21
# Logs of the power below delta over that of upper delta, for an EEG and for the EOG,
# whose slow eye movements look much like sweat. A stretch must reach a level that no
# clean signal of ours does, and extends as far as it exceeds that of clean sleep.
_SURE, _RAISED = (2.2, 3.3), (0.7, 2.3)
# The log of all delta power over its upper part, as is usual without sweat.
_USUAL_DELTA = (0.7, 1.0)


def find_sweat(powers: np.ndarray) -> np.ndarray:
    """Tell for each epoch and role of a night whether sweat swamps its delta band."""
    ratios = np.full(powers.shape[:2], np.nan)
    found = np.zeros(ratios.shape, dtype=bool)
    for role, bands in enumerate(powers.swapaxes(0, 1)):
        ratio = bands[:, SUB_DELTA] - bands[:, UPPER_DELTA]
        if (known := ~np.isnan(ratio)).sum() < _WINDOW:
            continue
        ratios[known, role] = median_filter(ratio[known], _WINDOW, mode="mirror")
        for run in runs(ratios[:, role] > _RAISED[role == EOG]):
            found[run, role] = ratios[run, role].max() > _SURE[role == EOG]
    # Where one channel has sweat, a raised level will do for the others.
    return found.any(axis=1, keepdims=True) & (ratios > min(_RAISED))


def remove_sweat(powers: np.ndarray, sweaty: np.ndarray) -> np.ndarray:
    """Return the powers, with no more delta in sweat than its upper part suggests."""
    usual = [_USUAL_DELTA[role == EOG] for role in range(powers.shape[1])]
    ceiling = np.where(sweaty, powers[..., UPPER_DELTA] + usual, np.inf)
    cleaned = powers.copy()
    cleaned[..., DELTA] = np.minimum(powers[..., DELTA], ceiling)
    return cleaned
