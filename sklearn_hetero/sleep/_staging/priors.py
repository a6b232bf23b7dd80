"""Corrections of a night's probabilities, for class priors that vary.

People range from no N3 to more N3 than N2, and a classifier that assumes the average
finds too little where there is much. So the split between the two is estimated again
for each night, by the EM algorithm for a change of class priors.

Drowsy wake looks much like REM, above all in one frontal channel. But healthy people
hardly ever reach REM before N2, so there its odds are lowered.
"""

import numpy as np

from .._epochs import N2, N3, REM, WAKE

# The full correction overshoots, since the stager already sees part of an epoch's
# surroundings. On unseen people this exponent halves the shortfall at no cost.
_STRENGTH = 0.75
# The training share counts as this many epochs, which steadies a nap's estimate.
_PRIOR_EPOCHS = 20
_N_ITERATIONS = 20
# REM is early if two hours before it hold less than five minutes of N2 and N3.
_RECENT_EPOCHS, _ENOUGH_EPOCHS = 240, 10
# Healthy people would justify odds of 1/500, but those would hide every true case, as
# in narcolepsy. These remove two thirds of the false ones.
_LEAST_ODDS = 0.2


def deep_share(stages: np.ndarray) -> float:
    """Return N3's share of N2 and N3, or NaN unless the stages hold both."""
    light, deep = (np.count_nonzero(stages == stage) for stage in (N2, N3))
    return float(deep / (light + deep)) if light and deep else np.nan


def early_rem_odds(nights: list[np.ndarray]) -> float:
    """Return how much rarer REM is early than later, in these nights' stages."""
    nights = [stages[stages >= 0] for stages in nights if (stages >= 0).any()]
    is_early = np.concatenate([_is_early(stages) for stages in nights])
    is_rem = np.concatenate(nights) == REM
    if not is_early.any() or not is_rem[~is_early].any():
        return 1.0
    ratio = is_rem[is_early].mean() / is_rem[~is_early].mean()
    return float(np.clip(ratio, _LEAST_ODDS, 1))


def doubt_early_rem(probabilities: np.ndarray, odds: float) -> np.ndarray:
    """Multiply the odds of REM by a factor, where little other sleep came before."""
    staged = np.flatnonzero(~np.isnan(probabilities[:, REM]))
    if odds == 1 or not len(staged):
        return probabilities
    early = staged[_is_early(probabilities[staged].argmax(axis=1))]
    result = probabilities.copy()
    result[early, REM] *= odds
    result[early] /= result[early].sum(axis=1, keepdims=True)
    return result


def _is_early(stages: np.ndarray) -> np.ndarray:
    recent = np.convolve(np.isin(stages, (N2, N3)), np.ones(_RECENT_EPOCHS))
    # An excerpt that begins in sleep may have had any amount of it before.
    has_woken = np.cumsum(stages == WAKE) > 0
    return has_woken & (recent[: len(stages)] < _ENOUGH_EPOCHS)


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
