"""Fitted estimators in an .npz file: their arrays, and a JSON outline of the rest."""

import json
from collections.abc import Iterable
from typing import IO, Any

import numpy as np
from sklearn.base import BaseEstimator


def save_arrays(file: IO[bytes], estimator: BaseEstimator) -> None:
    """Write an estimator whose state is arrays, numbers, strings and estimators."""
    arrays: dict[str, Any] = {}

    def outline(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic):
            arrays[name := str(len(arrays))] = value
            return {"array" if isinstance(value, np.ndarray) else "scalar": name}
        if isinstance(value, BaseEstimator):
            return {type(value).__name__: outline(value.__getstate__())}
        if isinstance(value, dict):
            return {"dict": {key: outline(item) for key, item in value.items()}}
        if isinstance(value, list | tuple):
            return {type(value).__name__: [outline(item) for item in value]}
        return value

    text = json.dumps(outline(estimator))
    np.savez_compressed(file, outline=text, **arrays)


def load_arrays(file: IO[bytes], classes: Iterable[type[BaseEstimator]]) -> Any:
    """Read what `save_arrays` wrote, building no class but these."""
    allowed = {cls.__name__: cls for cls in classes}

    def build(outline: Any) -> Any:
        if not isinstance(outline, dict):
            return outline
        ((kind, content),) = outline.items()
        if kind in ("array", "scalar"):
            return arrays[content] if kind == "array" else arrays[content][()]
        if kind == "dict":
            return {key: build(item) for key, item in content.items()}
        if kind in ("list", "tuple"):
            return (list if kind == "list" else tuple)(map(build, content))
        # As in unpickling, so that a class can migrate an older state.
        estimator = object.__new__(allowed[kind])
        estimator.__setstate__(build(content))
        return estimator

    with np.load(file, allow_pickle=False) as arrays:
        return build(json.loads(str(arrays["outline"])))
