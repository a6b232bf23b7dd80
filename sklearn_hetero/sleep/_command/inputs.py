"""The recordings and scorings that the command's paths stand for."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .._recordings.header import read_header
from .names import namesakes, natural_order, pair_by_name

# What a search of a folder takes. Any other file can still be named.
_FOLDER_FORMATS = (".mff", ".ds", ".mefd")
_RECORDINGS = (
    *(".edf", ".bdf", ".rec", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz"),
    *(".cnt", ".cdt", ".lay", ".nedf", *_FOLDER_FORMATS),
)
_SCORINGS = (".edf", ".bdf", ".hyp", ".txt", ".csv", ".tsv", ".json", ".xml", ".eannot")
# MNE's names for what is no recording, or is a later part of one.
_OTHER_FIF = re.compile(r"([-_](annot|ave|cov|epo|eve|ica)|(raw|eeg)-\d+)\.fif(\.gz)?$")
# What BIDS keeps beside a recording, apart from its events.
_BIDS_METADATA = re.compile(
    r"((sub|task)-.*_(i?eeg|meg|events|coordsystem)|dataset_description)\.json"
    r"|(sub-.*_(channels|electrodes|scans|sessions)|participants)\.(tsv|json)"
)


def find_recordings(paths: list[Path]) -> list[Path]:
    """Replace each folder by the recordings in it and below it."""
    found = []
    for path in paths:
        if not _is_folder(path):
            found.append(path)
        elif within := list(filter(_is_recording, _files_in(path))):
            found += within
        else:
            raise ValueError(f"the folder {path} holds no recording")
    return found


def find_scorings(
    recordings: list[Path], paths: list[Path], *, has_order: bool
) -> list[Path | None]:
    """Return each recording's scoring. Without the user's order, names must tell."""
    if not paths:
        return [None] * len(recordings)
    if any(map(_is_folder, paths)):
        return _from_folders(recordings, paths)
    if len(paths) != len(recordings):
        raise ValueError(
            f"{len(recordings)} recording(s), but {len(paths)} scoring(s); if some "
            "nights have none, give --scoring their folder"
        )
    pairs = pair_by_name(recordings, paths, strict=False)
    if len(pairs) == len(recordings):
        return [paths[pairs[night]] for night in range(len(recordings))]
    for night, scoring in pair_by_name(recordings, paths, strict=True).items():
        if night != scoring:
            raise ValueError(
                f"{recordings[night]} goes with {paths[scoring]} by name, but with "
                f"{paths[night]} by order, and some names do not pair at all; check "
                "that each night has its scoring"
            )
    if not has_order and len(recordings) > 1:
        raise ValueError(
            "the names of the scorings do not pair with those in the folder; list the "
            "recordings in the order of their scorings"
        )
    return list(paths)


def _from_folders(recordings: list[Path], paths: list[Path]) -> list[Path | None]:
    scorings: list[Path] = []
    for path in paths:
        scorings += filter(_is_scoring, _files_in(path)) if path.is_dir() else [path]
    pairs = pair_by_name(recordings, scorings, strict=True)
    for night, rivals in namesakes(recordings, scorings, pairs).items():
        pairs.pop(night, None)
        if not pairs:
            raise ValueError(
                f"{recordings[night]} has several scorings, such as {rivals[0]} and "
                f"{rivals[1]}; choose by listing one for each night after --scoring, "
                "as a pattern such as *_1.txt does"
            )
    if not pairs:
        raise ValueError(
            f"none of the {len(scorings)} file(s) that may be scorings pairs with a "
            "recording by name; list the scorings in the order of their recordings"
        )
    return [scorings[pairs[i]] if i in pairs else None for i in range(len(recordings))]


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path) and path.suffix.lower() not in _FOLDER_FORMATS


def _files_in(folder: Path) -> Iterator[Path]:
    """Yield what is not hidden, with night 2 before night 10."""
    for path in sorted(folder.iterdir(), key=natural_order):
        if path.name.startswith("."):
            continue
        if not _is_folder(path):
            yield path
        elif not path.is_symlink():  # A link may lead back up.
            yield from _files_in(path)


def _is_recording(path: Path) -> bool:
    name = path.name.lower()
    # A damaged file is kept, so that it gets its row in the summary.
    with suppress(ValueError, OSError):
        if name.endswith((".edf", ".bdf")) and not read_header(path).channels:
            return False
    return name.endswith(_RECORDINGS) and not _OTHER_FIF.search(name)


def _is_scoring(path: Path) -> bool:
    is_other = path.stem.endswith("-stages") or _BIDS_METADATA.fullmatch(path.name)
    return path.suffix.lower() in _SCORINGS and not (is_other or _is_recording(path))
