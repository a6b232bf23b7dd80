"""From an open recording to its stages."""

from functools import cache
from typing import Any

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._epochs import EPOCH, STAGE_NAMES
from .._recordings.recording import Recording
from .._stager import SleepStager, likeliest, load_sleep_stager
from .bands import read_powers

# This copy never leaves the module, so nobody can change it.
_pretrained = cache(load_sleep_stager)


def stage_recording(
    recording: Recording, channels: Any, stager: SleepStager | None
) -> Bunch:
    """Stage a recording. `stage_night` describes the arguments and the result."""
    stager = _pretrained() if stager is None else stager
    if not isinstance(stager, SleepStager):
        raise ValueError(
            f"stager must be a fitted SleepStager or None; got {stager!r}."
        )
    check_is_fitted(stager)
    powers, names = read_powers(recording, channels)
    trained = stager.trained_channels_
    used = [name if known else None for name, known in zip(names, trained, strict=True)]
    if not any(used):
        raise ValueError(
            f"The stager was trained on none of the channels {names}. Pass three "
            "channels, to put one in a place that its trained_channels_ marks."
        )
    probabilities = stager.predict_proba(powers)
    return Bunch(
        stages=likeliest(probabilities),
        stage_names=list(STAGE_NAMES),
        probabilities=probabilities,
        onset=EPOCH * np.arange(len(powers)),
        channels=used,
        usable=np.isfinite(powers[..., 0]) & trained,
        corrections=[],
    )
