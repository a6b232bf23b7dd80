"""What the text of an annotation says about the sleep stage."""

import re
from typing import NamedTuple

from ._annotations import Annotation

UNSCORED, WAKE, N1, N2, N3, REM = range(-1, 5)

# 0 and 5 are left out: where stages are numbered from 0, a 4 may be REM or deep sleep.
# S0 to S4 are those of Rechtschaffen and Kales.
_STAGES = {
    prefix + number: stage
    for number, stage in {"1": N1, "2": N2, "3": N3, "4": N3}.items()
    for prefix in ("", "n", "s", "nrem", "nonrem")
}
_STAGES |= {"i": N1, "ii": N2, "iii": N3, "iv": N3, "r": REM, "rem": REM}
_STAGES |= dict.fromkeys(["sws", "slowwave"], N3)
_STAGES |= dict.fromkeys(["w", "wk", "wake", "awake", "wakefulness", "s0"], WAKE)
_STAGES |= dict.fromkeys(["?", "unscored", "unknown", "notscored", "nostage"], UNSCORED)
_STAGES |= dict.fromkeys(["m", "mt", "mvt", "movementtime"], UNSCORED)
# These leave an epoch unscored if they are called a stage, and else are events in one.
_DISTURBANCES = ("movement", "artefact", "artifact")


class Label(NamedTuple):
    """An annotation, with what its text says."""

    onset: float
    duration: float
    text: str
    key: str  # to `_STAGES`
    says_stage: bool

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
    def may_be_stage(self) -> bool:
        return self.says_stage or self.is_number or self.stage is not None


def read_label(annotation: Annotation) -> Label:
    # What follows "@@" is a channel, and what follows "|" a numeric code.
    text = re.split(r"@@|\|", annotation.text)[0].casefold()
    text = re.sub(r"(?<!\S)-(?=\d)", "minus", text)
    text = re.sub(r"3 ?[/+&-] ?[ns]?4", "3", text)
    key = re.sub(r"sleep|[^\w?]|_", "", text)
    return Label(*annotation, key.removeprefix("stage"), key.startswith("stage"))
