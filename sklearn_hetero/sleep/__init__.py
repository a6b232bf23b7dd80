"""Staging a night of sleep, and reading recordings and their scorings."""

from ._night import stage_night
from ._scorings.hypnogram import read_hypnogram
from ._stager import SleepStager, load_sleep_stager
from ._staging.bands import band_powers

__all__ = [
    "SleepStager",
    "band_powers",
    "load_sleep_stager",
    "read_hypnogram",
    "stage_night",
]
