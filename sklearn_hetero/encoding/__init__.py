"""Encoders from continuous features to spins."""

from ._learned import LearnedHashEncoder
from ._simhash import LDASimHashEncoder, SimHashEncoder

__all__ = ["LDASimHashEncoder", "LearnedHashEncoder", "SimHashEncoder"]
