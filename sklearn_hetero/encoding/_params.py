"""Checks of the parameters that may differ between views."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from .._utils.validation import check_real

T = TypeVar("T")


def per_view(
    name: str, value: Any, views: Sequence[Any], check: Callable[[str, Any], T]
) -> list[T]:
    """Return a checked parameter for each view, from one value or a list of them."""
    is_list = isinstance(value, list | tuple) or np.ndim(value) > 0
    values = value if is_list else [value] * len(views)
    if len(values) != len(views):
        raise ValueError(
            f"{name} lists {len(values)} values, but there are {len(views)} views. "
            "Give one value, or one per view."
        )
    return [check(name, entry) for entry in values]


def check_power(name: str, value: Any) -> float:
    """Return an exponent for `signed_power`."""
    return check_real(name, value, minimum=0.1, maximum=1)
