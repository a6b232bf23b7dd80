"""Scorings in memory, or out of JSON: lists, tables and annotations."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from .._recordings.edf import Annotation
from .._recordings.header import seconds_after_midnight
from .bouts import MAX_ENTRIES, Request, Scoring, Start, check_count, from_annotations
from .columns import Row, to_clock, to_number
from .entries import LONGEST_EPOCH, from_sequence
from .table import read_table, stated_epoch, with_stated_start

_MAX_COLUMNS = 100
# An index that steps by this much holds seconds; a filtered table's steps by less.
_LEAST_STEP = 10


def read_object(source: Any, request: Request) -> Scoring:
    """Read a scoring that is in memory, or came out of JSON."""
    if isinstance(source, Bunch) and "target_names" in source:  # of `read_hypnogram`
        names = np.take([*source.target_names, "?"], source.target)
        return _columns({"onset (s)": source.onset, "stage": names}, request)
    if hasattr(type(source), "hypno"):  # YASA's Hypnogram
        request = request._replace(epoch=1 / source.sampling_frequency)
        return _mapping({"stages": list(source.hypno), "start": source.start}, request)
    # The index of a pandas table or Series may tell the time.
    index: Any = getattr(source, "index", None)
    last = {}
    if hasattr(index, "dtype"):
        if index.name is not None or index.dtype.kind in "mM":
            source = source.rename_axis(index.name or "time").reset_index()
        elif _holds_times(index):
            last = {"": index}  # The columns keep their positions.
            source = source if hasattr(source, "columns") else source.to_frame("stage")
    if hasattr(source, "columns"):
        return _columns({name: source[name] for name in source.columns} | last, request)
    if hasattr(source, "orig_time"):
        return _mne_annotations(source, request)
    if isinstance(source, Mapping):
        return _mapping(source, request)
    if _is_list(source) or isinstance(source, Iterator):
        return read_sequence(source, request)
    raise ValueError(
        f"{request.name} must be a path, a list of stages, a table or MNE "
        f"annotations; got {type(source).__name__}."
    )


def _mne_annotations(source: Any, request: Request) -> Scoring:
    times = np.array([source.onset, np.nan_to_num(source.duration)], dtype=float)
    if not np.isfinite(times).all():
        raise ValueError(f"{request.name} has onsets that are not finite. Drop them.")
    annotations = map(Annotation, *times.tolist(), map(str, source.description))
    scoring = read_annotated(list(annotations), request)
    if (origin := source.orig_time) is None:
        return scoring
    start = Start(seconds_after_midnight(origin), (origin.date(),), is_utc=True)
    return scoring._replace(start=start)


def read_annotated(annotations: list[Annotation], request: Request) -> Scoring:
    check_count(len(annotations), request)
    if (scoring := from_annotations(annotations, request)).scored:
        return scoring._replace(annotations=annotations)
    texts = sorted({annotation.text for annotation in annotations})
    cause = f"its annotations are {texts[:10]}" if texts else "it has no annotations"
    raise ValueError(
        f"{request.name} holds no sleep stages with durations: {cause}. Pass the "
        "night's hypnogram. Stages that are bare numbers, or are not named as in "
        "'Sleep stage N2', need labels."
    )


def read_sequence(source: Iterable[Any], request: Request) -> Scoring:
    """Read a list of stages, of rows, or of dicts."""
    items = list(islice(source, MAX_ENTRIES + 1))
    check_count(len(items), request)
    if items and all(isinstance(item, Mapping) for item in items):
        keys = list(dict.fromkeys(key for item in items for key in item))
        check_width(len(keys), request)
        return _columns({key: [x.get(key) for x in items] for key in keys}, request)
    if items and all(map(_is_list, items)):
        if len(items) == 1 and len(items[0]) > 3 and not any(map(_is_list, items[0])):
            return read_sequence(items[0], request)
        check_width(max(map(len, items)), request)
        rows = [Row(i, [*map(_to_cell, item)]) for i, item in enumerate(items, 1)]
        return read_table(rows, request)
    return from_sequence([*map(_to_cell, items)], request)


def _mapping(source: Mapping[Any, Any], request: Request) -> Scoring:
    """Read columns by name, or the one entry that holds the scoring among others."""
    check_count(len(source), request)
    parts = {k: v for k, v in source.items() if _is_list(v) or isinstance(v, Mapping)}
    facts = [f"{key} {value}" for key, value in source.items() if key not in parts]
    request = stated_epoch(facts, request)
    if not parts:  # onsets, or the epochs' numbers, with their stages
        return read_sequence(source.items(), request)
    return with_stated_start(_parts(parts, request), facts, request.name)


def _parts(parts: dict[Any, Any], request: Request) -> Scoring:
    """Read the entries of a mapping that are lists or mappings themselves."""
    # These are the ways in which pandas writes a table and a Series, with their index.
    if set(parts) >= {"columns", "data"}:
        rows = [parts["columns"], *parts["data"]]
        if _holds_times(index := parts.get("index", ())):
            rows = [[*row, x] for row, x in zip(rows, ["", *index], strict=False)]
        return read_sequence(rows, request)
    if set(parts) == {"index", "data"} and _holds_times(parts["index"]):
        return _columns({"stage": parts["data"], "": parts["index"]}, request)
    columns = {
        key: list(part.values()) if isinstance(part, Mapping) else part
        for key, part in parts.items()
    }
    is_flat = not any(
        _is_list(cell) or isinstance(cell, Mapping)
        for cells in columns.values()
        for cell in islice(cells, _MAX_COLUMNS)
    )
    if is_flat and len(parts) > 1 and len(set(map(len, columns.values()))) == 1:
        first = next(iter(parts.values()))
        if isinstance(first, Mapping) and _holds_times(list(first)):
            columns[""] = list(first)
        return _columns(columns, request)
    if request.column in parts:
        return read_object(parts[request.column], request._replace(column=None))
    keys = [key for key in parts if re.search("stag|hypno|scor", str(key).lower())]
    keys = keys or [key for key in parts if _is_list(parts[key])] or list(parts)
    if len(keys) > 1:
        raise ValueError(
            f"{request.name} has several entries that may hold stages: {keys[:30]}. "
            "Pass one of them as column."
        )
    return read_object(parts[keys[0]], request)


def _holds_times(index: Any) -> bool:
    """Tell an unnamed index of times from one of row numbers, which may have holes."""
    cells = [*map(_to_cell, islice(index, MAX_ENTRIES))]
    if cells and to_clock(cells[0]):
        return True
    steps = np.diff(np.array([*map(to_number, cells)], dtype=float))
    if not len(steps) or not np.median(steps) >= _LEAST_STEP:
        return False
    # Even steps that are too long for an epoch count samples, and add nothing.
    return bool(np.ptp(steps) or steps[0] <= LONGEST_EPOCH)


def _columns(columns: Mapping[Any, Any], request: Request) -> Scoring:
    check_width(len(columns), request)
    check_count(max(map(len, columns.values()), default=0), request)
    records = enumerate(zip(*columns.values(), strict=True), 1)
    rows = [Row(i, [*map(_to_cell, record)]) for i, record in records]
    return read_table(rows, request, [str(name) for name in columns])


def _is_list(value: Any) -> bool:
    is_sized = hasattr(value, "__len__") and np.iterable(value)
    return is_sized and not isinstance(value, str | bytes | Mapping | set | frozenset)


def _to_cell(value: Any) -> str:
    if value is None or value is np.ma.masked:
        return ""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if hasattr(value, "total_seconds"):
        value = f"{value.total_seconds()} s".replace("nan s", "")
    elif isinstance(value, np.timedelta64):
        value = f"{value / np.timedelta64(1, 's')} s".replace("nan s", "")
    return " ".join(str(value).split())


def check_width(width: int, request: Request) -> None:
    if width > _MAX_COLUMNS:
        raise ValueError(
            f"{request.name} has more than {_MAX_COLUMNS} columns, the limit for a "
            "scoring. Give one night, with a row for each epoch."
        )
