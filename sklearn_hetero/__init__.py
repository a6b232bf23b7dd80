"""Hetero-associative memories for multi-view data with missing views."""

__version__ = "0.1.0"
