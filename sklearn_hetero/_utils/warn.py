"""Warnings that point at the user's own line, and a way to silence them."""

import inspect
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# The others call us on the user's behalf: in a Pipeline, a search or a decorator.
_NOT_THE_USER = {"sklearn_hetero", "sklearn", "joblib", "contextlib"}

_thread = threading.local()


def warn_user(message: str) -> None:
    """Give a UserWarning at the line that called the package, however deep we are."""
    if getattr(_thread, "is_quiet", False):
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_back:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _NOT_THE_USER:
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def quiet() -> Iterator[None]:
    """Silence `warn_user` in this thread, as for a clone that is fitted to a fold.

    `warnings.catch_warnings` would silence every thread, and is not safe in several.
    """
    before = getattr(_thread, "is_quiet", False)
    _thread.is_quiet = True
    try:
        yield
    finally:
        _thread.is_quiet = before
