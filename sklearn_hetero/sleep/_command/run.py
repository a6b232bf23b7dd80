"""The command ``sklearn-hetero stage``."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NoReturn

import numpy as np
from sklearn.utils import Bunch

from ... import __version__
from .._night import stage_night
from .._read import scoring_for
from .._stager import load_sleep_stager
from .report import compare, draw, summarise, write_table

PROGRAM = "sklearn-hetero"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{PROGRAM}: error: {message} (see {self.prog} --help)\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. Return 0 if every night was staged, and 1 if any was not."""
    options = _parse(arguments)
    try:
        return _stage_all(options)
    except KeyboardInterrupt:
        _say("error", "interrupted")
        return 130


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(prog=PROGRAM, description="Tools of the sklearn_hetero library.")
    parser.add_argument("--version", action="version", version=__version__)
    stage = parser.add_subparsers(required=True).add_parser(
        "stage",
        help="stage nights of sleep",
        description="Stage each night from whichever EEG and EOG it has. For "
        "night.edf, write night-stages.csv and night-stages.png, and print a summary.",
        epilog="This is research software, not a medical device.",
    )
    add = stage.add_argument
    add("files", nargs="+", type=Path, metavar="FILE", help="EDF or BDF recordings")
    add(
        "-o",
        "--output",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="where to write (default: the current folder)",
    )
    add("--table", type=Path, metavar="PATH", help="another name for one night's CSV")
    add(
        "--figure",
        type=Path,
        metavar="PATH",
        help="and for its figure: PNG, PDF or SVG",
    )
    add("--overwrite", action="store_true", help="replace results that exist")
    add(
        "--channels",
        nargs="+",
        type=lambda name: None if name.lower() == "none" else name,
        metavar="NAME",
        help="one or two channels, or three in the order frontal EEG, posterior EEG, "
        "EOG with 'none' for any to leave out (default: chosen from each file)",
    )
    add(
        "--scoring",
        "--hypnogram",
        nargs="+",
        action="extend",
        type=Path,
        metavar="PATH",
        help="a scoring to compare with, for each FILE in turn; FILE itself if it "
        "holds its stages",
    )
    add(
        "--labels",
        nargs="+",
        metavar="VALUE=STAGE",
        help="what the scoring's values mean, as in 0=W 1=N1 2=N2 3=N3 4=REM",
    )
    add("--column", metavar="NAME", help="the scoring's column of stages")
    add(
        "--epoch-duration",
        type=float,
        default=30,
        metavar="SECONDS",
        help="the length of an entry, in a scoring that gives no times (default: 30)",
    )
    add(
        "--hypnogram-offset",
        type=float,
        metavar="SECONDS",
        help="from the first sample to the scoring's start (default: from the files)",
    )

    options = parser.parse_args(arguments)
    n_files = len(options.files)
    if options.scoring and len(options.scoring) != n_files:
        stage.error(f"{n_files} recording(s), but {len(options.scoring)} scoring(s)")
    if (options.table or options.figure) and n_files > 1:
        stage.error("--table and --figure name one night's files; use --output")
    if (options.labels or options.column) and not options.scoring:
        stage.error(
            "--labels and --column describe a scoring, but --scoring is missing"
        )
    if options.labels:
        pairs = [pair.rpartition("=") for pair in options.labels]
        if not all(value and "=" not in value and name for value, _, name in pairs):
            stage.error("--labels takes pairs apart by spaces, as in 0=W 4=REM")
        options.labels = {value: name for value, _, name in pairs}
    return options


def _stage_all(options: argparse.Namespace) -> int:
    stager, n_files, failed = load_sleep_stager(), len(options.files), 0
    scorings = options.scoring or [None] * n_files
    # Not even --overwrite replaces an input, or the result of another night.
    taken = {os.path.realpath(path) for path in options.files + scorings if path}
    for number, (path, scoring) in enumerate(zip(options.files, scorings, strict=True)):
        print(f"[{number + 1}/{n_files}] {path}", flush=True)
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                targets = _targets(path, options, taken)
                night = stage_night(path, channels=options.channels, stager=stager)
                lines = _report(night, path, scoring, targets, options)
                taken.update(map(os.path.realpath, targets))
                problem = None
            # Whatever one night raises, the others are still to be staged.
            except Exception as error:
                lines, problem = [], _explain(error, path)
        for message in dict.fromkeys(str(warning.message) for warning in caught):
            _say("warning", message)
        if problem:
            _say("error", problem)
            failed += 1
        print("".join(f"  {line}\n" for line in lines), end="", flush=True)
    if n_files > 1:
        print(f"Staged {n_files - failed} of {n_files} recordings.")
    return int(failed > 0)


def _targets(path: Path, options: argparse.Namespace, taken: set[str]) -> list[Path]:
    """Return the paths of a night's table and figure, if they may be written."""
    table = options.table or options.output / f"{path.stem}-stages.csv"
    figure = options.figure or options.output / f"{path.stem}-stages.png"
    if not figure.suffix:
        figure = figure.with_suffix(".png")
    for target in (table, figure):
        if os.path.realpath(target) in taken or target.is_dir() or table == figure:
            raise ValueError(
                f"{target} is an input, a folder or another result of this run. "
                "Choose another --output for this night."
            )
        if os.path.lexists(target) and not options.overwrite:
            raise ValueError(f"{target} exists. Pass --overwrite, or another --output.")
    return [table, figure]


def _report(
    night: Bunch,
    path: Path,
    scoring: Path | None,
    targets: list[Path],
    options: argparse.Namespace,
) -> list[str]:
    """Write a night's files, and return its summary."""
    if not night.usable.any():
        names = list(dict.fromkeys(filter(None, night.channels)))
        raise ValueError(
            f"{names} are flat, clipped or mere noise throughout. Name a channel that "
            "works in --channels."
        )
    lines, scored = summarise(night), None
    if scoring:
        scored = scoring_for(
            path,
            scoring,
            labels=options.labels,
            column=options.column,
            epoch_duration=options.epoch_duration,
            hypnogram_offset=options.hypnogram_offset,
        )
        lines += compare(night, scored)
    written = _write(night, scored, path.name, *targets)
    return [*lines, f"Wrote {' and '.join(map(str, written))}"]


def _write(
    night: Bunch, scored: np.ndarray | None, title: str, table: Path, figure: Path
) -> list[Path]:
    """Draft both files beside their places, so that a failure leaves no part of one."""
    for target in (table, figure):
        target.parent.mkdir(parents=True, exist_ok=True)
    with (
        TemporaryDirectory(dir=table.parent) as near_table,
        TemporaryDirectory(dir=figure.parent) as near_figure,
    ):
        drafts = {table: Path(near_table, table.name)}
        write_table(night, drafts[table])
        try:
            draw(night, scored, title, draft := Path(near_figure, figure.name))
            drafts[figure] = draft
        except ImportError as error:
            warnings.warn(f"No figure was drawn. {error}", stacklevel=1)
        for target, draft in drafts.items():
            draft.replace(target)
    return list(drafts)


def _explain(error: Exception, path: Path) -> str:
    message = str(error)
    if isinstance(error, OSError) and error.strerror and error.filename:
        message = f"{error.filename}: {error.strerror}"
    elif not isinstance(error, ValueError | OSError):
        message = f"{type(error).__name__}: {message}"
    return message if str(path) in message else f"{path}: {message}"


def _say(kind: str, message: str) -> None:
    print(
        f"{PROGRAM}: {kind}: {' '.join(message.split())}", file=sys.stderr, flush=True
    )
