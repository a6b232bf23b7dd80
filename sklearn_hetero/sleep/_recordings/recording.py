"""From a path or a Raw to a Recording, by whichever reader knows the format."""

from pathlib import Path
from typing import Any

from ..._utils.optional import import_optional
from .base import Recording
from .from_edf import from_edf
from .from_raw import from_raw
from .header import has_edf_version, read_header
from .paths import as_path, is_path

# The search for a montage compares each label with the others, and the length of a
# filter grows with the rate. Both limits lie far beyond any sleep laboratory's.
MAX_SIGNALS = 2_000
MAX_RATE = 100_000


def as_recording(source: Any) -> Recording:
    """Open a path or wrap a Raw, without reading any samples."""
    if isinstance(source, Recording):
        return source
    if is_path(source):
        path = as_path("recording", source)
        recording = from_edf(read_header(path)) if is_edf_file(path) else _by_mne(path)
    elif hasattr(source, "get_channel_types") and hasattr(source, "n_times"):
        recording = from_raw(source)
    else:
        raise ValueError(
            "recording must be the path of a recording, or an MNE Raw; got "
            f"{type(source).__name__}. Wrap an array in mne.io.RawArray."
        )
    _check_limits(recording)
    return recording


def is_edf_file(path: Path) -> bool:
    """Tell whether a file is EDF or BDF, by its name or else by its first bytes."""
    if path.suffix.lower() in (".edf", ".bdf"):
        return True
    if path.is_dir():  # Some formats are folders.
        return False
    with path.open("rb") as file:
        return has_edf_version(file.read(8))


def _by_mne(path: Path) -> Recording:
    mne = import_optional("mne", extra="sleep")
    try:
        # MNE would take a leading "~" for a home folder.
        raw = mne.io.read_raw(path.absolute(), verbose="error")
    except Exception as error:  # Its readers raise errors of every type.
        raise ValueError(
            f"{path} is not an EDF or BDF file, and MNE cannot open it: "
            f"{str(error).rstrip('.') or type(error).__name__}. Pass the file that "
            "mne.io.read_raw opens, such as a .vhdr, .set or .fif."
        ) from error
    return from_raw(raw, str(path))


def _check_limits(recording: Recording) -> None:
    if len(recording.labels) > MAX_SIGNALS:
        raise ValueError(
            f"{recording.name} has {len(recording.labels):,} signals, above the limit "
            f"of {MAX_SIGNALS:,}. Keep only its EEG and EOG."
        )
    if max(recording.rates) > MAX_RATE:
        raise ValueError(
            f"{recording.name} is sampled at {max(recording.rates):,.0f} Hz, above the "
            f"limit of {MAX_RATE:,} Hz. Resample it; 100 Hz is enough."
        )
