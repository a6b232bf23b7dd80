"""The hetero-associative memory."""

from ._estimator import HeteroAssociativeMemory
from ._pipeline import complete

__all__ = ["HeteroAssociativeMemory", "complete"]
