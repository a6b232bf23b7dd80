import sys

import pytest

from sklearn_hetero._utils import validation
from sklearn_hetero._utils.validation import check_result_size


@pytest.mark.skipif(sys.platform == "win32", reason="Windows refuses by itself")
def test_a_result_may_be_as_large_as_the_machine():
    machine = validation._machine_bytes()
    assert 2**28 < machine < 2**50
    check_result_size("The spins", machine)
    with pytest.raises(ValueError, match=r"spins would take .* GiB.*machine.*fewer"):
        check_result_size("The spins", machine + 1)
