"""How `ViewScreen` judges a view, and what other estimators do with its verdict."""

from ._policy import BlockScreen, failed_in_training

__all__ = ["BlockScreen", "failed_in_training"]
