"""From signals to features."""

from ._spectral import SpectralFeatures

__all__ = ["SpectralFeatures"]
