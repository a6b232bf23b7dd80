"""From an unscored recording to its stages."""

from typing import Any

from sklearn.utils import Bunch

from ._lights import lights_as_given, lights_from_marks, overall
from ._recordings.recording import as_recording
from ._stager import SleepStager
from ._staging.night import stage_recording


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
