"""Where on the head a label lies, and which labels are no EEG or EOG at all."""

import re
from collections import defaultdict
from collections.abc import Sequence

from .electrodes import kind_and_site, parse_electrodes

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
_HORIZONTAL = re.compile(r"h|hor|horiz.*")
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
        if _HORIZONTAL.fullmatch(site):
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
    for index, (label, rate) in enumerate(zip(labels, rates, strict=True)):
        text = label.casefold()
        if (
            re.search("e[ck]g", text)
            and rate >= _SLOWEST_ECG
            and not _NO_SIGNAL.search(text)
        ):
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
