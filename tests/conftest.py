import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=15,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("quick")
os.environ.setdefault("MPLBACKEND", "agg")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which are too large to ship."""
    folder = os.environ.get("SKLEARN_HETERO_TEST_DATA")
    if not folder:
        pytest.skip("needs real data: set SKLEARN_HETERO_TEST_DATA to its folder")
    return Path(folder)
