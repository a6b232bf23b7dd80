"""Imports of the packages that only an extra installs."""

from importlib import import_module
from types import ModuleType


def import_optional(name: str, *, extra: str) -> ModuleType:
    """Import the module `name`, or say which extra installs it."""
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"This feature needs {name.partition('.')[0]}, which could not be "
            f"imported. Install the '{extra}' extra: run "
            f'pip install ".[{extra}]" in a clone of sklearn_hetero.'
        ) from error
