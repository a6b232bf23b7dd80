"""Which signals of a recording serve as its frontal EEG, posterior EEG and EOG."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from ..._utils.warn import warn_user
from .._epochs import EOG, MIN_RATES, ROLES
from .labels import (
    EYE_REGIONS,
    Derivation,
    find_derivation,
    is_other_sensor,
    may_be_eeg,
    numbered_electrodes,
    parse_electrodes,
    region_of,
)
from .recording import Recording

# The derivations of each region, best first: Sleep-EDF's own, then the AASM's.
_STANDARD = {
    "frontal": "Fpz-Cz Fz-Cz F4-M1 F3-M2 Fz-M1 Fz-M2 F4-M2 F3-M1 Fp2-M1 Fp1-M2 Fpz-M1 "
    "Fpz-M2",
    "posterior": "Pz-Oz O2-M1 O1-M2 Cz-Oz P4-O2 P3-O1 Oz-M1 Oz-M2 O2-M2 O1-M1 P4-M1 "
    "P3-M2 Pz-M1 Pz-M2",
    "central": "C4-M1 C3-M2 Cz-M1 Cz-M2 C4-M2 C3-M1",
    "horizontal": "E1-E2",
    "eye": "E1-M2 E2-M1 E2-M2 E1-M1",
}
# Where each role looks, in turn: among standard derivations (True), or any signals.
_ELSEWHERE = [("central", False), ("temporal", False), ("unnamed", False)]
_SEARCHES = (
    [("frontal", True), ("frontal", False), ("central", True), *_ELSEWHERE],
    [("posterior", True), ("posterior", False), ("central", True), *_ELSEWHERE],
    [
        ("horizontal", False),
        ("horizontal", True),
        ("eye", True),
        ("eye", False),
        ("vertical", False),
    ],
)


class Channel(NamedTuple):
    """A derivation, under a name by which it can be asked for."""

    name: str
    derivation: Derivation
    rate: float


def find_candidates(recording: Recording, channels: Any) -> list[list[Channel]]:
    """Return the channels that could fill each role, best first."""
    if channels is not None:
        chosen = _as_asked(recording, _check_channels(channels))
        for role, channel in enumerate(chosen):
            if channel and channel.rate < MIN_RATES[role]:
                raise _too_slow(recording, channel)
        return [[channel] if channel else [] for channel in chosen]

    found = [_search(recording, role) for role in range(len(ROLES))]
    _refuse_a_numbered_cap(recording, found[0])
    fast = [
        [channel for channel in options if channel.rate >= MIN_RATES[role]]
        for role, options in enumerate(found)
    ]
    # To fall back on the EOG unasked would hide that the EEG was of no use.
    for role, options in enumerate(found):
        if options and not any(fast[: max(role + 1, EOG)]):
            raise _too_slow(recording, options[0])
    if not any(fast):
        raise ValueError(
            f"No EEG or EOG was recognised in {recording.name}, which has "
            f"{recording.labels}. If one of these is, name it in channels."
        )
    unread = list(filter(may_be_eeg, recording.meanings))
    if unread and not any(fast[:EOG]):
        warn_user(
            f"No EEG was recognised in {recording.name}, so only its EOG is used. If "
            f"any of {unread} is one, name it in channels."
        )
    return fast


def _refuse_a_numbered_cap(recording: Recording, eegs: list[Channel]) -> None:
    """Refuse a cap whose electrodes have numbers, unless some have places too."""
    numbered = list(compress(recording.labels, numbered_electrodes(recording.meanings)))
    # Such a cap often has one named electrode, its reference.
    if len(numbered) > 1 and all(parse_electrodes(c.name) == ("cz", "") for c in eegs):
        raise ValueError(
            f"The electrodes of {recording.name} are numbered, from {numbered[0]!r} to "
            f"{numbered[-1]!r}, so their places are unknown. Look them up in the cap's "
            "layout, and name them in channels: a frontal EEG, a posterior EEG and an "
            "EOG or None, each as two electrodes joined by a hyphen."
        )


def _search(recording: Recording, role: int) -> list[Channel]:
    numbered = numbered_electrodes(recording.meanings)
    meanings = ["" if numbered[i] else m for i, m in enumerate(recording.meanings)]
    # A slow signal may bear an electrode's name, but must not hide the electrode.
    fast = [
        label if rate >= MIN_RATES[role] else ""
        for label, rate in zip(meanings, recording.rates, strict=True)
    ]
    found: dict[Derivation, Channel] = {}
    for region, is_standard in _SEARCHES[role]:
        if is_standard:
            options = list(_standard(recording, fast, region))
        else:
            own = [i for i, label in enumerate(meanings) if region_of(label) == region]
            # Of "EEG(sec)" and "EEG", the plainer is the main one.
            own.sort(key=lambda i: len(meanings[i]) if region == "unnamed" else 0)
            options = [_recorded(recording, index) for index in own]
        for channel in options:
            found.setdefault(channel.derivation, channel)
    return list(found.values())


def _standard(
    recording: Recording, meanings: list[str], region: str
) -> Iterator[Channel]:
    """Yield the region's standard derivations that were recorded or can be derived."""
    ends = [frozenset(parse_electrodes(label) or ()) for label in meanings]
    distinct = [m if ends.index(ends[i]) == i else "" for i, m in enumerate(meanings)]
    for name in _STANDARD[region].split():
        # Either polarity will do.
        if (wanted := frozenset(name.lower().split("-"))) in ends:
            yield _recorded(recording, ends.index(wanted))
            continue
        with suppress(ValueError):  # Derivable in two ways: pass on to the next.
            derivation = find_derivation(name, distinct, recording.name)
            if derivation and len(rates := _rates(recording, derivation)) == 1:
                yield Channel(name, derivation, *rates)


