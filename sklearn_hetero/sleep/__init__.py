"""Staging a night of sleep, and reading recordings and their scorings."""
