"""The names of stacked columns, and finding a model's columns in new tables."""

import re
from collections import Counter
from itertools import groupby
from typing import Any

from .._utils.warn import warn_user

# Each table's column labels, under the prefix that its view gives them.
Labels = dict[str, list[Any]]


def stacked_names(labels: Labels) -> list[str]:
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


def find_columns(labels: Labels, wanted: list[str]) -> dict[str, dict[int, int]]:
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


def check_list_length(n_tables: int, wanted: list[str]) -> None:
    """Refuse a list that leaves a table out, if columns are named by its position."""
    last = re.match(r"view(\d+)_", wanted[-1])
    if last and int(last[1]) >= n_tables:
        raise ValueError(
            f"The columns come from {int(last[1]) + 1} tables, but {n_tables} were "
            "given. Put None in the place of each table that you lack."
        )


def view_widths(found: dict[str, dict[int, int]], wanted: list[str]) -> list[int]:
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
