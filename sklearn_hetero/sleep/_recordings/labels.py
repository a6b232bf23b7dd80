"""What a channel's label says, and which labels give a channel that is asked for.

Everything here works on plain strings, so it serves a file and an MNE Raw alike.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations, product
from typing import NamedTuple

_KINDS = ("eeg", "eog", "emg", "ecg")
_EOG_SITES = dict.fromkeys(["h", "hor", "horiz"], "horizontal")
# "Left Horiz" and "HEOGL" are the electrode beside the left eye.
_HORIZONTAL = re.compile(
    r"horizontal|horiz|hor|^h|(?<=^[lr])h|(?:(?<=left)|(?<=right))h"
)
# "Lefteye" and "Eye R-M1" are EOGs, unlike "Eye lid" and "Left eye position".
_EYE = re.compile(r"^(?:(left|right|l|r)eye|eye(left|right|l|r))(?=([am][12]|ref)?$)")
_EYES = {"left": "e1", "right": "e2", "l": "e1", "r": "e2"}
# Ear lobes stand in for mastoids. The others are older names of the same places.
_ALIASES = {"a1": "m1", "a2": "m2", "loc": "e1", "roc": "e2"}
_ALIASES |= {"t3": "t7", "t4": "t8", "t5": "p7", "t6": "p8"}
_ELECTRODE = r"(?:fp|af|fc|ft|cp|tp|po|[fctpo])(?:10|[1-9z])|[ame][12]|[lr]oc"
_LINKED = r"[am]1\+?[am]22?|[am]12|ler?|lm|linked(?:ears|mastoids)?"
_MONTAGE = re.compile(
    rf"(?:pol)?(?P<active>{_ELECTRODE})(?:(?P<reference>{_ELECTRODE})"
    rf"|(?P<linked>{_LINKED})|(?P<average>avg?|average|c?ar)|(?P<other>cle|gnd|g[12])"
    r"|ref1?)?"
)

EYE_REGIONS = ("horizontal", "eye", "vertical")
# The region of an electrode, or of a label that names none.
_REGIONS = {
    "frontal": r"(fp|af|f)\d+|(fp|af|f)z|frontal",
    "posterior": r"(p|po|o)(\d+|z)|occipital|parietal|posterior",
    "central": r"(fc|c|cp)(\d+|z)|central",
    "temporal": r"(ft|t|tp)\d+",
    "eye": "e[12]",
    "unnamed": r"(ch|chan|channel|signal)?\d*(ref)?|sec|[lr]|left|right",
}
_HORIZONTAL_SITE = re.compile(r"h|hor|horiz.*")
_VERTICAL = re.compile(r"^[lr]?v|vert|upper|lower|sup|inf|^up|^down|^[ud]$")
_LIKE_EEG = re.compile(r"eeg|(?<![a-z])(fp|[fcpo])[1-4z](?![a-z\d])")
# A final Z stands for an impedance.
_NO_SIGNAL = re.compile(
    r"imp|ohm|ω|qual|off|stat|event|flag|mark|artef|artif|(?<!hori)z$"
)
_OTHER_SENSOR = re.compile(
    r"emg|e[ck]g|chin|mental|resp|flow|nasal|therm|thor|chest|abd|snor|pleth|pulse|"
    r"heart|s[ap]o2|co2|imped|position|(?<![a-z])(legs?|[lr]leg|[lr]at|tib|temp)(?![a-z])"
)
_NUMBERED = re.compile(r"([a-z])(\d+)(ref)?")
# The highest number that a letter has in the 10-10 system; for most letters, 12.
_HIGHEST = defaultdict(lambda: 12, a=2, e=2)
# In Hz. A slower signal with "ECG" in its label is a heart rate.
_SLOWEST_ECG = 50


class Derivation(NamedTuple):
    """A channel as the sum of one or two recorded signals, each times its sign."""

    indices: tuple[int, ...]  # into the labels
    signs: tuple[int, ...]


def kind_and_site(label: str) -> tuple[str, str]:
    """Split "EEG Fpz-Cz" or "Fpz-Cz (EEG)" into "eeg" and "fpzcz"; no kind is ""."""
    key = re.sub(r"[^\w+]|_", "", label.casefold()).replace("ekg", "ecg")
    key = _EYE.sub(r"eog\1\2", key)
    if key.startswith(_KINDS):
        kind, site = key[:3], key[3:]
    elif key.endswith(_KINDS):
        kind, site = key[-3:], key[:-3]
    else:
        return "", key
    return kind, _EOG_SITES.get(site, site) if kind == "eog" else site


def parse_electrodes(label: str, *, aliases: bool = True) -> tuple[str, ...] | None:
    """Return the electrode and the reference of an EEG or EOG label, or else None.

    The reference may be a word such as "linked", and is "" for the recorder's own.
    "EEG C4-A1", "C4:M1" and "C4M1" give ("c4", "m1"); "C4" and "EEG C4-Ref" give
    ("c4", ""); "LOC" and "EOG(L)" give ("e1", ""). "C4 Impedance", "EMG C4" and a
    plain "EEG" give None. Without `aliases`, A1 stays "a1" and LOC stays "loc".
    """
    kind, site = kind_and_site(label)
    if kind in ("emg", "ecg"):
        return None
    is_eog = kind == "eog" or "eog" in site
    site = re.sub("eeg|eog", "", site)
    match = _MONTAGE.fullmatch(site)
    if is_eog and not match:
        site = _HORIZONTAL.sub("", site)
        site = re.sub(r"^(left|right|l|r)", lambda side: _EYES[side[0]], site)
        site = re.sub(r"(?<=^e[12])(left|right|l|r)$", lambda s: _EYES[s[0]], site)
        match = _MONTAGE.fullmatch(site)
    if not match:
        return None
    shared = next((name for name in ("linked", "average") if match[name]), "")
    ends = match["active"], match["reference"] or match["other"] or shared
    return tuple(_ALIASES.get(end, end) if aliases else end for end in ends)


def find_derivation(name: str, labels: Sequence[str], source: str) -> Derivation | None:
    """Return how the labelled signals give the channel `name`, or None if they do not.

    A signal of that name comes first, then one between the same electrodes, then two
    with a third electrode in common, as "C4-Ref" less "A1-Ref" for "C4-M1". Last come
    any two signals joined by a hyphen, as in "E36-E57". Several that fit equally raise
    a ValueError, which calls the recording `source`.
    """
    found = (
        _by_name(name, labels)
        or _by_electrodes(name, labels, aliases=False)
        or _by_electrodes(name, labels, aliases=True)
        or _by_halves(name, labels)
    )
    if len(found) > 1:
        matches = [describe(derivation, labels) for derivation in found]
        raise ValueError(
            f"The channel {name!r} is ambiguous in {source}: it matches {matches}. "
            "Name one that is unique."
        )
    return found[0] if found else None


def describe(derivation: Derivation, labels: Sequence[str]) -> str:
    """Write a derivation in the recording's own labels, as "C4-Ref - A1-Ref"."""
    terms = zip(derivation.indices, derivation.signs, strict=True)
    text = " ".join(f"{'+' if sign > 0 else '-'} {labels[i]}" for i, sign in terms)
    return text.removeprefix("+ ")


