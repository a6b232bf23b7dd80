"""A scorer for the views that will be there at prediction."""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from inspect import signature
from typing import Any, Self

import numpy as np
from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import get_routing_for_object

from .._base import PlainParamsMixin
from .._tables import blank_views, read_views, warn_if_reordered
from .._utils.validation import check_integer, check_list
from .._utils.views import Views


def make_view_scorer(
    keep: Sequence[int],
    *,
    views: Views,
    scoring: str | Callable[..., float] = "accuracy",
) -> Callable[[Any, Any, Any], float]:
    """Make a scorer that hides all views but the chosen ones.

    With it, a search trains on every view and tunes for the sensors that will be there.

    Parameters
    ----------
    keep : list of int
        The views to score from, counted from 0.
    views : int or list
        The columns of each view in the X that the search is given, or the channels
        if X is (n_rows, n_channels, n_times). See :ref:`views`.
    scoring : str or callable, default="accuracy"
        Any scikit-learn scorer, or its name, such as "r2" for a regressor.

    Returns
    -------
    scorer : callable
        ``scorer(estimator, X, y)``, for the `scoring` of a search or cross-validation.
        It passes on weights and other metadata as `scoring` requests them, and has
        `set_score_request`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder
    >>> from sklearn_hetero.metrics import make_view_scorer
    >>> X, y = load_iris(return_X_y=True)
    >>> model = make_pipeline(
    ...     SimHashEncoder(views=2, offsets=True, random_state=0),
    ...     HeteroAssociativeMemory(views=2),
    ... )
    >>> petals_only = make_view_scorer([1], views=2)
    >>> bool(cross_val_score(model, X, y, scoring=petals_only).mean() > 0.85)
    True
    """
    if not (keep := check_list("keep", keep, of="views, as in [0]")):
        raise ValueError(f"keep must list at least one view, as in [0]; got {keep!r}.")
    kept = [check_integer("Each view in keep", view, minimum=0) for view in keep]
    # A search turns an error in scoring into a warning, so fail now where possible.
    if isinstance(views, int | list | tuple):
        _check_range(kept, views if isinstance(views, int) else len(views))
    if not callable(get_scorer(scoring)):
        raise ValueError(f"scoring must be one scorer or its name; got {scoring!r}.")
    return _ViewScorer(kept, views, scoring)


def _check_range(keep: list[int], n_views: int) -> None:
    if max(keep) >= n_views:
        raise ValueError(
            f"keep names view {max(keep)}, but there are {n_views}, counted from 0."
        )


@dataclass
class _ViewScorer(PlainParamsMixin):
    """Hides views, and otherwise answers scikit-learn as the inner scorer would."""

    keep: list[int]
    views: Views
    scoring: str | Callable[..., float]

    def __call__(
        self,
        estimator: Any,
        X: Any,
        y: Any = None,
        sample_weight: Any = None,
        **metadata: Any,
    ) -> float:
        table, columns = read_views(X, self.views, allow_signals=True, allow_text=True)
        _check_range(self.keep, len(columns))
        warn_if_reordered(X, y)
        kept = np.zeros((len(table), len(columns)), dtype=bool)
        kept[:, self.keep] = True
        if sample_weight is not None:
            metadata["sample_weight"] = sample_weight
        return get_scorer(self.scoring)(
            estimator, blank_views(X, table, columns, kept), y, **metadata
        )

    def get_metadata_routing(self) -> Any:
        """Request what the inner scorer requests."""
        return get_routing_for_object(get_scorer(self.scoring))

    def set_score_request(self, **requests: Any) -> Self:
        """Set the requests on a copy of the inner scorer."""
        scorer = deepcopy(get_scorer(self.scoring))
        if not hasattr(scorer, "set_score_request"):
            raise ValueError(
                "A plain function cannot request metadata. Build `scoring` with "
                "sklearn.metrics.make_scorer."
            )
        self.scoring = scorer.set_score_request(**requests)
        return self

    def _accept_sample_weight(self) -> bool:
        # Without routing, a weighted search asks this of every scorer in a dict.
        scorer = get_scorer(self.scoring)
        if hasattr(scorer, "_accept_sample_weight"):
            return scorer._accept_sample_weight()
        return "sample_weight" in signature(scorer).parameters
