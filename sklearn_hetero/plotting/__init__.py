"""Displays of results. Drawing needs Matplotlib, from the ``plot`` extra."""

from ._gram import GramMatrixDisplay
from ._histogram import OverlapHistogramDisplay
from ._hypnogram import HypnogramDisplay
from ._success import SuccessCurveDisplay
from ._trajectory import OverlapTrajectoryDisplay

__all__ = [
    "GramMatrixDisplay",
    "HypnogramDisplay",
    "OverlapHistogramDisplay",
    "OverlapTrajectoryDisplay",
    "SuccessCurveDisplay",
]
