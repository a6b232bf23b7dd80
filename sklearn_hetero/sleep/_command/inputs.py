"""The recordings and scorings that the command's paths stand for, paired by name."""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from .._recordings.header import read_header
from .._scorings.pairing import night_in_name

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

Words = tuple[str, ...]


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
    pairs = _pair_by_name(recordings, paths, strict=False)
    if len(pairs) == len(recordings):
        return [paths[pairs[night]] for night in range(len(recordings))]
    for night, scoring in _pair_by_name(recordings, paths, strict=True).items():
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
    pairs = _pair_by_name(recordings, scorings, strict=True)
    for night, rivals in _namesakes(recordings, scorings, pairs).items():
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
    for path in sorted(folder.iterdir(), key=_natural_order):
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


def stem(path: Path) -> str:
    """Return a file's name without its suffix, or the two of "night.fif.gz"."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def _natural_order(path: Path) -> str:
    """Return a key that sorts "s2" before "s10"."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), path.name.casefold())


def result_names(paths: list[Path]) -> list[str]:
    """Return each file's stem, and for files that share one, what tells them apart."""
    sharing = defaultdict(set)
    for path in paths:
        sharing[stem(path).casefold()].add(Path(os.path.abspath(path)))
    names = []
    for path in (Path(os.path.abspath(path)) for path in paths):
        others = sharing[stem(path).casefold()]
        common = os.path.commonpath([other.parent for other in others])
        parts = [*path.parent.relative_to(common).parts, stem(path)]
        if any(other != path and other.parent == path.parent for other in others):
            parts.append(path.suffix[1:])
        names.append("_".join(parts))
    return names


def _pair_by_name(
    recordings: list[Path], scorings: list[Path], *, strict: bool
) -> dict[int, int]:
    """Map recordings to the scorings of their names, by their places in the lists.

    A name is reduced to the words and numbers that occur in both lists, so that
    "s01_psg" meets "hyp-s1". Names that are then equal, and unique, make a pair.
    Both may have lost a word that could name another night. They then pair only if
    they still share a number, and never if `strict`.
    """
    left, right = _words(recordings), _words(scorings)
    # The 2 of "s1_scorer2" is no subject, as is plain once every scoring has it.
    short_left, short_right = _without_affixes(left), _without_affixes(right)
    readings = [(left, right), (left, short_right), (short_left, right)]
    if not strict:  # This would also pair "s1_night1" with "s1_night2".
        readings.append((short_left, short_right))
    return max((_pairs(*reading, strict) for reading in readings), key=len)


def _namesakes(
    recordings: list[Path], scorings: list[Path], pairs: dict[int, int]
) -> dict[int, list[Path]]:
    """Map recordings to scorings that add one word to their name, if several do.

    "1_1.txt" and "1_2.txt" are two people's scorings of "1.rec".
    """
    by_start = defaultdict(list)
    for place, words in enumerate(_words(scorings)):
        by_start[words[:-1]].append(place)
    found = {}
    for night, words in enumerate(_words(recordings)):
        places = by_start[words]
        if len(places) > 1 and pairs.get(night, places[0]) in places:
            found[night] = [scorings[place] for place in places]
    return found


def _words(paths: list[Path]) -> list[Words]:
    """Split the files' names, or their whole paths if the names do not differ."""
    texts = [night_in_name(path) or stem(path) for path in paths]
    if len(set(texts)) < len(texts):
        folders = [os.path.abspath(path.parent) for path in paths]
        common = len(os.path.commonpath(folders))
        texts = [f"{f[common:]} {t}" for f, t in zip(folders, texts, strict=True)]
    return [
        tuple(word.lstrip("0") or "0" for word in re.findall(r"\d+|[^\W\d_]+", text))
        for text in map(str.casefold, texts)
    ]


def _without_affixes(names: list[Words]) -> list[Words]:
    """Drop the words with which all names begin, and those with which all end."""
    for end, rest in [(0, slice(1, None)), (-1, slice(-1))]:
        while all(names) and len({name[end] for name in names}) == 1:
            names = [name[rest] for name in names]
    return names


def _pairs(left: list[Words], right: list[Words], strict: bool) -> dict[int, int]:
    shared = set().union(*left) & set().union(*right)
    ours, theirs = _by_key(left, shared), _by_key(right, shared)
    doubtful = _with_own_words(left, shared), _with_own_words(right, shared)
    pairs = {}
    for key in filter(None, ours.keys() & theirs.keys()):
        is_sure = not (doubtful[0][ours[key]] and doubtful[1][theirs[key]])
        if is_sure or (not strict and any(map(str.isdigit, key))):
            pairs[ours[key]] = theirs[key]
    return dict(sorted(pairs.items()))


def _by_key(names: list[Words], shared: set[str]) -> dict[Words, int]:
    """Return the place of each name whose shared words are like no other's."""
    keys = [tuple(word for word in name if word in shared) for name in names]
    counts = Counter(keys)
    return {key: place for place, key in enumerate(keys) if counts[key] == 1}


def _with_own_words(names: list[Words], shared: set[str]) -> list[bool]:
    """Tell which names have an unshared number, or a word that not all of them have."""
    counts = Counter(word for name in names for word in set(name))
    return [
        any(word.isdigit() or counts[word] < len(names) for word in set(name) - shared)
        for name in names
    ]
