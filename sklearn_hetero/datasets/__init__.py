"""Synthetic curves, and sleep recordings."""

from ._curves import make_curves

__all__ = ["make_curves"]
