"""What the text of an annotation says about the sleep stage."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..._utils.warn import warn_user
from .._epochs import LIGHT, N1, N2, N3, REM, UNSCORED, WAKE
from .._recordings.edf import Annotation

# 0 and 5 are left out: where stages are numbered from 0, a 4 may be REM or deep sleep.
# S0 to S4 are those of Rechtschaffen and Kales.
_STAGES = {
    prefix + number: stage
    for number, stage in {"1": N1, "2": N2, "3": N3, "4": N3}.items()
    for prefix in ("", "n", "s", "nr", "nrem", "nonrem")
}
_STAGES |= {"i": N1, "ii": N2, "iii": N3, "iv": N3, "r": REM, "rem": REM}
_STAGES |= dict.fromkeys(["sws", "slowwave", "deep"], N3) | {"light": LIGHT}
_STAGES |= dict.fromkeys(["eveil", "veille", "wach", "vigilia", "veglia"], WAKE)
_STAGES |= dict.fromkeys(["w", "wk", "wake", "awake", "wakefulness", "s0"], WAKE)
_STAGES |= dict.fromkeys(["?", "unscored", "unknown", "notscored", "nostage"], UNSCORED)
_STAGES |= dict.fromkeys(["uns", "m", "mt", "mvt", "movementtime"], UNSCORED)
# These leave an epoch unscored if they are called a stage, and else are events in one.
_DISTURBANCES = ("movement", "artefact", "artifact", "art")
_BLANKS = re.compile(r"-*|\.|[#<]?n/?a>?|nan|nat|none|null", re.IGNORECASE)
# What a table may have in a row of its own, where no stage is scored.
_EVENTS = re.compile(
    r"lights?o|arous|apn[oe]|hypopn|desat|snor|spindle|position|start|stop|^end"
    r"|calibr|impedan|^(note|comment|marker)"
)


class Label(NamedTuple):
    """An annotation, with what its text says."""

    onset: float
    duration: float
    text: str
    key: str  # to `_STAGES`
    says_stage: bool

    def at(self, annotation: Annotation) -> "Label":
        """Return a label that says the same, with an annotation's times and text."""
        return Label(*annotation, self.key, self.says_stage)

    @property
    def stage(self) -> int | None:
        if self.says_stage and self.key in _DISTURBANCES:
            return UNSCORED
        return _STAGES.get(self.key)

    @property
    def is_number(self) -> bool:
        return self.key.isdigit() and not self.says_stage

    @property
    def names_stage(self) -> bool:
        """Whether it names a known stage by more than a number."""
        return self.stage is not None and not self.is_number

    @property
    def is_scored(self) -> bool:
        return self.stage not in (None, UNSCORED)

    @property
    def is_blank(self) -> bool:
        """Whether it says no more than that no stage could be given."""
        return self.key in _DISTURBANCES or bool(_BLANKS.fullmatch(self.text))

    @property
    def is_event(self) -> bool:
        return _EVENTS.search(self.key) is not None

    @property
    def may_be_stage(self) -> bool:
        return self.says_stage or self.is_number or self.stage is not None


def read_label(text: str) -> Label:
    """Return what a text says, as a label that has no time yet."""
    # What follows "@@" is a channel, and what follows "|" a numeric code.
    words = re.split(r"@@|\|", without_accents(text))[0].casefold()
    words = re.sub(r"(?<!\S)-(?=\d)", "minus", words)
    words = re.sub(r"3 ?[/+&-] ?[ns]?4", "3", words)
    key = re.sub(r"sleep|[^\w?]|_", "", words)
    bare = re.sub(r"^(stage|stadium|stade)", "", key)
    return Label(0, 0, text, bare, bare != key)


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.replace("−", "-"))
    return "".join(c for c in letters if not unicodedata.combining(c))


def plain(value: Any) -> str:
    """Spell a scoring's value so that 2, 2.0 and " 2" are equal, as are "w" and "W"."""
    text = " ".join(unicodedata.normalize("NFKC", str(value)).casefold().split())
    if re.fullmatch(r"[+-]?\d{1,9}([.,]0*|\.\d+e[+-]0\d)?", text):
        return f"{float(text.replace(',', '.')) + 0:.12g}"
    return text


