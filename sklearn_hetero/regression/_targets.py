"""Reading the targets of a regression."""

from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._tables import refuse_masked, warn_if_reordered


def check_targets(X: Any, y: Any, n_rows: int) -> np.ndarray:
    """Return y as finite floats, with one or more for each row of X."""
    if y is None:
        raise ValueError(
            "HeteroRegressor requires y to be passed, but the target y is None."
        )
    warn_if_reordered(X, y)
    refuse_masked(y)
    values = np.asarray(y)
    is_text = values.dtype.kind in "US" or (
        values.dtype == object and any(isinstance(v, str | bytes) for v in values.flat)
    )
    if is_text or values.dtype.kind in "Mm":
        raise ValueError(
            f"y holds {'text' if is_text else 'times'}, such as {values.flat[0]!s}, "
            "but HeteroRegressor predicts numbers. Use HeteroClassifier for classes, "
            "or convert y to numbers."
        )
    y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
    if len(y) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but y has {len(y)}.")
    return y
