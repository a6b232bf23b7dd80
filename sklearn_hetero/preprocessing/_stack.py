"""One table from a table for each view."""

import re
from collections import Counter
from collections.abc import Mapping
from itertools import count, groupby
from typing import Any

from scipy.sparse import issparse

from .._tables import Columns, as_columns, join_tables
from .._utils.validation import check_list
from .._utils.warn import warn_user

# Each table's column labels, under the prefix that its view gives them.
Labels = dict[str, list[Any]]


def stack_views(tables: Any, *, columns: Any = None) -> tuple[Any, list[int]]:
    """Put one table for each view side by side, as the estimators expect.

    pandas tables are joined on their index, with NaN for a sample that a view lacks.
    The rows of the first come first, in its order, and then those that each later one
    adds. So line up the labels with ``y.loc[X.index]``. Other tables have no index, and
    must hold the same samples in the same order.

    Parameters
    ----------
    tables : list or dict of array-like of shape (n_rows, n_columns) or (n_rows,)
        Arrays, or tables or columns of pandas, Polars or PyArrow. The views come in the
        order given. With `columns`, a table may be None, or be left out of a dict.
    columns : list of str, default=None
        The columns that X must have, such as a fitted model's `feature_names_in_`.
        Those that the tables lack are NaN, and any others are left out.

    Returns
    -------
    X : ndarray or DataFrame of shape (n_samples, n_features)
        Numbers become floats, and text and categories stay as they are. A DataFrame if
        any table is a DataFrame or a Series. Its columns keep their names if all are
        distinct strings. Otherwise each gains the name of its view, as in
        ``"rna_TP53"`` for a dict and ``"view0_TP53"`` for a list.
    views : list of int
        The width of each view, to pass as an estimator's `views`. A column that no
        table has, and whose name does not tell its view, is counted with a neighbour.

    Examples
    --------
    >>> import pandas as pd
    >>> from sklearn_hetero.preprocessing import stack_views
    >>> rna = pd.DataFrame({"TP53": [1, 2], "MYC": [3, 4]}, index=["s2", "s1"])
    >>> protein = pd.DataFrame({"TP53": [5, 6]}, index=["s1", "s3"])
    >>> X, views = stack_views({"rna": rna, "protein": protein})
    >>> X
        rna_TP53  rna_MYC  protein_TP53
    s2       1.0      3.0           NaN
    s1       2.0      4.0           5.0
    s3       NaN      NaN           6.0
    >>> views
    [2, 1]
    >>> stack_views({"protein": protein}, columns=X.columns)[0]
        rna_TP53  rna_MYC  protein_TP53
    s1       NaN      NaN           5.0
    s3       NaN      NaN           6.0
    """
    titles = _titles(tables)
    given = tables.values() if isinstance(tables, Mapping) else tables
    parts = {
        view: as_columns(title, table)
        for (view, title), table in zip(titles.items(), given, strict=True)
        if table is not None or columns is None
    }
    labels = {view: _labels(parts.get(view)) for view in titles}
    if columns is None:
        names, widths = _stacked_names(labels), list(map(len, labels.values()))
        place = count()
        places = {
            view: {i: next(place) for i in range(len(labels[view]))} for view in parts
        }
    else:
        names = _check_columns(columns)
        if not isinstance(tables, Mapping):
            _check_list_length(len(tables), names)
        places = _find_columns(labels, names)
        widths = _view_widths(places, names)
    return join_tables(
        {titles[view]: table for view, table in parts.items()},
        {titles[view]: places[view] for view in parts},
        names,
    ), widths


def _titles(tables: Any) -> dict[str, str]:
    """Return what to call each table in a message, under the prefix of its view."""
    if isinstance(tables, Mapping) and not issparse(tables):
        titles = {str(key): f"tables[{key!r}]" for key in tables}
    elif isinstance(tables, list | tuple):
        titles = {f"view{i}": f"tables[{i}]" for i in range(len(tables))}
    else:
        raise ValueError(
            "tables must be a list or dict with one table for each view; got a "
            f"{type(tables).__name__}."
        )
    if not titles:
        raise ValueError("tables is empty. Give one table for each view.")
    return titles