def check_labels(labels: Any) -> dict[str, str]:
    """Return the caller's names for a scoring's values, by their plain spelling."""
    if labels is None:
        return {}
    example = "as in {0: 'W', 1: 'N1', 2: 'N2', 3: 'N3', 4: 'REM', 8: '?'}"
    if not isinstance(labels, Mapping):
        raise ValueError(f"labels must be a dict, {example}; got {labels!r}.")
    names: dict[str, str] = {}
    for value, name in labels.items():
        name = "?" if name is None or plain(name) == "-1" else name
        label = _as_stage(str(name))
        if label.stage is None or label.is_number:
            raise ValueError(
                f"labels must map the scoring's values to names of stages, {example}; "
                f"got {name!r} for {value!r}."
            )
        name = str(name) if label.is_scored else "?"
        if _as_stage(names.setdefault(plain(value), name)).stage != label.stage:
            raise ValueError(f"labels gives two stages for {value!r}. Keep one.")
    return names


def translate(
    texts: Iterable[str], labels: dict[str, str], name: str
) -> dict[str, Label]:
    """Return what each text of one scoring stands for, given the caller's labels."""
    spelled = {text: plain(text) for text in set(texts)}
    if labels:
        meanings = _by_labels(spelled, labels, name)
    else:
        meanings = {text: x if x.isdigit() else text for text, x in spelled.items()}
    found = {text: read_label(meaning) for text, meaning in meanings.items()}
    # Luna's "L", for lights on, is unscored. Without N2 it may be light sleep. As a
    # disturbance, a bare "L" for the left side does not clash with the stages.
    has_n2 = any(label.stage == N2 for label in found.values())
    for text, label in found.items():
        if has_n2 and label.key == "l":
            found[text] = read_label("?" if label.says_stage else "artefact")
    return found


def _by_labels(
    spelled: dict[str, str], labels: dict[str, str], name: str
) -> dict[str, str]:
    labels = {"-1": "?"} | _with_usual_numbers(labels)
    own = {text: _as_stage(text) for text in spelled}
    # "Stage 4" is the number 4, except beside "Stage R", where it is a name.
    names_rem = any(label.stage == REM for label in own.values())
    meanings, unlisted = {}, set()
    for text, value in spelled.items():
        if value not in labels and own[text].says_stage and not names_rem:
            value = own[text].key if own[text].key in labels else value
        if value in labels:
            meanings[text] = labels[value]
        elif re.fullmatch(r"-?\d+", value) and any(key.isdigit() for key in labels):
            unlisted.add(value)
            meanings[text] = "?"
        else:
            meanings[text] = text
    if unlisted:
        listed = {_as_stage(stage).stage for stage in labels.values()}
        lack = f"labels lacks the value(s) {sorted(unlisted)[:10]} of {name}."
        if not listed >= {WAKE, N3, REM} or not (LIGHT in listed or listed >= {N1, N2}):
            raise ValueError(f"{lack} Add them; '?' stands for unscored.")
        warn_user(f"{lack} They count as unscored.")
    return meanings


def _with_usual_numbers(labels: dict[str, str]) -> dict[str, str]:
    """Add the numbers between wake and REM, if the labels follow a usual numbering."""
    given = {key: _as_stage(name).stage for key, name in labels.items()}
    for names in (["W", "N1", "N2", "N3", "R"], ["W", "N1", "N2", "N3", "N4", "R"]):
        usual = {str(number): name for number, name in enumerate(names)}
        has_ends = "0" in given and str(len(names) - 1) in given
        if has_ends and all(
            stage == (_as_stage(usual[key]).stage if key in usual else UNSCORED)
            for key, stage in given.items()
            if key.isdigit()
        ):
            return usual | labels
    return labels


def _as_stage(text: str) -> Label:
    label = read_label(text)
    return label._replace(key="?") if label.key in _DISTURBANCES else label
