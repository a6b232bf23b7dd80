"""One night of sleep, from its EDF files to labelled epochs."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._utils.validation import check_option, check_real
from ._annotations import Annotation, first_sample_time, read_annotations
from ._channels import (
    check_has_signals,
    find_channels,
    microvolts_per,
    read_derivation,
    sampling_rate,
)
from ._header import Header, read_header, warn_if_unfinished
from ._labels import UNSCORED
from ._pairing import check_names, header_offset
from ._stages import (
    EPOCH,
    SCHEMES,
    Bout,
    cut_into_epochs,
    near_sleep,
    read_bouts,
    warn_of_unread_stages,
)

PathLike = str | os.PathLike[str]

CHANNELS = ("EEG Fpz-Cz", "EEG Pz-Oz", "EOG horizontal")


def read_sleep_edf(
    psg: PathLike,
    hypnogram: PathLike | None = None,
    *,
    channels: str | Sequence[str] = CHANNELS,
    stages: str = "macro",
    wake_margin: float | None = 30,
    missing_channels: str = "raise",
    assume_unit: str | None = None,
    hypnogram_offset: float | None = None,
) -> Bunch:
    """Read one night from EDF or BDF files, as 30-second epochs with their stages.

    Epochs that are unscored, scored as movement, or not wholly recorded are left
    out. Read more in :ref:`sleep_data`.

    Parameters
    ----------
    psg : str or path-like
        The polysomnogram: an EDF, EDF+, BDF or BDF+ file.
    hypnogram : str, path-like or None, default=None
        The EDF+ or BDF+ file of sleep stages. None takes the stages in the PSG. If
        that has none, every epoch is returned, and `target` is None.
    channels : str or list of str, default=("EEG Fpz-Cz", "EEG Pz-Oz", \
"EOG horizontal")
        The channels, in the order wanted. They must share one sampling rate. Case,
        punctuation and a prefix such as "EEG" need not match the file's.
    stages : {"macro", "aasm"}, default="macro"
        The classes: Wake, Light, Deep and REM; or W, N1, N2, N3 and REM.
    wake_margin : float or None, default=30
        Minutes of wake to keep before the first sleep and after the last. None
        keeps all wake, and so does a night without sleep.
    missing_channels : {"raise", "nan"}, default="raise"
        Whether a channel that the file lacks is an error, or a view of NaN.
    assume_unit : {"V", "mV", "uV", "nV"}, default=None
        The unit of channels whose own is blank or no known voltage. With None,
        such a channel is an error.
    hypnogram_offset : float, default=None
        Seconds from the PSG's first sample to the hypnogram's start. None takes it
        from the two headers, and checks that they describe one night.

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
    if hypnogram_offset is not None:
        check_real("hypnogram_offset", hypnogram_offset, minimum=-np.inf)

    header = read_header(as_path("psg", psg))
    check_has_signals(header)
    warn_if_unfinished(header)
    found = find_channels(header, names, allow_missing=missing_channels == "nan")
    sfreq = sampling_rate(header, *found.values())
    if sfreq * EPOCH < 1:
        raise ValueError(
            f"The channels of {header.path} are sampled at {sfreq:g} Hz, less than "
            "once an epoch. Choose others, or export the file again."
        )

    bouts = _read_scoring(header, hypnogram, hypnogram_offset)
    onset, stage = cut_into_epochs(
        bouts or [Bout(0, header.duration, UNSCORED)], header.duration
    )
    if not len(onset):
        scored = f" that {hypnogram or 'it'} scores" if bouts else ""
        raise ValueError(
            f"{header.path} lasts {header.duration:g} s, and holds no whole epoch of "
            f"{EPOCH:g} s{scored}. Check that these are the files meant."
        )
    if wake_margin is not None:
        keep = near_sleep(onset, stage, 60 * wake_margin)
        onset, stage = onset[keep], stage[keep]

    n_times = round(EPOCH * sfreq)
    last_start = round(header.duration * sfreq) - n_times
    starts = np.rint(onset * sfreq).astype(int).clip(max=last_start)
    data = np.full((len(onset), len(names), n_times), np.nan)
    for position, derivation in found.items():
        samples = read_derivation(
            header, derivation, starts[0], starts[-1] + n_times, assume_unit=assume_unit
        )
        for epoch, start in zip(data, starts - starts[0], strict=True):
            epoch[position] = samples[start : start + n_times]

    target_names, classes = SCHEMES[stages]
    return Bunch(
        data=data,
        target=np.take(classes, stage) if bouts else None,
        target_names=list(target_names),
        onset=onset,
        sfreq=sfreq,
        channels=names,
    )


def check_options(
    channels: Any, stages: Any, wake_margin: Any, missing_channels: Any
) -> list[str]:
    """Check the options that reading and fetching share; return the channel names."""
    check_option("stages", stages, SCHEMES)
    check_option("missing_channels", missing_channels, ("raise", "nan"))
    if wake_margin is not None:
        check_real("wake_margin", wake_margin)
    names = [channels] if isinstance(channels, str) else channels
    # A set has no order, so the views would change places from one run to the next.
    is_ordered = isinstance(names, Iterable) and not isinstance(names, set | frozenset)
    names = list(names) if is_ordered else []
    if not names or not all(isinstance(name, str) and name for name in names):
        raise ValueError(f"channels must be a list of channel names; got {channels!r}.")
    return [str(name) for name in names]


def as_path(name: str, path: Any) -> Path:
    """Return `path` as a Path, or raise a ValueError that names the parameter."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise ValueError(f"{name} must be a str or a Path; got {path!r}.")
    return Path(os.fsdecode(path)).expanduser()


def _read_scoring(
    psg: Header, hypnogram: PathLike | None, offset: float | None
) -> list[Bout]:
    """Return the scored bouts, in seconds after the PSG's first sample."""
    annotations, record_starts = read_annotations(psg)
    shift = -first_sample_time(psg, record_starts)
    if hypnogram is None:
        if offset is not None:
            raise ValueError("hypnogram_offset needs a hypnogram, but none is given.")
        bouts = read_bouts(annotations, psg.path)
        if not bouts:
            warn_of_unread_stages(annotations, psg.path)
    else:
        header = read_header(as_path("hypnogram", hypnogram))
        check_names(psg.path, header.path)
        annotations, record_starts = read_annotations(header)
        bouts = read_bouts(annotations, header.path)
        if not bouts:
            raise _no_stages(header, annotations)
        if offset is None:
            shift += header_offset(psg, header, bouts)
        else:
            # A sub-second start is written as the time of the first record.
            shift = offset - np.nan_to_num(record_starts[0]) % 1
    return [Bout(start + shift, stop + shift, stage) for start, stop, stage in bouts]


def _no_stages(header: Header, annotations: list[Annotation]) -> ValueError:
    texts = sorted({annotation.text for annotation in annotations})
    cause = f"its annotations are {texts[:10]}" if texts else "it has no annotations"
    return ValueError(
        f"{header.path} holds no sleep stages with durations: {cause}. Pass the "
        "night's hypnogram, with stages named as in 'Sleep stage N2', or None to read "
        "the PSG without stages."
    )
