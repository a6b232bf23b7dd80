"""The bundled night of sleep."""

from importlib.resources import files

import numpy as np
from sklearn.utils import Bunch

from .._utils.validation import check_flag

DATA = files(__package__) / "data"
TABLE_NAME = "sleep_spectra.npz"


def load_sleep_spectra(
    return_X_y: bool = False,
) -> Bunch | tuple[np.ndarray, np.ndarray]:
    """Load the log spectra of one night of sleep, SC4001 of Sleep-EDF.

    There are 841 epochs in time order, in four states. Three channels lie side by
    side, each with 75 frequencies from 0.5 to 30 Hz, so ``views=3`` describes the
    columns. The table ships with the package. Read more in :ref:`sleep_data`.

    Parameters
    ----------
    return_X_y : bool, default=False
        Whether to return only ``(data, target)``.

    Returns
    -------
    night : :class:`~sklearn.utils.Bunch`, or the tuple (data, target)
        With these attributes.

        data : ndarray of shape (841, 225)
            Natural logarithm of the power density, in µV²/Hz.
        target : ndarray of shape (841,)
            The state of each epoch, as an index into `target_names`.
        target_names : list of str
            Wake, Light, Deep and REM.
        onset : ndarray of shape (841,)
            The start of each epoch, in seconds after that of the recording.
        channels : list of str
            The three channels.
        frequencies : ndarray of shape (75,)
            The frequencies of each channel's columns, in Hz.
        feature_names : list of str
            The channel and frequency of each column.
        DESCR : str
            A description, with the credit that the licence asks for.

    Examples
    --------
    >>> from sklearn_hetero.datasets import load_sleep_spectra
    >>> night = load_sleep_spectra()
    >>> night.data.shape
    (841, 225)
    >>> night.target_names
    ['Wake', 'Light', 'Deep', 'REM']
    """
    with (DATA / TABLE_NAME).open("rb") as file, np.load(file) as table:
        night = Bunch(**table)
    night.data = night.data.astype(np.float64)
    if check_flag("return_X_y", return_X_y):
        return night.data, night.target
    night.target_names = night.target_names.tolist()
    night.channels = night.channels.tolist()
    night.feature_names = [
        f"{channel} {hz:.2f} Hz"
        for channel in night.channels
        for hz in night.frequencies
    ]
    night.DESCR = (DATA / "sleep_spectra.rst").read_text(encoding="utf-8")
    return night
