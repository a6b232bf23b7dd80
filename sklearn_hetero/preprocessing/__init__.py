"""From signals to features."""

from ._context import add_context
from ._dropout import drop_views
from ._spectral import SpectralFeatures

__all__ = ["SpectralFeatures", "add_context", "drop_views"]
