import numpy as np
import pytest

from sklearn_hetero import HeteroAssociativeMemory


@pytest.fixture
def patterns():
    return np.random.default_rng(0).choice([-1, 1], size=(4, 300))


@pytest.fixture
def memory(patterns):
    return HeteroAssociativeMemory.from_patterns(patterns, views=[80, 100, 120])