def _by_name(name: str, labels: Sequence[str]) -> list[Derivation]:
    likeness = [_likeness(name, label) for label in labels]
    best = max([*likeness, 1])
    return [Derivation((i,), (1,)) for i, value in enumerate(likeness) if value == best]


def _by_halves(name: str, labels: Sequence[str]) -> list[Derivation]:
    halves = name.split("-")
    if len(halves) != 2 or not all(kind_and_site(half)[1] for half in halves):
        return []
    bare = [re.sub(r"(?i)[\W_]+ref\W*$", "", label) for label in labels]
    pairs = product(*(_by_name(half, bare) for half in halves))
    return [Derivation(a.indices + b.indices, (1, -1)) for a, b in pairs if a != b]


def _likeness(name: str, label: str) -> int:
    """Rank how surely a name means the file's label, from 0 (it does not) to 4."""
    if name == label:
        return 4
    (kind, site), (label_kind, label_site) = kind_and_site(name), kind_and_site(label)
    if site == label_site and kind == label_kind:
        return 3
    if site and site == label_site and not (kind and label_kind):
        return 2
    # "EOG" means the file's only EOG; and in sleep studies a plain EOG is horizontal.
    is_plain_eog = (kind, site, label_site) == ("eog", "horizontal", "")
    return int(bool(kind) and kind == label_kind and (not site or is_plain_eog))


