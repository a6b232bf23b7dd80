"""Rebuild the bundled stager, from a table of band powers or from Sleep-EDF itself.

Run it as ``python -m sklearn_hetero.datasets._build_stager --table TABLE``, or with
``--subjects`` to use nights that are fetched unless they are on disk.
"""

import argparse
from collections.abc import Iterable, Iterator
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..sleep import SleepStager, band_powers, read_hypnogram
from ..sleep._scorings.hypnogram import near_sleep
from ..sleep._stager import WEIGHTS, save_arrays
from ._download import Store, find_data_home, list_nights

# The person of the bundled night, on which the stager is scored.
HELD_OUT = 0
_WAKE_MARGIN = 30 * 60


class ScoredNight(NamedTuple):
    subject: int
    powers: np.ndarray
    stages: np.ndarray


def table_nights(path: str | Path) -> list[ScoredNight]:
    """Return the nights of a table of band powers, but for the held-out person's."""
    with np.load(path) as table:
        X, stage, subject, record = (
            table[key] for key in ("X", "stage", "subject", "record")
        )
    nights = (record == name for name in np.unique(record[subject != HELD_OUT]))
    return [ScoredNight(int(subject[n][0]), X[n], stage[n]) for n in nights]


def fetched_nights(subjects: Iterable[int], store: Store) -> Iterator[ScoredNight]:
    """Yield these subjects' nights, cropped as those of the table are."""
    for (subject, _), checksums in list_nights().items():
        if subject in subjects:
            psg, hypnogram = (store.get(*file) for file in checksums.items())
            scoring = read_hypnogram(hypnogram, recording=psg)
            kept = near_sleep(scoring.onset, scoring.target, _WAKE_MARGIN)
            yield ScoredNight(subject, band_powers(psg)[kept], scoring.target[kept])


def train(nights: list[ScoredNight]) -> SleepStager:
    """Fit a stager as the bundled one is fitted."""
    _, powers, stages = zip(*nights, strict=True)
    return SleepStager(random_state=0).fit(powers, stages)


def main(arguments: list[str] | None = None) -> None:
    """Write the file that `load_sleep_stager` reads."""
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--table", help="path of sleep-cassette-63-bandpower.npz")
    source.add_argument(
        "--subjects", nargs="*", type=int, help="their numbers; by default all but 0"
    )
    parser.add_argument("--data-home", help="as in fetch_sleep_edf")
    parser.add_argument(
        "--output", default=str(WEIGHTS), help="default: the bundled file"
    )
    options = parser.parse_args(arguments)

    if options.table:
        nights = table_nights(options.table)
    else:
        everyone = {subject for subject, _ in list_nights()}
        if unknown := set(options.subjects) - everyone:
            parser.error(f"Sleep-EDF has no subject {min(unknown)}")
        store = Store(find_data_home(options.data_home), True, None, 60)
        nights = list(fetched_nights(options.subjects or everyone - {HELD_OUT}, store))
    save_arrays(content := BytesIO(), train(nights))
    size = Path(options.output).write_bytes(content.getvalue())
    people = len({night.subject for night in nights})
    print(f"{options.output}: {size:,} bytes, {len(nights)} nights of {people} people")


if __name__ == "__main__":
    main()