def _check_channels(channels: Any) -> list[str | None]:
    names = [channels] if isinstance(channels, str) else channels
    if (
        not isinstance(names, Sequence | np.ndarray)
        or not 0 < len(names) <= len(ROLES)
        or not all(name is None or (isinstance(name, str) and name) for name in names)
        or not any(names)
    ):
        raise ValueError(
            "channels must name one or two channels, or three in the order frontal "
            f"EEG, posterior EEG, EOG with None for any to leave out; got {channels!r}."
        )
    return list(names)


def _as_asked(recording: Recording, names: list[str | None]) -> list[Channel | None]:
    """Give three names their roles by position, and fewer by their labels."""
    chosen = [_find(recording, name) if name else None for name in names]
    regions = [_region(recording, channel) if channel else None for channel in chosen]
    if len(names) == len(ROLES):
        if any(region in EYE_REGIONS for region in regions[:EOG]):
            raise ValueError(
                f"channels={names} has an EOG in the place of an EEG. The order is "
                "frontal EEG, posterior EEG, EOG."
            )
        return chosen

    roles: list[Channel | None] = [None] * len(ROLES)
    own = {"frontal": 0, "posterior": 1} | dict.fromkeys(EYE_REGIONS, EOG)
    others = []
    for channel, region in zip(chosen, regions, strict=True):
        if region in own and roles[own[region]]:
            raise ValueError(
                f"channels={names} are both the {ROLES[own[region]]}. Name one, or "
                "give all three places: frontal EEG, posterior EEG, EOG."
            )
        if region in own:
            roles[own[region]] = channel
        elif channel:
            others.append(channel)
    if others:
        roles[:EOG] = roles[0] or others[0], roles[1] or others[-1]
    return roles


def _find(recording: Recording, name: str) -> Channel:
    # An impedance may bear its electrode's label, so signals come first.
    pairs = zip(recording.labels, recording.meanings, strict=True)
    signals = [label if meaning else "" for label, meaning in pairs]
    derivation = find_derivation(name, signals, recording.name) or find_derivation(
        name, recording.labels, recording.name
    )
    if derivation is None:
        raise ValueError(
            f"{recording.name} lacks the channel {name!r}. It has {recording.labels}. "
            "Choose among these."
        )
    if is_other_sensor(label := recording.labels[derivation.indices[0]]):
        raise ValueError(
            f"The channel {label!r} of {recording.name} is no EEG or EOG by its label, "
            "and the stager reads nothing else. Leave it out of channels, or rename it "
            "if the label is wrong."
        )
    if len(rates := _rates(recording, derivation)) > 1:
        raise ValueError(
            f"{name!r} cannot be derived in {recording.name}: its electrodes are "
            f"sampled at {min(rates):g} and {max(rates):g} Hz. Choose another channel."
        )
    if len(derivation.indices) == 1:
        return _recorded(recording, derivation.indices[0])
    return Channel(name, derivation, *rates)


def _region(recording: Recording, channel: Channel) -> str | None:
    first, *rest = channel.derivation.indices
    if numbered_electrodes(recording.meanings)[first]:
        return None
    region = region_of(channel.name) if rest else None
    return region or region_of(recording.meanings[first] or channel.name)


def _recorded(recording: Recording, index: int) -> Channel:
    label, rate = recording.labels[index], recording.rates[index]
    return Channel(label, Derivation((index,), (1,)), rate)


def _rates(recording: Recording, derivation: Derivation) -> set[float]:
    return {recording.rates[index] for index in derivation.indices}


def _too_slow(recording: Recording, channel: Channel) -> ValueError:
    return ValueError(
        f"The channel {channel.name!r} of {recording.name} is sampled at "
        f"{channel.rate:g} Hz, but staging needs {MIN_RATES[0]} Hz for an EEG and "
        f"{MIN_RATES[EOG]} Hz for an EOG. Export it at a higher rate, or name another "
        "in channels."
    )
