"""Encoders, which turn each view's features into spins.

The names outside `__all__` serve this library's other estimators, and are not public.
"""

from ._base import BaseSimHashEncoder as BaseSimHashEncoder
from ._blocks import BlockEncoder as BlockEncoder
from ._learned import LearnedHashEncoder
from ._simhash import LDASimHashEncoder, SimHashEncoder

__all__ = ["LDASimHashEncoder", "LearnedHashEncoder", "SimHashEncoder"]
