import sys

import pytest

from sklearn_hetero._utils import validation
from sklearn_hetero._utils.validation import MAX_BYTES, check_result_size


def test_a_result_may_be_as_large_as_the_machine(monkeypatch):
    monkeypatch.setattr(validation, "_machine_bytes", lambda: 4 * MAX_BYTES)
    check_result_size("The spins", 3 * MAX_BYTES)
    with pytest.raises(ValueError, match=r"spins would take 40.0 GiB.* 32.0 .*fewer"):
        check_result_size("The spins", 5 * MAX_BYTES)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows refuses by itself")
def test_the_size_of_the_machine_is_found():
    assert 2**28 < validation._machine_bytes() < 2**50
