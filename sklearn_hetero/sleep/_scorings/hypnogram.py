"""A night's scoring, from whichever form it comes in, as one stage an epoch."""

import os
from collections import Counter
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from ..._utils.validation import check_real
from ..._utils.warn import warn_user
from .._epochs import (
    DAY,
    EPOCH,
    LIGHT,
    SLACK,
    STAGE_NAMES,
    UNSCORED,
    WAKE,
    whole_epochs,
)
from .._recordings.recording import (
    Recording,
    as_path,
    as_recording,
    is_edf_file,
    is_path,
)
from .bouts import MAX_DAYS, Bout, Request, Scoring, is_multiple, own_scoring
from .files import read_file
from .objects import read_object
from .pairing import find_shift
from .stage_names import check_labels

# For each value of `stages`: the names of the classes, and the class of each stage.
SCHEMES = {
    "macro": (["Wake", "Light", "Deep", "REM"], [0, 1, 1, 2, 3, 1]),
    "aasm": (list(STAGE_NAMES), [0, 1, 2, 3, 4, 2]),
}


def read_hypnogram(
    source: Any,
    *,
    labels: Any = None,
    column: str | int | None = None,
    epoch_duration: float = 30,
    recording: Any = None,
    hypnogram_offset: float | None = None,
) -> Bunch:
    """Read a scoring as one sleep stage for each epoch.

    The format is told from the content. What could mean two things is refused, with
    the parameter that settles it. Read more in :ref:`scorings`.

    Parameters
    ----------
    source : str, path-like, list, DataFrame, mne.Annotations or yasa.Hypnogram
        The stages, or their file: EDF+, JSON, Profusion XML, one stage a line, or a
        delimited table with onsets or clock times. The limits are 10 MB of text,
        200,000 entries and 31 days. For the stages in `recording`, pass it here too.
    labels : dict, default=None
        The stage that each of the scoring's own values stands for, as in
        ``{0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM", 8: "?"}``. Bare numbers need
        it; the usual names do not.
    column : str or int, default=None
        The name, or the position from 0, of a table's column of stages. Needed if
        there are several.
    epoch_duration : float, default=30
        The seconds of each entry in a scoring that does not give its times, and,
        without `recording`, of each epoch returned. An epoch gets the stage that fills
        most of it.
    recording : str, path-like or mne.io.Raw, default=None
        The recording that was scored. The result then has exactly the epochs of
        :func:`stage_night` and :func:`band_powers`: one for each whole 30 s from the
        first sample, with -1 where the scoring does not reach.
    hypnogram_offset : float, default=None
        Seconds from the recording's first sample to the scoring's start. None takes it
        from their clock times, and checks that they describe one night. A scoring
        without clock times starts with the recording.

    Returns
    -------
    hypnogram : :class:`~sklearn.utils.Bunch`
        With these attributes.

        target : ndarray of shape (n_epochs,)
            The stage of each epoch, from 0 to 4, or -1 if it is unscored.
        target_names : list of str
            W, N1, N2, N3 and REM.
        onset : ndarray of shape (n_epochs,)
            The start of each epoch in seconds, from the recording's first sample or
            else as the scoring counts them. Clock times count from the first stage.

    Raises
    ------
    ValueError
        If the scoring is damaged, ambiguous, beyond the limits, without stages, or of
        another night than the recording.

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
    if recording is not None:
        # A Raw's own annotations count from before any cropping.
        is_own = source is recording or source is getattr(recording, "annotations", ())
        source = None if is_own else source
        psg = as_recording(recording)
        stages = stages_for(psg, line_up(psg, source, request, hypnogram_offset))
        onset = whole_epochs(0, psg.duration)
    elif hypnogram_offset is not None:
        raise ValueError("hypnogram_offset needs a recording, but none is given.")
    else:
        stages, onset = _stages_alone(_read_scoring(source, request), request)
    return Bunch(target=stages, target_names=list(STAGE_NAMES), onset=onset)


def line_up(
    psg: Recording, source: Any, request: Request, offset: float | None
) -> Scoring:
    """Read a scoring, or the PSG's own if `source` is None, onto the PSG's clock.

    Its `origin` is then the `hypnogram_offset` that puts it there.
    """
    if offset is not None:
        check_real("hypnogram_offset", offset, minimum=-np.inf)
        if source is None:
            raise ValueError("hypnogram_offset needs a hypnogram, but none is given.")
    real = os.path.realpath
    is_psg = is_path(source) and psg.path and real(request.name) == real(psg.path)
    # Any other format than EDF holds its scoring where only MNE can read it.
    if source is None or (is_psg and not is_edf_file(Path(request.name))):
        scoring = own_scoring(psg.annotations, request._replace(name=psg.name))
        return scoring.shifted(offset or 0)._replace(name=psg.name)
    scoring = _read_scoring(source, request)._replace(name=request.name)
    return scoring.shifted(find_shift(psg, scoring, offset))


def stages_for(psg: Recording, scoring: Scoring) -> np.ndarray:
    """Return a stage from 0 to 4, or -1, for each whole epoch of the PSG."""
    if not scoring.bouts:
        raise ValueError(
            f"{psg.name} holds no sleep stages of its own. Pass the night's scoring."
        )
    stages = _stage_of_each(scoring.bouts, whole_epochs(0, psg.duration), EPOCH)
    if not (stages >= 0).any():
        raise ValueError(
            f"{scoring.name} scores no epoch of {psg.name}, which lasts "
            f"{psg.duration:g} s. Check that these are the files meant."
        )
    return to_classes(stages, "aasm", scoring.name)


def _stages_alone(scoring: Scoring, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """Return the stages and onsets of a scoring's own epochs."""
    scoring = scoring.shifted(-scoring.origin)
    first, last = min(scoring.bouts[0].start, 0), scoring.bouts[-1].stop
    if last - first > MAX_DAYS * DAY:
        raise ValueError(
            f"{request.name} spans {(last - first) / DAY:,.0f} days, above the limit "
            f"of {MAX_DAYS}. Check its dates, and that its onsets are seconds from the "
            "start of the recording."
        )
    start = _grid_start(scoring, request.epoch, first)
    n_epochs = int((last - start) / request.epoch + 0.5)
    onset = np.round(start + request.epoch * np.arange(n_epochs), 6) + 0.0
    stages = _stage_of_each(scoring.bouts, onset, request.epoch)
    if not (stages >= 0).any():
        raise ValueError(
            f"{request.name} scores no whole epoch of {request.epoch:g} s. Check the "
            "unit of its times, or pass a shorter epoch_duration."
        )
    return to_classes(stages, "aasm", request.name), onset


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


