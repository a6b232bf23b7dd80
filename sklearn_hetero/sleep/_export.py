"""A staged night as annotations, for other programs."""

import datetime
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._utils.optional import import_optional
from ._epochs import EPOCH
from ._recordings.annotations import Annotation
from ._recordings.header import HIDDEN_DATE
from ._statistics import check_stages

# The standard texts of EDF+. The last is that of stage -1.
_TEXTS = [f"Sleep stage {name}" for name in ("W", "N1", "N2", "N3", "R", "?")]


def to_annotations(night: Bunch) -> Any:
    """Return a staged night as MNE's annotations, one for each stretch of one stage.

    Read more in :ref:`sleep_study`.

    Parameters
    ----------
    night : :class:`~sklearn.utils.Bunch`
        What :func:`stage_night` returned.

    Returns
    -------
    annotations : mne.Annotations
        They have the standard texts of EDF+: "Sleep stage W", "Sleep stage N1" to
        "Sleep stage N3", "Sleep stage R", and "Sleep stage ?" where there is no stage.
        Onsets count from the first sample. If `night.start` is a whole second and its
        date is not hidden, it is their `orig_time`, in UTC as MNE holds it.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from sklearn_hetero.sleep import stage_night, to_annotations
    >>> volts = np.random.default_rng(0).normal(size=(1, 720_000)).cumsum(axis=1) / 1e6
    >>> raw = mne.io.RawArray(volts, mne.create_info(["C4"], 100, "eeg"), verbose=0)
    >>> raw = raw.set_annotations(to_annotations(stage_night(raw)))
    >>> float(raw.annotations.duration.sum())
    7200.0
    """
    if not isinstance(night, dict) or not {"stages", "onset"} <= set(night):
        raise ValueError(
            f"night must be what stage_night returns; got {type(night).__name__}."
        )
    mne = import_optional("mne", extra="sleep")
    start, origin = night.get("start"), None
    # MNE drops the fraction of a second from an EDF file's start, and may make up a
    # hidden date. Without an origin, annotations count from the first sample anyway.
    if start and not start.microsecond and start.date() != HIDDEN_DATE:
        offset = night.get("utc_offset", datetime.timedelta())
        origin = (start - offset).replace(tzinfo=datetime.UTC)
    return mne.Annotations(*zip(*stage_annotations(night), strict=True), origin)


def stage_annotations(night: Bunch) -> list[Annotation]:
    """Return one annotation for each stretch of one stage."""
    stages, onset = check_stages(night["stages"]), np.asarray(night["onset"], float)
    firsts = np.append(0, np.flatnonzero(np.diff(stages)) + 1)
    lengths = np.diff(firsts, append=len(stages))
    return [
        Annotation(float(onset[first]), float(EPOCH * length), _TEXTS[stages[first]])
        for first, length in zip(firsts, lengths, strict=True)
    ]
