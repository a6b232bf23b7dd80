"""Parameters in forms that every way of storing a model keeps."""

from numbers import Integral
from typing import Any

import numpy as np


class PlainParamsMixin:
    """Stores each parameter as an equivalent that skops can hold.

    skops cannot restore the objects of pandas and Polars or a slice of NumPy integers,
    and reads the key False back as True. List this class before `BaseEstimator`.
    """

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())  # type: ignore[call-overload]
        return {
            name: value if name.startswith("_") or name.endswith("_") else _plain(value)
            for name, value in state.items()
        }


def _plain(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_plain, value))
    if isinstance(value, dict):
        # 0 and 1 are the same keys as False and True.
        return {
            int(key) if isinstance(key, bool | np.bool_) else key: _plain(item)
            for key, item in value.items()
        }
    if isinstance(value, slice):
        parts = value.start, value.stop, value.step
        return slice(*(int(p) if isinstance(p, Integral) else p for p in parts))
    is_column = hasattr(value, "to_numpy") and len(getattr(value, "shape", ())) == 1
    holds_objects = isinstance(value, np.ndarray) and value.dtype == object
    if is_column or isinstance(value, range) or (holds_objects and value.ndim):
        return list(map(_plain, value))
    return value
