"""Synthetic curves, and sleep recordings."""

from ..sleep._read import read_sleep_edf
from ._curves import make_curves
from ._fetch import fetch_sleep_edf
from ._spectra import load_sleep_spectra

__all__ = ["fetch_sleep_edf", "load_sleep_spectra", "make_curves", "read_sleep_edf"]
