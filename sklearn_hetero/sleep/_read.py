"""One night of sleep, from its EDF files to labelled epochs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._utils.validation import check_list, check_option, check_real, check_result_size
from .._utils.warn import warn_user
from ._epochs import EPOCH, whole_epochs
from ._recordings.edf import check_rate, microvolts_per, read_signal
from ._recordings.header import read_header
from ._recordings.labels import Derivation, describe, find_derivation
from ._recordings.recording import PathLike, Recording, as_path, from_edf
from ._scorings.hypnogram import (
    SCHEMES,
    cut_into_epochs,
    line_up,
    make_request,
    near_sleep,
    to_classes,
)

CHANNELS = ("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal")


def read_sleep_edf(
    psg: PathLike,
    hypnogram: Any = None,
    *,
    channels: str | Sequence[str] = CHANNELS,
    stages: str = "macro",
    wake_margin: float | None = 30,
    missing_channels: str = "raise",
    assume_unit: str | None = None,
    hypnogram_offset: float | None = None,
    labels: Any = None,
    column: str | int | None = None,
    epoch_duration: float = 30,
) -> Bunch:
    """Read one night from EDF or BDF files, as 30-second epochs with their stages.

    Epochs that are unscored, scored as movement, or not wholly recorded are left
    out. Read more in :ref:`sleep_data`.

    Parameters
    ----------
    psg : str or path-like
        The polysomnogram: an EDF, EDF+, BDF or BDF+ file.
    hypnogram : str, path-like, list, DataFrame or mne.Annotations, default=None
        The sleep stages, in any form that
        :func:`~sklearn_hetero.sleep.read_hypnogram` reads. None takes the stages in
        the PSG. If that has none, every epoch is returned, and `target` is None.
    channels : str or list of str, default=("EEG Fpz-Cz", "EEG Pz-Oz", \
"EOG horizontal")
        The channels, in the order wanted. They must share one sampling rate. Case,
        punctuation and a prefix such as "EEG" need not match the file's, and
        "C4-M1" is derived from C4 and M1 if need be.
    stages : {"macro", "aasm"}, default="macro"
        The classes: Wake, Light, Deep and REM; or W, N1, N2, N3 and REM.
    wake_margin : float or None, default=30
        Minutes of wake to keep before the first sleep and after the last. None
        keeps all wake, and so does a night without sleep.
    missing_channels : {"raise", "nan"}, default="raise"
        Whether a channel that the file lacks is an error, or a view of NaN with a
        warning.
    assume_unit : {"V", "mV", "uV", "nV"}, default=None
        The unit of channels whose own is blank or no known voltage. With None,
        such a channel is an error.
    hypnogram_offset : float, default=None
        Seconds from the PSG's first sample to the hypnogram's start. None takes it
        from their clock times, and checks that they describe one night. A scoring
        without clock times starts with the PSG.
    labels : dict, default=None
        The stage that each of the scoring's own values stands for, as in
        ``{0: "W", 1: "N1", 2: "N2", 3: "N3", 4: "REM"}``. Bare numbers need it.
    column : str or int, default=None
        The name or position of the scoring's column of stages, if it has several.
    epoch_duration : float, default=30
        The seconds of each entry in a scoring that does not give its times. The
        epochs returned last 30 s in any case.

    Returns
    -------
    night : :class:`~sklearn.utils.Bunch`
        With these attributes.

        data : ndarray of shape (n_epochs, n_channels, n_times)
            The signals, in µV. An epoch has 3000 samples at 100 Hz.
        target : ndarray of shape (n_epochs,) or None
            The class of each epoch, as an index into `target_names`.
        target_names : list of str
            The names of all classes, whether or not this night has them.
        onset : ndarray of shape (n_epochs,)
            The start of each epoch, in seconds after the PSG's first sample.
        sfreq : float
            The sampling rate, in Hz.
        channels : list of str
            The channels, as they were asked for.

    Raises
    ------
    ValueError
        If a file is damaged or ambiguous, or the two are of different nights.

    See Also
    --------
    fetch_sleep_edf : Load many nights of Sleep-EDF, downloading them if need be.

    Examples
    --------
    Two minutes of one channel, written with edfio, with the stages in the same file:

    >>> import edfio, numpy as np, tempfile
    >>> from sklearn_hetero.datasets import read_sleep_edf
    >>> eeg = edfio.EdfSignal(
    ...     np.sin(np.arange(12000)), 100, label="EEG Fpz-Cz", physical_dimension="uV"
    ... )
    >>> stages = [edfio.EdfAnnotation(0, 30, "W"), edfio.EdfAnnotation(30, 90, "N2")]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     edfio.Edf([eeg], annotations=stages).write(f"{folder}/night.edf")
    ...     night = read_sleep_edf(f"{folder}/night.edf", channels=["Fpz-Cz"])
    >>> night.data.shape
    (4, 1, 3000)
    >>> [night.target_names[stage] for stage in night.target]
    ['Wake', 'Light', 'Light', 'Light']
    """
    names = check_options(channels, stages, wake_margin, missing_channels)
    if assume_unit is not None and microvolts_per(str(assume_unit)) is None:
        raise ValueError(f"assume_unit must be V, mV, uV or nV; got {assume_unit!r}.")
    request = make_request("hypnogram", hypnogram, labels, column, epoch_duration)

    header = read_header(as_path("psg", psg))
    recording = from_edf(header, allow_pauses=False)
    found = _find_channels(recording, names, allow_missing=missing_channels == "nan")
    signals = [header.channels[i] for each in found.values() for i in each.indices]
    if len({signal.n_samples for signal in signals}) > 1:
        rates = ", ".join(f"{x.name!r} at {header.rate(x):g} Hz" for x in signals)
        raise ValueError(
            f"The channels of {header.path} have different sampling rates: {rates}. "
            "Nothing is resampled: read the channels of each rate in a separate call."
        )
    sfreq = header.rate(signals[0])
    check_rate(header, sfreq)

    scoring = line_up(recording, hypnogram, request, hypnogram_offset)
    bouts, name = scoring.bouts, scoring.name
    if bouts:
        onset, stage = cut_into_epochs(scoring, header.duration)
    else:
        onset = whole_epochs(0, header.duration)
    if not len(onset):
        scored = f" that {name} scores" if bouts else ""
        raise ValueError(
            f"{header.path} lasts {header.duration:g} s, and holds no whole epoch of "
            f"{EPOCH:g} s{scored}. Check that these are the files meant."
        )
    if bouts and wake_margin is not None:
        keep = near_sleep(onset, stage, 60 * wake_margin)
        onset, stage = onset[keep], stage[keep]

    n_times = round(EPOCH * sfreq)
    check_result_size(
        f"{len(onset):,} epochs of {len(names):,} channels at {sfreq:g} Hz",
        8 * len(onset) * len(names) * n_times,
        remedy="Read fewer channels at a time.",
    )
    last_start = round(header.duration * sfreq) - n_times
    starts = np.rint(onset * sfreq).astype(int).clip(max=last_start)
    data = np.full((len(onset), len(names), n_times), np.nan)
    for position, derivation in found.items():
        span, samples = (starts[0], starts[-1] + n_times), np.zeros(1)
        for index, sign in zip(*derivation, strict=True):
            signal = header.channels[index]
            samples = samples + sign * read_signal(header, signal, *span, assume_unit)
        for epoch, start in zip(data, starts - starts[0], strict=True):
            epoch[position] = samples[start : start + n_times]

    return Bunch(
        data=data,
        target=to_classes(stage, stages, name) if bouts else None,
        target_names=list(SCHEMES[stages][0]),
        onset=onset,
        sfreq=sfreq,
        channels=names,
    )


def _find_channels(
    psg: Recording, names: list[str], *, allow_missing: bool
) -> dict[int, Derivation]:
    """Map the position of each name that the file can give to its derivation."""
    labels = psg.labels
    found: dict[int, Derivation] = {}
    for position, name in enumerate(names):
        derivation = find_derivation(name, labels, psg.name)
        if derivation is None:
            continue
        if derivation in found.values():
            raise ValueError(
                f"channels={names} names the channel {describe(derivation, labels)!r} "
                f"of {psg.name} twice. Name each channel once."
            )
        found[position] = derivation
    missing = [name for i, name in enumerate(names) if i not in found]
    lack = f"{psg.name} lacks the channel(s) {missing}. It has {labels}."
    if missing and not (found and allow_missing):
        hint = ", or pass missing_channels='nan' to load NaN" if found else ""
        raise ValueError(f"{lack} Choose among these{hint}.")
    if missing:
        warn_user(f"{lack} What it lacks is left empty, as NaN.")
    return found


def check_options(
    channels: Any, stages: Any, wake_margin: Any, missing_channels: Any
) -> list[str]:
    """Check the options that reading and fetching share; return the channel names."""
    check_option("stages", stages, SCHEMES)
    check_option("missing_channels", missing_channels, ("raise", "nan"))
    if wake_margin is not None:
        check_real("wake_margin", wake_margin)
    names = [channels] if isinstance(channels, str) else channels
    names = check_list("channels", names, of="channel names")
    are_names = names and all(isinstance(name, str) and name for name in names)
    # A set has no order, so the views would change places from one run to the next.
    if not are_names or isinstance(channels, set | frozenset):
        raise ValueError(f"channels must be a list of channel names; got {channels!r}.")
    return [str(name) for name in names]
