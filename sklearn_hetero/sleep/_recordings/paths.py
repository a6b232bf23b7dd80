"""Arguments that name a file."""

import os
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


def as_path(name: str, path: Any) -> Path:
    """Return `path` as a Path, or raise a ValueError that names the parameter."""
    if not is_path(path):
        raise ValueError(f"{name} must be a str or a Path; got {path!r}.")
    text = os.fsdecode(path)
    # A file's own name may begin with "~".
    return Path(text if os.path.lexists(text) else os.path.expanduser(text))


def is_path(source: Any) -> bool:
    return isinstance(source, str | bytes | os.PathLike)
