"""The arguments of ``sklearn-hetero stage``."""

import argparse
import datetime
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from ... import __version__
from .._lights import parse_time_of_day
from .inputs import find_recordings, find_scorings
from .outputs import FORMATS, PROGRAM, complain


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        complain("error", f"{message} (see {self.prog} --help)")
        self.exit(2)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Return the options, with one recording in `files` for each of `scorings`."""
    parser = _Parser(prog=PROGRAM, description="Tools of the sklearn_hetero library.")
    parser.add_argument("--version", action="version", version=__version__)
    stage = parser.add_subparsers(required=True).add_parser(
        "stage",
        help="stage nights of sleep",
        description="Stage each night from whichever EEG and EOG it has. For "
        "night.edf, write night-stages.csv and night-stages.png, and print its sleep "
        "statistics.",
        epilog="This is research software, not a medical device.",
    )
    _add_arguments(stage)
    options = parser.parse_args(arguments)
    try:
        _complete(options)
    except (ValueError, OSError) as error:
        stage.error(str(error))
    return options


def _add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("recordings").add_argument
    add(
        "files",
        nargs="+",
        type=Path,
        metavar="FILE",
        help="EDF, BDF or any other file that MNE opens, or a folder to search",
    )
    add(
        "--channels",
        nargs="+",
        type=lambda name: None if name.lower() == "none" else name,
        metavar="NAME",
        help="one or two channels, or three in the order frontal EEG, posterior EEG, "
        "EOG with 'none' for any to leave out (default: chosen from each file)",
    )
    add(
        "--lights",
        nargs=2,
        type=_time,
        metavar=("OFF", "ON"),
        help="when the lights went off and on: times of day such as 22:30, seconds "
        "from the first sample, or 'end' (default: the marks in the recording, or "
        "else in its scoring)",
    )

    add = parser.add_argument_group("results").add_argument
    add(
        "-o",
        "--output",
        type=Path,
        default=Path(),
        metavar="FOLDER",
        help="where to write each night's files (default: the current folder)",
    )
    add("--summary", type=Path, metavar="PATH", help="a CSV with a row for each night")
    add(
        "--format",
        choices=FORMATS,
        default="csv",
        help="write the stages as a table (the default), as BIDS events, or as EDF+ "
        "annotations",
    )
    add(
        "--table", type=Path, metavar="PATH", help="another name for one night's stages"
    )
    add(
        "--figure",
        type=Path,
        metavar="PATH",
        help="and for its figure: PNG, PDF or SVG",
    )
    add("--overwrite", action="store_true", help="replace results that exist")

    add = parser.add_argument_group("comparing with a scoring").add_argument
    add(
        "--scoring",
        "--hypnogram",
        nargs="+",
        action="extend",
        type=Path,
        metavar="PATH",
        help="a scoring for each FILE, paired by name or else in order; a folder of "
        "scorings; or FILE itself if it holds its stages",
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
        metavar="SECONDS",
        help="the length of an entry, in a scoring that gives no times (default: 30)",
    )
    add(
        "--hypnogram-offset",
        type=float,
        metavar="SECONDS",
        help="from the first sample to the scoring's start (default: from the files)",
    )


def _time(text: str) -> float | datetime.time:
    if (time := parse_time_of_day(text)) is not None:
        return time
    try:
        return math.inf if text == "end" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither a time of day such as 22:30, nor seconds, nor 'end'"
        ) from None


def _complete(options: argparse.Namespace) -> None:
    """Check the options against each other, and find the nights that they mean."""
    for name in ("labels", "column", "epoch_duration", "hypnogram_offset"):
        if getattr(options, name) is not None and not options.scoring:
            flag = name.replace("_", "-")
            message = f"--{flag} describes a scoring, but --scoring is missing"
            if name in ("labels", "column"):
                raise ValueError(message)
            complain("warning", f"{message}, so it has no effect")
    if options.epoch_duration is None:
        options.epoch_duration = 30
    if options.labels:
        pairs = [pair.rpartition("=") for pair in options.labels]
        if not all(value and "=" not in value and name for value, _, name in pairs):
            raise ValueError("--labels takes pairs apart by spaces, as in 0=W 4=REM")
        options.labels = {value: name for value, _, name in pairs}

    given, options.files = options.files, find_recordings(options.files)
    if (options.table or options.figure) and len(options.files) > 1:
        raise ValueError("--table and --figure name one night's files; use --output")
    options.scorings = find_scorings(
        options.files, options.scoring or [], has_order=given == options.files
    )
