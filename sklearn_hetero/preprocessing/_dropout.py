"""Making views go missing."""

from typing import Any

import numpy as np

from .._tables import blank_views, read_views
from .._utils.validation import RandomStateLike, check_real, draw_seed
from .._utils.views import Views, observed_views


def drop_views(
    X: Any,
    probability: float = 0.5,
    *,
    views: Views = None,
    random_state: RandomStateLike = None,
) -> Any:
    """Return a copy of X in which views are missing at random.

    Each view of each row is dropped independently. A row that would lose all that it
    has keeps one of its views, chosen at random.

    Parameters
    ----------
    X : array-like of shape (n_rows, n_features) or (n_rows, n_channels, n_times)
        The views side by side. In raw signals, channels take the place of columns.
    probability : float, default=0.5
        The chance that a view is dropped from a row. 1 leaves one view in each.
    views : None, int or list, default=None
        The columns of each view. See :ref:`views`.
    random_state : int, RandomState, Generator or None, default=None
        Seeds the choice.

    Returns
    -------
    dropped : ndarray or DataFrame, shaped like X
        NaN in the dropped views. A DataFrame keeps its columns and index, and text
        and categories keep their types.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_hetero.preprocessing import drop_views
    >>> dropped = drop_views(np.ones((4, 6)), 1.0, views=3, random_state=0)
    >>> np.isnan(dropped).sum(axis=1).tolist()
    [4, 4, 4, 4]
    """
    check_real("probability", probability, maximum=1)
    table, columns = read_views(X, views, allow_signals=True, allow_text=True)
    if len(columns) < 2:
        raise ValueError(
            "There is only one view, and every row keeps one. Say which columns form "
            "each view with `views`."
        )
    observed = observed_views(table, columns)
    draws = np.random.default_rng(draw_seed(random_state)).random(observed.shape)
    draws[~observed] = -1
    kept = (draws >= probability) | (draws == draws.max(axis=1, keepdims=True))
    return blank_views(X, table, columns, kept)
