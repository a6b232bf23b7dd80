"""Reading the groups that a user passes to `fit`."""

from typing import Any

import numpy as np

from .._tables import is_missing
from .._utils.warn import warn_user


def read_groups(groups: Any, y: np.ndarray) -> np.ndarray | None:
    """Return group numbers, or None if leaving groups out could score few rows."""
    if groups is None:
        return None
    groups = _number(groups, len(y))
    classes = y if y.ndim == 1 else np.zeros(len(y), dtype=int)
    n_groups = np.bincount(np.unique([classes, groups], axis=1)[0])
    if np.mean(n_groups[classes] > 1) >= 0.5:
        return groups
    warn_user(
        "groups was ignored: there is only one group, or only one for most classes, so "
        "no group can be left out. The model may be too sure of new groups."
    )
    return None


def _number(groups: Any, n_rows: int) -> np.ndarray:
    """Number the groups in the order in which they first appear."""
    values = np.asarray(groups)
    if values.shape not in ((n_rows,), (n_rows, 1)):
        raise ValueError(
            f"groups has shape {values.shape}, but X has {n_rows} rows. Give one group "
            "for each row."
        )
    if any(map(is_missing, names := values.ravel().tolist())):
        raise ValueError(
            "groups has missing values. Give each such row a group of its own."
        )
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) for name in names])
