"""Encoders, which turn each view's features into spins.

The names outside `__all__` serve this library's other estimators, and are not public.
"""

from ._base import BaseSimHashEncoder as BaseSimHashEncoder
from ._base import BlockEncoder as BlockEncoder
from ._features import Features as Features
from ._features import ScaledView as ScaledView
from ._features import columns_with_gaps as columns_with_gaps
from ._features import read_view as read_view
from ._forest import Splits as Splits
from ._forest import grow_forest as grow_forest
from ._learned import LearnedHashEncoder
from ._metric import Sphere as Sphere
from ._metric import learn_metrics as learn_metrics
from ._metric import offset_reach as offset_reach
from ._relevance import RelevanceHashEncoder
from ._simhash import LDASimHashEncoder, SimHashEncoder

__all__ = [
    "LDASimHashEncoder",
    "LearnedHashEncoder",
    "RelevanceHashEncoder",
    "SimHashEncoder",
]
