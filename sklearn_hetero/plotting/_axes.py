"""The one place that imports Matplotlib, and only when something is drawn."""

from typing import Any

import numpy as np

from .._utils.validation import check_list, import_optional


def get_axes(ax: Any, n_axes: int = 1, **figure_options: Any) -> np.ndarray:
    """Return the user's axes as a flat array, or a row of new ones for None."""
    if ax is None:
        pyplot = import_optional("matplotlib.pyplot", extra="plot")
        _, ax = pyplot.subplots(
            1, n_axes, sharey=True, layout="constrained", **figure_options
        )
    axes = np.ravel(np.array(ax, dtype=object))
    if not all(hasattr(panel, "set_xlabel") for panel in axes):
        raise ValueError(
            f"ax must be Matplotlib axes, or None for a new figure; got {ax!r}."
        )
    if len(axes) != n_axes:
        raise ValueError(
            f"This display draws on {n_axes} axes, but ax holds {len(axes)}. Pass "
            "that many, or None for a new figure."
        )
    return axes


def get_names(parameter: str, names: Any, defaults: Any) -> list[str]:
    """Return one name for each of `defaults`, which stand in for None."""
    if isinstance(names, str) and len(names) == len(defaults):
        names = list(names)  # one letter each
    names = defaults if names is None else check_list(parameter, names, of="names")
    names = [str(name) for name in names]
    if len(names) != len(defaults):
        raise ValueError(
            f"{parameter} has {len(names)} names, but {len(defaults)} are needed."
        )
    return names
