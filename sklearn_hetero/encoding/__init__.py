"""Encoders from continuous features to spins."""

from ._simhash import LDASimHashEncoder, SimHashEncoder

__all__ = ["LDASimHashEncoder", "SimHashEncoder"]
