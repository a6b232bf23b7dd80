"""The correction of a night's probabilities for its own share of deep sleep.

People range from no N3 to more N3 than N2, and a classifier that assumes the average
finds too little where there is much. So the split between the two is estimated again
for each night, by the EM algorithm for a change of class priors.
"""

import numpy as np

from .._epochs import N2, N3

# The full correction overshoots, since the stager already sees part of an epoch's
# surroundings. On unseen people this exponent halves the shortfall at no cost.
_STRENGTH = 0.75
# The training share counts as this many epochs, which steadies a nap's estimate.
_PRIOR_EPOCHS = 20
_N_ITERATIONS = 20


def deep_share(stages: np.ndarray) -> float:
    """Return N3's share of N2 and N3, or NaN unless the stages hold both."""
    light, deep = (np.count_nonzero(stages == stage) for stage in (N2, N3))
    return float(deep / (light + deep)) if light and deep else np.nan


def adapt_to_night(probabilities: np.ndarray, trained_share: float) -> np.ndarray:
    """Move probability between N2 and N3, to suit the share that the night shows."""
    if np.isnan(trained_share):
        return probabilities
    light, deep = probabilities[:, N2], probabilities[:, N3]
    either, adapted = light + deep, deep
    for _ in range(_N_ITERATIONS):
        share = np.nansum(adapted) + _PRIOR_EPOCHS * trained_share
        share /= np.nansum(either) + _PRIOR_EPOCHS
        odds_ratio = share / (1 - share) * (1 - trained_share) / trained_share
        weighted = odds_ratio**_STRENGTH * deep
        adapted = either * (weighted / np.maximum(light + weighted, 1e-300))
    result = probabilities.copy()
    result[:, N2], result[:, N3] = either - adapted, adapted
    return result
