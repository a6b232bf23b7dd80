"""From an unscored recording to its stages, and from those to annotations."""

import datetime
from functools import cache
from typing import Any

import numpy as np
from sklearn.utils import Bunch
from sklearn.utils.validation import check_is_fitted

from .._utils.validation import import_optional
from .._utils.warn import warn_user
from ._epochs import EPOCH, STAGE_NAMES
from ._lights import lights_as_given, lights_from_marks, overall
from ._recordings.edf import Annotation
from ._recordings.header import HIDDEN_DATE
from ._recordings.recording import Recording, as_recording
from ._stager import SleepStager, likeliest, load_sleep_stager
from ._staging.bands import read_powers
from ._statistics import check_stages

# This copy never leaves this module, so nobody can change it.
_pretrained = cache(load_sleep_stager)
# With less, the second pass has seen too little sleep to measure an epoch against.
_FEWEST_EPOCHS = 120

# The standard texts of EDF+. The last is that of stage -1.
_TEXTS = [f"Sleep stage {name}" for name in ("W", "N1", "N2", "N3", "R", "?")]


def stage_night(
    recording: Any,
    *,
    channels: Any = None,
    stager: SleepStager | None = None,
    lights: Any = None,
) -> Bunch:
    """Stage a night of sleep from whichever electrodes it has, with no training.

    One EEG or EOG is enough, and a channel may come and go. This is research software,
    not a medical device. Read more in :ref:`sleep`.

    Parameters
    ----------
    recording : str, path-like or mne.io.Raw
        An EDF or BDF file, any other file that ``mne.io.read_raw`` opens, or a Raw.
        Pauses, and stretches annotated as ``BAD_``, count as missing.
    channels : str or list of str, default=None
        None chooses a frontal EEG, a posterior EEG and an EOG. Three names are taken
        in that order, with None for any to leave out. One or two are placed by their
        labels. A name such as "C4-M1" is derived from its electrodes if need be.
    stager : SleepStager, default=None
        A stager that you have fitted. None means :func:`load_sleep_stager`.
    lights : (off, on), default=None
        When the lights went off and on: in seconds from the first sample, as times of
        day such as "22:30", or as datetimes. None takes the recording's first mark
        "Lights off" and its last "Lights on". The whole recording is staged anyway.

    Returns
    -------
    night : :class:`~sklearn.utils.Bunch`
        With these attributes, and one row per whole 30 s epoch from the first sample.

        stages : ndarray of shape (n_epochs,)
            An index into `stage_names`, or -1 where no channel is usable.
        stage_names : list of str
            W, N1, N2, N3 and REM.
        probabilities : ndarray of shape (n_epochs, 5)
            The probability of each stage; NaN where no channel is usable.
        onset : ndarray of shape (n_epochs,)
            The start of each epoch, in seconds after the first sample.
        channels : list of str or None
            The frontal EEG, the posterior EEG and the EOG; None where there is none.
        usable : ndarray of shape (n_epochs, 3)
            Whether each of those worked in each epoch.
        corrections : list of :class:`~sklearn.utils.Bunch`
            What staging found wrong with the signals and allowed for; empty on a clean
            night. Each has a `kind`, such as "gaps", "heartbeat", "lost contact",
            "no signal", "noise", "step", "sweat" or "switch"; the `channel`; its
            `start` and `stop`, in seconds after the first sample; and a `message`.
        start : datetime or None
            The time of the first sample on the recording's own clock, without a time
            zone. If the file hides its date but not its time, the date is 1985-01-01.
        utc_offset : timedelta
            By how much that clock is ahead of MNE's; 0 unless the Raw states it.
        lights : (float, float) or None
            Lights off and on, in seconds after the first sample and within the
            recording, for :func:`sleep_statistics`. If only one is known, the other is
            None.
        lights_by_night : list of (float, float)
            The same for each night, as a recording may have the marks of several.

    Raises
    ------
    ValueError
        If the file is damaged, shorter than an epoch, or has no channel to go by.

    See Also
    --------
    sleep_statistics : The night's sleep time, efficiency and latencies.
    to_annotations : The night as MNE's annotations.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from sklearn_hetero.sleep import stage_night
    >>> volts = 1e-6 * np.random.default_rng(0).normal(size=(3, 360_000)).cumsum(axis=1)
    >>> info = mne.create_info(["F4", "O2", "M1"], 100, "eeg")
    >>> night = stage_night(mne.io.RawArray(volts, info, verbose=0))
    >>> night.channels
    ['F4-M1', 'O2-M1', None]
    >>> night.probabilities.shape
    (120, 5)
    """
    recording = as_recording(recording)
    if lights is None:
        nights = lights_from_marks(recording.annotations, recording)
    else:
        nights = [lights_as_given(lights, recording)]
    night = stage_recording(recording, channels, stager)
    night.update(start=recording.start, utc_offset=recording.utc_offset)
    night.update(lights=overall(nights), lights_by_night=nights)
    return night


def stage_recording(
    recording: Recording, channels: Any, stager: SleepStager | None
) -> Bunch:
    """Stage a recording. `stage_night` describes the arguments and the result."""
    stager = _pretrained() if stager is None else stager
    if not isinstance(stager, SleepStager):
        raise ValueError(
            f"stager must be a fitted SleepStager or None; got {stager!r}."
        )
    check_is_fitted(stager)
    powers, names, corrections = read_powers(recording, channels)
    trained = stager.trained_channels_
    used = [name if known else None for name, known in zip(names, trained, strict=True)]
    if not any(used):
        raise ValueError(
            f"The stager was trained on none of the channels {names}. Pass three "
            "channels, to put one in a place that its trained_channels_ marks."
        )
    if len(powers) < _FEWEST_EPOCHS:
        warn_user(
            f"{recording.name} is short, at {len(powers) * EPOCH / 60:g} minutes. Less "
            "than an hour is staged less well than a night, above all in deep sleep. "
            "If it is an excerpt, stage the whole night and cut the result."
        )
    probabilities, usable, faults = stager._stage(powers)
    found = [
        correction
        for name, own, repaired in zip(used, corrections, faults, strict=True)
        if name
        for correction in own + [fault.of(name) for fault in repaired]
    ]
    # A channel may serve two roles, and the stager finds lost contact a second time.
    distinct = {correction.message: correction for correction in found}.values()
    return Bunch(
        stages=likeliest(probabilities),
        stage_names=list(STAGE_NAMES),
        probabilities=probabilities,
        onset=EPOCH * np.arange(len(powers)),
        channels=used,
        usable=usable,
        corrections=sorted(distinct, key=lambda correction: correction.start),
    )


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
