"""Checks of parameters, weights, sizes and installed extras."""

import os
import reprlib
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from itertools import islice
from numbers import Integral, Real
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from sklearn.utils import check_random_state

RandomStateLike = int | np.random.RandomState | np.random.Generator | None

MAX_BYTES = 8 * 2**30
MAX_ITEMS = 10**6

T = TypeVar("T")


def check_integer(name: str, value: Any, *, minimum: int = 1) -> int:
    """Return `value` as an int, or raise a ValueError that names the parameter."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
        raise ValueError(
            f"{name} must be an integer of at least {minimum}; got {value!r}."
        )
    return int(value)


def check_real(
    name: str,
    value: Any,
    *,
    minimum: float = 0.0,
    maximum: float = np.inf,
    include_minimum: bool = True,
    include_maximum: bool = True,
) -> float:
    """Return `value` as a finite float, or raise a ValueError that names it."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= minimum if include_minimum else number > minimum
        below = number <= maximum if include_maximum else number < maximum
        if np.isfinite(number) and above and below:
            return number
    left = "[" if include_minimum and np.isfinite(minimum) else "("
    right = "]" if include_maximum and np.isfinite(maximum) else ")"
    raise ValueError(
        f"{name} must be a number in {left}{minimum:g}, {maximum:g}{right}; "
        f"got {value!r}."
    )


def check_option(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`, or raise a ValueError listing them."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {list(options)}; got {value!r}.")
    return value


def check_flag(name: str, value: Any) -> bool:
    """Return `value` as a bool, refusing look-alikes such as the string "False"."""
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def check_list(name: str, values: Any, *, of: str) -> list[Any]:
    """Return any iterable but a string as a list, unless it is absurdly long."""
    if not np.iterable(values) or isinstance(values, str | bytes):
        raise ValueError(f"{name} must be a list of {of}; got {reprlib.repr(values)}.")
    if len(items := list(islice(values, MAX_ITEMS + 1))) > MAX_ITEMS:
        raise ValueError(f"{name} lists more than {MAX_ITEMS:,} {of}. Give fewer.")
    return items


def check_numbers(name: str, values: Any) -> np.ndarray:
    """Return an array of any shape as floats, or raise a ValueError that names it."""
    with suppress(TypeError, ValueError, OverflowError):
        if not np.iscomplexobj(values):
            return np.asarray(values, dtype=float)
    raise ValueError(f"{name} must be an array of numbers; got {reprlib.repr(values)}.")


def check_n_jobs(n_jobs: Any) -> None:
    """Refuse an `n_jobs` that joblib would not understand."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            "n_jobs must be None or a non-zero integer (-1 uses every core); "
            f"got {n_jobs!r}."
        )


def check_size(what: str, n_bytes: float, *, remedy: str) -> None:
    """Refuse a request larger than `MAX_BYTES` before anything is allocated."""
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"{what} would take {min(n_bytes, 1e300) / 2**30:,.1f} GiB, above the "
            f"limit of {MAX_BYTES / 2**30:g} GiB. {remedy}"
        )


def check_result_size(
    what: str, n_bytes: int, *, remedy: str = "Pass fewer rows at a time."
) -> None:
    """Refuse a result that the machine cannot hold, before it is allocated.

    For results with one row per row of input. However large, those are not absurd, so
    `MAX_BYTES` does not apply.
    """
    if n_bytes > (limit := _machine_bytes()):
        raise ValueError(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB, above the "
            f"{limit / 2**30:,.1f} GiB of memory that this machine has. {remedy}"
        )


@cache
def _machine_bytes() -> float:
    """Return the physical memory, or a container's limit if that is lower.

    Windows has neither call, and itself refuses at once what it cannot hold.
    """
    limits = [np.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_seed(random_state: Any) -> None:
    """Refuse a `random_state` that `draw_seed` could not use, without drawing."""
    is_seed = isinstance(random_state, Integral) and 0 <= int(random_state) < 2**32
    sources = np.random.RandomState | np.random.Generator | None
    if not is_seed and not isinstance(random_state, sources):
        raise ValueError(
            "random_state must be None, an integer in [0, 2**32), a RandomState or "
            f"a Generator; got {random_state!r}."
        )


def draw_seed(random_state: RandomStateLike) -> int:
    """Draw one seed, from which independent streams can be derived."""
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**32))
    check_seed(random_state)
    return int(check_random_state(random_state).randint(2**32, dtype=np.int64))


@contextmanager
def unchanged_on_error(estimator: object) -> Iterator[None]:
    """Put the estimator's attributes back if the block fails.

    The block must rebind fitted attributes, never change them in place.
    """
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        estimator.__dict__ = before
        raise


def per_view(
    name: str, value: Any, views: Sequence[Any], check: Callable[[str, Any], T]
) -> list[T]:
    """Return a checked parameter for each view, from one value or a list of them."""
    is_list = isinstance(value, list | tuple) or np.ndim(value) > 0
    values = value if is_list else [value] * len(views)
    if len(values) != len(views):
        raise ValueError(
            f"{name} lists {len(values)} values, but there are {len(views)} views. "
            "Give one value, or one per view."
        )
    return [check(name, entry) for entry in values]


def class_weights(
    class_weight: Any, classes: np.ndarray, counts: np.ndarray
) -> np.ndarray:
    """Return the weight of each class, given the total sample weight of each."""
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        return (
            counts.sum() / np.count_nonzero(counts) / np.where(counts, counts, np.inf)
        )
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            "class_weight must be None, 'balanced' or a dict from class to weight; "
            f"got {class_weight!r}."
        )
    labels = classes.tolist()
    unknown = [label for label in class_weight if label not in labels]
    # A fold may lack a class. Only with a class left out too does a key look mistyped.
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {unknown}, but the classes are {labels}.")
    weights = np.array(
        [check_real(f"class_weight[{k!r}]", class_weight.get(k, 1.0)) for k in labels]
    )
    if not weights.any():
        raise ValueError("class_weight is zero for every class. Raise one above zero.")
    return weights


def check_weights(sample_weight: Any, n_rows: int) -> np.ndarray:
    """Return one finite, non-negative weight per row."""
    if sample_weight is None:
        return np.ones(n_rows)
    weights = np.asarray(sample_weight, dtype=float)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but X has {n_rows} rows. "
            "Give one weight per row."
        )
    if not np.isfinite(weights).all() or (weights < 0).any():
        raise ValueError("sample_weight must be finite and not negative.")
    return weights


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
