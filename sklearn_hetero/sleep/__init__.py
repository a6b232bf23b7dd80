"""Staging a night of sleep, and reading recordings and their scorings."""

from ._night import stage_night, to_annotations
from ._scorings.hypnogram import read_hypnogram
from ._stager import SleepStager, load_sleep_stager
from ._staging.bands import band_powers
from ._statistics import sleep_statistics

__all__ = [
    "SleepStager",
    "band_powers",
    "load_sleep_stager",
    "read_hypnogram",
    "sleep_statistics",
    "stage_night",
    "to_annotations",
]
