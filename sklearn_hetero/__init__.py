"""Hetero-associative memories for multi-view data with missing views."""

from .classification import HeteroClassifier
from .encoding import (
    LDASimHashEncoder,
    LearnedHashEncoder,
    RelevanceHashEncoder,
    SimHashEncoder,
)
from .impute import HeteroImputer
from .memory import HeteroAssociativeMemory, complete
from .preprocessing import SpectralFeatures
from .regression import HeteroRegressor

__version__ = "0.4.2"

__all__ = [
    "HeteroAssociativeMemory",
    "HeteroClassifier",
    "HeteroImputer",
    "HeteroRegressor",
    "LDASimHashEncoder",
    "LearnedHashEncoder",
    "RelevanceHashEncoder",
    "SimHashEncoder",
    "SpectralFeatures",
    "complete",
]
