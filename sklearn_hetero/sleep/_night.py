"""From an unscored recording to its stages."""

from typing import Any

from sklearn.utils import Bunch

from ._recordings.recording import as_recording
from ._stager import SleepStager
from ._staging.night import stage_recording


def stage_night(
    recording: Any, *, channels: Any = None, stager: SleepStager | None = None
) -> Bunch:
    """Stage a night of sleep from whichever electrodes it has, with no training.

    One EEG or EOG is enough, and a channel may come and go. This is research software,
    not a medical device. Read more in :ref:`sleep`.

    Parameters
    ----------
    recording : str, path-like or mne.io.Raw
        An EDF or BDF file, or a Raw, of any length.
    channels : str or list of str, default=None
        None chooses a frontal EEG, a posterior EEG and an EOG. Three names are taken
        in that order, with None for any to leave out. One or two are placed by their
        labels. A name such as "C4-M1" is derived from its electrodes if need be.
    stager : SleepStager, default=None
        A stager that you have fitted. None means :func:`load_sleep_stager`.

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

    Raises
    ------
    ValueError
        If the file is damaged, shorter than an epoch, or has no channel to go by.

    Examples
    --------
    >>> import mne, numpy as np
    >>> from sklearn_hetero.sleep import stage_night
    >>> volts = 1e-6 * np.random.default_rng(0).normal(size=(3, 9000)).cumsum(axis=1)
    >>> info = mne.create_info(["F4", "O2", "M1"], 100, "eeg")
    >>> night = stage_night(mne.io.RawArray(volts, info, verbose=0))
    >>> night.channels
    ['F4-M1', 'O2-M1', None]
    >>> night.probabilities.shape
    (3, 5)
    """
    return stage_recording(as_recording(recording), channels, stager)
