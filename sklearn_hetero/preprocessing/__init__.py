"""From signals to features."""

from ._context import add_context
from ._dead_signals import blank_dead_signals
from ._dropout import drop_views
from ._screen import ViewScreen
from ._spectral import SpectralFeatures
from ._stack import stack_views

__all__ = [
    "SpectralFeatures",
    "ViewScreen",
    "add_context",
    "blank_dead_signals",
    "drop_views",
    "stack_views",
]
