"""The command ``sklearn-hetero``."""

from .run import main

__all__ = ["main"]
