"""A training table, read once and handed from an estimator to its parts."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .categories import Coding, find_coding, read_codes, recorded_coding
from .columns import holds_only_numbers
from .containers import as_table, read_numbers
from .headers import check_header
from .views import Views, dataframe_columns, resolve_views


@dataclass(frozen=True, eq=False)
class Table:
    """The values of a table, with what an estimator must know of its columns.

    `values` may be the user's own array, so never write to it. A categorical column
    holds codes from 0, and NaN where it is missing. A column outside every view holds
    nothing of use, and infinities are left to whoever reads a view.
    """

    values: np.ndarray
    views: list[np.ndarray]
    coding: Coding
    names: np.ndarray | None = None  # of the columns, if they are all strings
    labels: list[str] | None = None  # of the columns, if they are not
    # (n_rows, n_views): the views to treat as missing although they have values
    hidden: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def n_categories(self) -> np.ndarray:
        """The number of categories of each column, 0 for a numeric one."""
        return self.coding.counts(self.values.shape[1])

    def take(self, rows: np.ndarray | slice) -> Self:
        """Return some of the rows. They keep the categories of the whole table."""
        hidden = None if self.hidden is None else self.hidden[rows]
        return replace(self, values=self.values[rows], hidden=hidden)

    def hide(self, mask: np.ndarray) -> Self:
        """Return the table with these views hidden too, as (n_rows, n_views)."""
        return replace(self, hidden=mask if self.hidden is None else mask | self.hidden)


def read_training_table(
    estimator: Any, X: Any, views: Views, *, min_rows: int = 1
) -> Table:
    """Read the X of `fit`, and record its columns and categories on the estimator.

    X may itself be a `Table`, which is not read again. So a part that is fitted to
    ``table.take(rows)`` later accepts the user's DataFrame, through `check_table`.
    """
    if isinstance(X, Table):
        table = replace(X, views=resolve_views(views, X.values.shape[1], X.names))
    else:
        table = _read(estimator, as_table(X), views, min_rows)
    estimator.n_features_in_ = table.values.shape[1]
    estimator._coding = list(table.coding)
    header = {"feature_names_in_": table.names, "_column_labels": table.labels}
    for attribute, value in header.items():
        vars(estimator).pop(attribute, None)
        if value is not None:
            setattr(estimator, attribute, value)
    return table


def _read(estimator: Any, X: Any, views: Views, min_rows: int) -> Table:
    header = dataframe_columns(X)  # which scikit-learn 1.6 cannot read from Polars 2
    if is_numeric := holds_only_numbers(X):
        X = read_numbers(X, estimator, reset=True, min_rows=min_rows)
    else:
        check_header(estimator, X, reset=True, skip_check_array=True)
    columns = resolve_views(views, X.shape[1], header)
    coding = find_coding(X, columns)
    values = X if is_numeric else read_codes(X, coding, min_rows=min_rows)
    names = getattr(estimator, "feature_names_in_", None)
    labels = getattr(estimator, "_column_labels", None)
    return Table(values, columns, coding, names, labels)


def n_categories(estimator: Any) -> np.ndarray:
    """Return the categories of each of a fitted estimator's columns, 0 if numeric."""
    return recorded_coding(estimator).counts(estimator.n_features_in_)