def _check_columns(columns: Any) -> list[str]:
    names = check_list("columns", columns, of="column names")
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(
            "columns must list names that are strings, such as a fitted model's "
            f"feature_names_in_; got {names[:3]}."
        )
    if len(set(names)) < len(names):
        raise ValueError("columns lists a name twice. Give each name once.")
    return list(map(str, names))


def _labels(table: Columns | None) -> list[Any]:
    return [] if table is None else table.labels or list(range(table.shape[1]))


def _stacked_names(labels: Labels) -> list[str]:
    """Return distinct strings, the only names that scikit-learn keeps."""
    bare = [label for each in labels.values() for label in each]
    if all(isinstance(label, str) for label in bare) and len(set(bare)) == len(bare):
        return list(map(str, bare))
    return _prefixed(labels)


def _prefixed(labels: Labels) -> list[str]:
    names = [
        "_".join(map(str, (prefix, *(label if isinstance(label, tuple) else [label]))))
        for prefix, each in labels.items()
        for label in each
    ]
    while len(counts := Counter(names)) < len(names):
        names = [f"{n}_{i}" if counts[n] > 1 else n for i, n in enumerate(names)]
    return names


def _find_columns(labels: Labels, wanted: list[str]) -> dict[str, dict[int, int]]:
    """Return, for each table, where its columns go among the wanted ones.

    Those may have their view's prefix or not, whatever these tables alone would get.
    """
    places = {name: place for place, name in enumerate(wanted)}
    sources = [(view, i) for view, each in labels.items() for i in range(len(each))]
    bare = [labels[view][i] for view, i in sources]
    names = max(_prefixed(labels), bare, key=lambda names: len(places.keys() & names))
    counts = Counter(name for name in names if name in places)
    if not counts:
        raise ValueError(
            f"The tables have none of the columns, which begin with {wanted[:3]}. Give "
            "the tables the column names, and the keys, that they had in training."
        )
    name, count = counts.most_common(1)[0]
    if count > 1:
        raise ValueError(
            f"The tables have the column {name!r} {count} times. Keep only the one "
            "that the model was trained on."
        )
    found: dict[str, dict[int, int]] = {view: {} for view in labels}
    for (view, i), name in zip(sources, names, strict=True):
        if name in places:
            found[view][i] = places[name]
    for view in labels:
        _check_unnamed(view, labels[view], wanted)
        if labels[view] and not found[view]:
            warn_user(
                f"The table of {view!r} has none of the columns, and so is not used. "
                "Check that its key and its column names are those of training."
            )
    return found


def _check_unnamed(view: str, labels: list[Any], wanted: list[str]) -> None:
    """Refuse an array of another width, since nothing says which column it lacks."""
    width = sum(bool(re.fullmatch(rf"{re.escape(view)}_\d+", name)) for name in wanted)
    if labels and width not in (0, len(labels)) and labels == list(range(len(labels))):
        raise ValueError(
            f"The table of {view!r} has {len(labels)} unnamed columns, but had {width} "
            "in training. Give a column of NaN for each that it lacks."
        )


def _check_list_length(n_tables: int, wanted: list[str]) -> None:
    """Refuse a list that leaves a table out, if columns are named by its position."""
    last = re.match(r"view(\d+)_", wanted[-1])
    if last and int(last[1]) >= n_tables:
        raise ValueError(
            f"The columns come from {int(last[1]) + 1} tables, but {n_tables} were "
            "given. Put None in the place of each table that you lack."
        )


def _view_widths(found: dict[str, dict[int, int]], wanted: list[str]) -> list[int]:
    """Return the lengths of the runs of wanted columns that belong to one view.

    A column that no table has goes by its prefix. Failing that it goes to the next
    view, if that has no table, and else to the view of the column before it.
    """
    views = list(found)
    owners = {place: view for view in views for place in found[view].values()}
    current, runs = views[0], []
    for place, name in enumerate(wanted):
        by_prefix = [view for view in views if name.startswith(f"{view}_")]
        following = views[min(views.index(current) + 1, len(views) - 1)]
        if place in owners or by_prefix:
            current = owners[place] if place in owners else max(by_prefix, key=len)
        elif place and found[current] and not found[following]:
            current = following
        runs.append(current)
    return [len(list(run)) for _, run in groupby(runs)]
