"""From an open recording to its stages."""

import warnings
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
# With less, the second pass has seen too little sleep to measure an epoch against.
_FEWEST_EPOCHS = 120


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
    powers, names, corrections = read_powers(recording, channels)
    trained = stager.trained_channels_
    used = [name if known else None for name, known in zip(names, trained, strict=True)]
    if not any(used):
        raise ValueError(
            f"The stager was trained on none of the channels {names}. Pass three "
            "channels, to put one in a place that its trained_channels_ marks."
        )
    if len(powers) < _FEWEST_EPOCHS:
        warnings.warn(
            f"{recording.name} is short, at {len(powers) * EPOCH / 60:g} minutes. Less "
            "than an hour is staged less well than a night, above all in deep sleep. "
            "If it is an excerpt, stage the whole night and cut the result.",
            stacklevel=3,
        )
    probabilities, usable, faults = stager._stage(powers)
    found = [
        correction
        for name, own, repaired in zip(used, corrections, faults, strict=True)
        if name
        for correction in own + [fault.of(name) for fault in repaired]
    ]
    # A channel may serve two roles, and the stager finds lost contact a second time.
    distinct = {correction.message: correction for correction in found}.values()
    return Bunch(
        stages=likeliest(probabilities),
        stage_names=list(STAGE_NAMES),
        probabilities=probabilities,
        onset=EPOCH * np.arange(len(powers)),
        channels=used,
        usable=usable,
        corrections=sorted(distinct, key=lambda correction: correction.start),
    )
