"""A night's scoring, from whichever form it comes in, as one stage an epoch."""

from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ..._utils.validation import check_real
from .._recordings.paths import as_path, is_path
from .grid import SCHEMES, grid_start, stage_of_each, to_classes
from .parser.cells import DAY
from .parser.formats import read_file, read_object
from .request import MAX_DAYS, Request, Scoring
from .stage_names import check_labels


def read_hypnogram(
    source: Any,
    *,
    labels: Any = None,
    column: str | int | None = None,
    epoch_duration: float = 30,
) -> Bunch:
    """Read a scoring as one sleep stage for each epoch.

    The format is told from the content. What could mean two things is refused, with
    the parameter that settles it. Read more in :ref:`scorings`.

    Parameters
    ----------
    source : str, path-like, list, DataFrame or mne.Annotations
        The stages, or their file: EDF+, JSON, Profusion XML, one stage a line, or a
        delimited table with onsets or clock times. The limits are 10 MB of text,
        200,000 entries and 31 days.
    labels : dict, default=None
        The stage that each of the scoring's own values stands for, as in
        ``{0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM", 8: "?"}``. Bare numbers need
        it; the usual names do not.
    column : str or int, default=None
        The name, or the position from 0, of a table's column of stages. Needed if
        there are several.
    epoch_duration : float, default=30
        The seconds of each epoch returned, and of each entry in a scoring that does
        not give its times. An epoch gets the stage that fills most of it.

    Returns
    -------
    hypnogram : :class:`~sklearn.utils.Bunch`
        With these attributes.

        target : ndarray of shape (n_epochs,)
            The stage of each epoch, from 0 to 4, or -1 if it is unscored.
        target_names : list of str
            W, N1, N2, N3 and REM.
        onset : ndarray of shape (n_epochs,)
            The start of each epoch in seconds, as the scoring counts them. Clock
            times count from the first stage.

    Raises
    ------
    ValueError
        If the scoring is damaged, ambiguous, beyond the limits, or without stages.

    See Also
    --------
    sklearn_hetero.datasets.read_sleep_edf : Read a recording with its scoring.

    Examples
    --------
    >>> from sklearn_hetero.sleep import read_hypnogram
    >>> read_hypnogram(["W", "N1", "?", "N2", "R"]).target
    array([ 0,  1, -1,  2,  4])
    >>> table = {"onset": [0, 90], "duration": [60, 30], "stage": [0, 5]}
    >>> hypnogram = read_hypnogram(table, labels={0: "W", 5: "REM"})
    >>> hypnogram.target, hypnogram.onset
    (array([ 0,  0, -1,  4]), array([ 0., 30., 60., 90.]))
    """
    request = make_request("source", source, labels, column, epoch_duration)
    scoring = read_scoring(source, request)
    bouts = [bout.shifted(-scoring.first_record) for bout in scoring.bouts]
    first, last = min(bouts[0].start, 0), bouts[-1].stop
    if last - first > MAX_DAYS * DAY:
        raise ValueError(
            f"{request.name} spans {(last - first) / DAY:,.0f} days, above the limit "
            f"of {MAX_DAYS}. Check its dates, and that its onsets are seconds from the "
            "start of the recording."
        )
    start = grid_start(bouts, request.epoch, first)
    n_epochs = int((last - start) / request.epoch + 0.5)
    onset = np.round(start + request.epoch * np.arange(n_epochs), 6) + 0.0
    stages = stage_of_each(bouts, onset, request.epoch)
    if not (stages >= 0).any():
        raise ValueError(
            f"{request.name} scores no whole epoch of {request.epoch:g} s. Check the "
            "unit of its times, or pass a shorter epoch_duration."
        )
    return Bunch(
        target=to_classes(stages, "aasm", request.name),
        target_names=list(SCHEMES["aasm"][0]),
        onset=onset,
    )


def make_request(
    parameter: str, source: Any, labels: Any, column: Any, epoch_duration: Any
) -> Request:
    """Check the options for reading `source`, which was passed as `parameter`."""
    if isinstance(column, bool) or not isinstance(column, str | Integral | None):
        raise ValueError(f"column must be a name or a position; got {column!r}.")
    return Request(
        name=str(as_path(parameter, source)) if is_path(source) else parameter,
        labels=check_labels(labels),
        column=int(column) if isinstance(column, Integral) else column,
        epoch=check_real("epoch_duration", epoch_duration, minimum=1, maximum=3600),
    )


def read_scoring(source: Any, request: Request) -> Scoring:
    """Read a scoring of any format that scores at least something."""
    if is_path(source):
        scoring = read_file(Path(request.name), request)
    else:
        scoring = read_object(source, request)
    if not any(bout.is_scored for bout in scoring.bouts):
        raise ValueError(
            f"{request.name} holds no sleep stages. Pass the night's scoring, with "
            "labels if its stages are not named as in W, N1, N2, N3 and REM."
        )
    return scoring
