"""Where results go, and writing them so that a failure leaves no part of one."""

import argparse
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory


def targets_of(name: str, options: argparse.Namespace) -> tuple[list[Path], Path]:
    """Return the files for a night's stages, and the one for its figure."""
    if options.format == "bids":
        # The events of sub-01_task-sleep_eeg.edf are sub-01_task-sleep_events.tsv.
        events = f"{re.sub('_(i?eeg|meg)$', '', name)}_events.tsv"
        table = options.table or options.output / events
        stages = [table, table.with_suffix(".json")]
    else:
        stages = [options.table or options.output / f"{name}-stages.{options.format}"]
    figure = options.figure or options.output / f"{name}-stages.png"
    return stages, figure if figure.suffix else figure.with_suffix(".png")


class Results:
    """The files of one run. Not even --overwrite replaces an input, or one of these."""

    def __init__(self, inputs: list[Path], overwrite: bool) -> None:
        self._taken = set(map(os.path.realpath, inputs))
        self._overwrite = overwrite

    def check(self, targets: list[Path]) -> None:
        """Refuse any target that may not be written."""
        places = list(map(os.path.realpath, targets))
        for target, place in zip(targets, places, strict=True):
            if place in self._taken or places.count(place) > 1 or target.is_dir():
                raise ValueError(
                    f"{target} is an input, a folder or another result of this run. "
                    "Choose another name or --output."
                )
            if os.path.lexists(target) and not self._overwrite:
                raise ValueError(
                    f"{target} exists. Pass --overwrite, or write somewhere else."
                )

    def reserve(self, target: Path) -> None:
        """Keep other results off a target that is written later."""
        self._taken.add(os.path.realpath(target))

    @contextmanager
    def drafts(self, targets: list[Path]) -> Iterator[list[Path]]:
        """Yield a path beside each target, and move those written into place."""
        with ExitStack() as stack:
            drafts = []
            for target in targets:
                target.parent.mkdir(parents=True, exist_ok=True)
                folder = TemporaryDirectory(prefix=".", dir=target.parent.absolute())
                drafts.append(Path(stack.enter_context(folder), target.name))
            yield drafts
            for draft, target in zip(drafts, targets, strict=True):
                if draft.exists():
                    draft.replace(target)
                    self.reserve(target)
