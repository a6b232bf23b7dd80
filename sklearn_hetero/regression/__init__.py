"""One regressor that chooses its own encoder and memory."""

from ._estimator import HeteroRegressor

__all__ = ["HeteroRegressor"]
