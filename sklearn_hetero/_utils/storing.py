"""Parameters in forms that every way of storing a model keeps."""

from numbers import Integral
from typing import Any

import numpy as np


class PlainParamsMixin:
    """Stores `views` and `class_weight` as equivalents that skops can hold.

    skops cannot write a pandas Index or a slice of NumPy integers, and reads the key
    False back as True. List this class before `BaseEstimator`.
    """

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())  # type: ignore[call-overload]
        if type(views := state.get("views")) in (list, tuple):
            state["views"] = type(views)(map(_plain_selector, views))
        if isinstance(weights := state.get("class_weight"), dict):
            # 0 and 1 are the same keys as False and True.
            state["class_weight"] = {
                int(label) if isinstance(label, bool | np.bool_) else label: weight
                for label, weight in weights.items()
            }
        return state


def _plain_selector(selector: Any) -> Any:
    if isinstance(selector, slice):
        parts = selector.start, selector.stop, selector.step
        return slice(*(int(p) if isinstance(p, Integral) else p for p in parts))
    if hasattr(selector, "to_list") or isinstance(selector, range):
        return list(selector)
    return selector
