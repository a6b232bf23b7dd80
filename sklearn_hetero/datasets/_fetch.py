"""Many nights of Sleep-EDF, as one table."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Bunch
from sklearn.utils.parallel import Parallel, delayed

from .._utils.validation import (
    check_flag,
    check_integer,
    check_list,
    check_n_jobs,
    check_real,
    check_result_size,
    import_optional,
)
from ..sleep._read import CHANNELS, check_options, read_sleep_edf
from ._download import PathLike, Store, find_data_home, list_nights

Transform = Callable[[np.ndarray], ArrayLike]

_PER_EPOCH = ("target", "onset", "subject", "record")


def fetch_sleep_edf(
    subjects: int | Iterable[int] | str,
    *,
    nights: int | Iterable[int] = (1, 2),
    channels: str | Sequence[str] = CHANNELS,
    stages: str = "macro",
    wake_margin: float | None = 30,
    missing_channels: str = "raise",
    transform: Transform | None = None,
    data_home: PathLike | None = None,
    download_if_missing: bool = True,
    base_url: str | None = None,
    timeout: float = 60.0,
    progress: bool = True,
    n_jobs: int | None = None,
) -> Bunch:
    """Load nights of Sleep-EDF's cassette study, downloading those not on disk.

    A night is a download of about 50 MB. Needs the ``sleep`` extra. Read more in
    :ref:`sleep_data`, which also says whom to cite.

    Parameters
    ----------
    subjects : int, list of int or "all"
        The subjects' numbers, from 0 to 82 except 39, 68, 69, 78 and 79. "all"
        means these 78 subjects, who have 153 nights.
    nights : int or list of int, default=(1, 2)
        Which nights of each subject. Subject 13 has only the first, and subjects 36
        and 52 have only the second.
    channels : str or list of str, default=("EEG Fpz-Cz", "EEG Pz-Oz", \
"EOG horizontal")
        As in :func:`read_sleep_edf`.
    stages : {"macro", "aasm"}, default="macro"
        As in :func:`read_sleep_edf`.
    wake_margin : float or None, default=30
        As in :func:`read_sleep_edf`.
    missing_channels : {"raise", "nan"}, default="raise"
        As in :func:`read_sleep_edf`.
    transform : callable, default=None
        Turns one night's signals, ``(n_epochs, n_channels, n_times)``, into an array
        with one row per epoch. Only that is kept, so each job holds one raw night
        at a time.
    data_home : str or path-like, default=None
        The folder that holds the files, or a ``physionet-sleep-data`` folder of
        them. None means the first that is set of MNE's ``PHYSIONET_SLEEP_PATH`` and
        ``MNE_DATA``, or else ``~/mne_data``.
    download_if_missing : bool, default=True
        If False, a file that is not on disk raises FileNotFoundError.
    base_url : str, default=None
        The address of a mirror's folder of files. None means PhysioNet.
    timeout : float, default=60.0
        Seconds of silence from the server after which a download fails.
    progress : bool, default=True
        Whether to show a progress bar over the nights.
    n_jobs : int, default=None
        Number of nights to load at once, with joblib. -1 uses every core.

    Returns
    -------
    cohort : :class:`~sklearn.utils.Bunch`
        The attributes of :func:`read_sleep_edf`, night after night, and two more.

        subject : ndarray of shape (n_epochs,)
            The subject's number, the same for both nights: the `groups` of a split.
        record : ndarray of shape (n_epochs,)
            The night's name, such as "SC4001".

    Raises
    ------
    OSError
        If a download fails. It leaves no file behind.

    Examples
    --------
    >>> from sklearn_hetero.datasets import fetch_sleep_edf
    >>> from sklearn_hetero.preprocessing import SpectralFeatures
    >>> spectra = SpectralFeatures(sfreq=100, fmin=0.5, fmax=30).fit_transform
    >>> fetch_sleep_edf(0, nights=1, transform=spectra).data.shape  # doctest: +SKIP
    (841, 225)
    """
    options = {
        "channels": check_options(channels, stages, wake_margin, missing_channels),
        "stages": stages,
        "wake_margin": wake_margin,
        "missing_channels": missing_channels,
    }
    if transform is not None and not callable(transform):
        raise ValueError(
            "transform must be a function of one night's signals, such as "
            f"SpectralFeatures(sfreq=100).fit_transform; got {transform!r}."
        )
    if not isinstance(base_url, str | None):
        raise ValueError(f"base_url must be a str or None; got {base_url!r}.")
    check_flag("progress", progress)
    check_n_jobs(n_jobs)
    store = Store(
        find_data_home(data_home),
        check_flag("download_if_missing", download_if_missing),
        base_url,
        check_real("timeout", timeout, include_minimum=False),
    )
    chosen = _choose_nights(subjects, nights)

    tqdm = import_optional("tqdm", extra="sleep").tqdm

    loaded: list[Bunch] = []
    try:
        loading = _parallel(n_jobs, len(chosen))(
            delayed(_load_night)(store, subject, checksums, options, transform)
            for (subject, _), checksums in chosen.items()
        )
        for night in tqdm(
            loading, "Sleep-EDF", len(chosen), unit="night", disable=not progress
        ):
            loaded.append(night)
            check_result_size(
                f"{len(chosen)} nights like the first {len(loaded)}",
                len(chosen) * sum(n.data.nbytes for n in loaded) // len(loaded),
                remedy="Pass a transform that keeps less of each, or fewer subjects.",
            )
    finally:
        store.remove_unfinished()
    return _concatenate(loaded)


def _parallel(n_jobs: int | None, n_nights: int) -> Parallel:
    """Yield nights as they come, if the backend can; "multiprocessing" cannot."""
    # One job would run here, and not on the backend that the caller chose.
    n_jobs = n_jobs and min(n_jobs, max(n_nights, 2))
    try:
        return Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        return Parallel(n_jobs=n_jobs)


def _choose_nights(subjects: Any, nights: Any) -> dict[tuple[int, int], dict[str, str]]:
    existing = list_nights()
    everyone = sorted({subject for subject, _ in existing})
    nights = sorted(set(_numbers("nights", nights)))
    if not set(nights) <= {1, 2}:
        raise ValueError(f"nights must be 1, 2 or both; got {nights}.")
    if isinstance(subjects, str) and subjects == "all":
        subjects = [s for s in everyone if any((s, n) in existing for n in nights)]
    subjects = _numbers("subjects", subjects)
    for subject in subjects:
        if subject not in everyone:
            absent = sorted(set(range(everyone[-1])) - set(everyone))
            raise ValueError(
                f"Sleep-EDF has no subject {subject}. Its subjects are 0 to "
                f"{everyone[-1]}, except {absent}; subjects='all' takes them all."
            )
        if not any((subject, night) in existing for night in nights):
            raise ValueError(
                f"Sleep-EDF has no night {nights[0]} of subject {subject}. Ask for "
                "the other night, or leave the subject out."
            )
    keys = [(subject, night) for subject in subjects for night in nights]
    return {key: existing[key] for key in keys if key in existing}


def _numbers(name: str, values: Any) -> list[int]:
    is_list = np.iterable(values) and not isinstance(values, str)
    values = check_list(name, values if is_list else [values], of="numbers")
    if not values:
        raise ValueError(f"{name} is empty. Give at least one number.")
    return [check_integer(f"Each of {name}", value, minimum=0) for value in values]


def _load_night(
    store: Store,
    subject: int,
    checksums: dict[str, str],
    options: dict[str, Any],
    transform: Transform | None,
) -> Bunch:
    psg, hypnogram = (store.get(name, sha1) for name, sha1 in checksums.items())
    night = read_sleep_edf(psg, hypnogram, **options)
    n_epochs = len(night.data)
    night.subject = np.full(n_epochs, subject)
    night.record = np.full(n_epochs, psg.name[:6].upper())
    if transform is not None:
        # A copy, since a slice of the signals would keep all of them in memory.
        night.data = np.array(transform(night.data))
        if night.data.shape[:1] != (n_epochs,):
            raise ValueError(
                f"transform must return one row per epoch, but for the {n_epochs} "
                f"epochs of {psg} it returned shape {night.data.shape}."
            )
    return night


def _concatenate(nights: list[Bunch]) -> Bunch:
    first = nights[0]
    for night in nights:
        if night.sfreq != first.sfreq or night.data.shape[1:] != first.data.shape[1:]:
            raise ValueError(
                f"{first.record[0]} has epochs of shape {first.data.shape[1:]} from "
                f"{first.sfreq:g} Hz, but {night.record[0]} has "
                f"{night.data.shape[1:]} from {night.sfreq:g} Hz. Load them apart."
            )
    joined = {key: np.concatenate([n[key] for n in nights]) for key in _PER_EPOCH}
    # Each night is let go once it is copied, so the cohort is never held twice.
    dtype = np.result_type(*{night.data.dtype for night in nights})
    data = np.empty((len(joined["onset"]), *first.data.shape[1:]), dtype)
    start = 0
    for night in nights:
        stop = start + len(night.data)
        data[start:stop], start = night.pop("data"), stop
    return Bunch(data=data, **(first | joined))