def _read_scoring(source: Any, request: Request) -> Scoring:
    """Read a scoring of any format that scores at least something."""
    if is_path(source):
        scoring = read_file(Path(request.name), request)
    else:
        scoring = read_object(source, request)
    if not scoring.scored:
        raise ValueError(
            f"{request.name} holds no sleep stages. Pass the night's scoring, with "
            "labels if its stages are not named as in W, N1, N2, N3 and REM."
        )
    return scoring


def to_classes(stages: np.ndarray, scheme: str, name: str) -> np.ndarray:
    """Return the class of each stage in a scheme, and -1 where it is unscored."""
    if scheme == "aasm" and LIGHT in stages:
        warn_user(
            f"{name} scores 'Light' sleep, which may be N1 or N2. It is read as N2, "
            "the commoner; labels={'Light': 'N2'} does so without this warning."
        )
    return np.take([*SCHEMES[scheme][1], -1], stages)


def _stage_of_each(bouts: list[Bout], onsets: np.ndarray, epoch: float) -> np.ndarray:
    """Return the stage that fills most of each epoch; of equal ones, the earlier.

    Time outside the bouts counts as unscored.
    """
    if not len(onsets):
        return np.full(0, UNSCORED)
    starts, stops, stages = np.array(bouts).T
    edges = np.column_stack([starts, stops]).ravel()
    edges = np.maximum.accumulate(edges.clip(onsets[0], onsets[-1] + epoch))
    # Stopping just short of the end breaks ties.
    ends = onsets + epoch - SLACK
    seconds = []
    for stage in range(LIGHT + 1):
        inside = np.column_stack([stages == stage, np.zeros(len(stages))]).ravel()
        so_far = np.append(0, np.cumsum(np.diff(edges) * inside[:-1]))
        at_onsets, at_ends = np.interp([onsets, ends], edges, so_far)
        seconds.append(at_ends - at_onsets)
    unscored = ends - onsets - np.sum(seconds, axis=0)
    return np.argmax([unscored, *seconds], axis=0) - 1


def _grid_start(scoring: Scoring, epoch: float, earliest: float) -> float:
    """Return the first onset from `earliest` on of the epochs that the bouts follow."""
    starts = [bout.start for bout in scoring.scored]
    phases = [round(start % epoch, 1) % epoch for start in starts]
    usual, count = Counter(phases).most_common(1)[0]
    is_usual = count > 0.6 * len(starts)
    anchor = starts[phases.index(usual)] if is_usual else scoring.bouts[0].start
    return earliest + (anchor - earliest + SLACK) % epoch - SLACK


def cut_into_epochs(scoring: Scoring, duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the onsets and stages of the scored, whole epochs from 0 to `duration`."""
    scored = scoring.scored
    # The last bout may end anywhere, with the recording.
    inner = scored[:-1]
    ragged = [bout for bout in inner if not is_multiple(bout.stop - bout.start, EPOCH)]
    is_of_20_s = all(is_multiple(bout.stop - bout.start, 20) for bout in inner)
    if ragged and (is_of_20_s or len(ragged) >= max(3, len(inner) / 3)):
        onsets = whole_epochs(scoring.bouts[0].start, duration)
        stages = _stage_of_each(scored, onsets, EPOCH)
        return onsets[stages != UNSCORED], stages[stages != UNSCORED]
    if ragged:
        warn_user(
            f"{scoring.name} is not scored in epochs of {EPOCH:g} s: {len(ragged)} "
            f"stage(s), the first at {ragged[0].start:g} s, end within an epoch. Only "
            "the whole epochs of each are kept."
        )
    each = [whole_epochs(bout.start, min(bout.stop, duration)) for bout in scored]
    stages = np.repeat([bout.stage for bout in scored], [len(own) for own in each])
    return np.concatenate(each), stages


def near_sleep(onsets: np.ndarray, stages: np.ndarray, margin: float) -> np.ndarray:
    """Tell which epochs lie within `margin` seconds of the night; all, if sleepless."""
    asleep = onsets[stages != WAKE]
    if not len(asleep):
        return np.ones(len(onsets), dtype=bool)
    margin += SLACK
    return (onsets >= asleep[0] - margin) & (onsets <= asleep[-1] + margin)
