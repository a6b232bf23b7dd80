"""Staging a night of sleep, and reading recordings and their scorings."""

from ._bands import band_powers
from ._hypnogram import read_hypnogram
from ._night import stage_night
from ._stager import SleepStager, load_sleep_stager

__all__ = [
    "SleepStager",
    "band_powers",
    "load_sleep_stager",
    "read_hypnogram",
    "stage_night",
]
