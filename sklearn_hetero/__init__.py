"""Hetero-associative memories for multi-view data with missing views."""

from .classification import HeteroClassifier
from .encoding import LDASimHashEncoder, LearnedHashEncoder, SimHashEncoder
from .impute import HeteroImputer
from .memory import HeteroAssociativeMemory, complete
from .preprocessing import SpectralFeatures

__version__ = "0.1.0"

__all__ = [
    "HeteroAssociativeMemory",
    "HeteroClassifier",
    "HeteroImputer",
    "LDASimHashEncoder",
    "LearnedHashEncoder",
    "SimHashEncoder",
    "SpectralFeatures",
    "complete",
]
