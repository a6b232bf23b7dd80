"""One classifier that chooses its own encoder and memory."""

from ._estimator import HeteroClassifier

__all__ = ["HeteroClassifier"]
