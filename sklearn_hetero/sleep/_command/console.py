"""Text for a terminal or a pipe, which no name or label can break."""

import os
import sys
import unicodedata
from typing import TextIO

PROGRAM = "sklearn-hetero"


def printable(text: object) -> str:
    """Spell out control codes, and a file name's bytes that could not be decoded."""
    return "".join(
        ascii(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") else c
        for c in str(text)
    )


def show(*lines: str) -> None:
    """Write lines to standard output."""
    for line in lines:
        _write(sys.stdout, line)


def complain(kind: str, message: str) -> None:
    """Write a warning or an error to standard error, as one line."""
    _write(sys.stderr, f"{PROGRAM}: {kind}: {' '.join(message.split())}")


def _write(stream: TextIO | None, line: str) -> None:
    if stream is None:  # It was closed before the program began.
        return
    encoding = stream.encoding or "utf-8"
    line = printable(line).encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(line, file=stream, flush=True)
    except BrokenPipeError:
        # The reader has left, as `head` does, but the nights are still to be staged.
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