def _by_electrodes(name: str, labels: Sequence[str], aliases: bool) -> list[Derivation]:
    wanted = parse_electrodes(name, aliases=aliases)
    if wanted is None or wanted[0] == wanted[1]:
        return []
    parsed = [parse_electrodes(label, aliases=aliases) for label in labels]
    # A recorded signal is better than a derived one, even under an alias.
    for ends, goal in [
        (parsed, wanted),
        (map(parse_electrodes, labels), parse_electrodes(name)),
    ]:
        if same := [Derivation((i,), (1,)) for i, e in enumerate(ends) if e == goal]:
            return same
    near = [(i, e) for i, e in enumerate(parsed) if e and set(e) & set(wanted)]
    routes: dict[str, list[Derivation]] = {}
    for ((i, a), (j, b)), (p, q) in product(
        permutations(near, 2), product((1, -1), repeat=2)
    ):
        (start, via), (same_via, end) = a[::p], b[::q]
        if (start, end) == wanted and via == same_via:
            routes.setdefault(via, []).append(Derivation((i, j), (p, q)))
    # Every third electrode cancels, so any will do. The common reference sorts first.
    return routes[min(routes)] if routes else []


def region_of(label: str) -> str | None:
    """Return where on the head a label lies, or None if it is no EEG or EOG."""
    kind, site = kind_and_site(label)
    if not kind and "eog" in site:  # as in "HEOGL"
        kind, site = "eog", site.replace("eog", "")
    if electrodes := parse_electrodes(label):
        site, reference = electrodes
        if kind == "eog":
            return "eye"
        if site in ("m1", "m2") or (site == "cz" and reference.endswith("z")):
            site = reference or site  # The reference was written first.
    elif kind == "eog":
        if _NO_SIGNAL.search(site):
            return None
        if _HORIZONTAL_SITE.fullmatch(site):
            return "horizontal"
        return "vertical" if _VERTICAL.search(site) else "eye"
    elif kind != "eeg":
        return None
    return next((r for r, sites in _REGIONS.items() if re.fullmatch(sites, site)), None)


def may_be_eeg(label: str) -> bool:
    """Tell whether a label that has no region still looks like an EEG's."""
    text = f"{label.casefold()} "  # A final z is then an electrode's, not an impedance.
    return (
        not region_of(label)
        and bool(_LIKE_EEG.search(text))
        and not _NO_SIGNAL.search(text)
    )


def is_other_sensor(label: str) -> bool:
    """Tell whether a label names something else, such as an EMG or an airflow."""
    return not region_of(label) and bool(_OTHER_SENSOR.search(label.casefold()))


def find_ecg(labels: Sequence[str], rates: Sequence[float]) -> int | None:
    """Return the index of the first ECG lead, if there is one."""
    for index, text in enumerate(map(str.casefold, labels)):
        is_lead = re.search("e[ck]g", text) and not _NO_SIGNAL.search(text)
        if is_lead and rates[index] >= _SLOWEST_ECG:
            return index
    return None


def numbered_electrodes(labels: Sequence[str]) -> list[bool]:
    """Tell which labels only number a cap's electrodes, and so name no place.

    In a cap of A1 to D32, C4 is not over the motor cortex, and in a net of E1 to E128,
    E1 is not beside an eye. Numbers that the 10-10 system lacks give such caps away.
    """
    matches = [
        _NUMBERED.fullmatch(site) if kind in ("", "eeg") else None
        for kind, site in map(kind_and_site, labels)
    ]
    letters = {match[1] for match in matches if match}
    banks = {m[1] for m in matches if m and int(m[2]) > _HIGHEST[m[1]]}
    if "a" in banks and "b" in letters:  # Then the banks go on through the alphabet.
        banks |= set("bcdefgh")
    return [bool(match and match[1] in banks & set("abcdefgh")) for match in matches]
