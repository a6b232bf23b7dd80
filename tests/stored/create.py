"""Store fitted estimators with their outputs: ``create.py tests/stored/v7``.

Run it in the oldest supported environment, whose files every later one can read.
"""

import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import skops.io

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroClassifier,
    HeteroImputer,
    HeteroRegressor,
    LDASimHashEncoder,
    LearnedHashEncoder,
    RelevanceHashEncoder,
    SimHashEncoder,
    SpectralFeatures,
)
from sklearn_hetero.preprocessing import ViewScreen, drop_views
from sklearn_hetero.sleep import SleepStager

METHODS = "predict_proba", "predict", "transform"

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    rng = np.random.default_rng(0)
    y = np.array(["a", "b", "c"] * 12)
    X = rng.normal(size=(36, 16)) + np.tile(rng.normal(size=(3, 16)), (12, 1))
    X = drop_views(X, 0.2, views=2, random_state=0)
    small = {"views": [slice(8), slice(8, 16)], "n_spins": 24, "random_state": 0}
    ridge = {"n_archetypes": 2, "readout": "ridge", "random_state": 0}
    kernel = {"rule": "kernel", "n_archetypes": None, "readout": "kernel"}
    estimators = {
        "spectral": SpectralFeatures(window=4, views=2),
        "simhash": SimHashEncoder(3, **small),
        "lda": LDASimHashEncoder(n_residual=2, offsets=True, **small),
        "imputer": HeteroImputer(n_archetypes=6, **small),
        "memory": HeteroAssociativeMemory(views=2, beta=(0.5, 5)),
        "ridge": HeteroAssociativeMemory(views=2, rule="projection", **ridge),
        "dense": HeteroAssociativeMemory(views=2, rule="dense", readout="overlap"),
        "logistic": HeteroAssociativeMemory(views=2, readout="logistic"),
        "langevin": HeteroAssociativeMemory(update="langevin", self_coupling=False),
        "learned": LearnedHashEncoder(8, power=[0.5, 1], **small),
        "screen": ViewScreen(views=2, threshold=0.4),
        "classifier": HeteroClassifier(views=[2, 14], random_state=0),
        "relevance": RelevanceHashEncoder(n_axis_steps=1, mark_gaps=True, **small),
        "splits": RelevanceHashEncoder(splits=0.5, **small),
        "many_views": HeteroRegressor(views=[1] * 8 + [2] * 4, random_state=0),
        "kernel": HeteroAssociativeMemory(views=4, max_archetypes=12, **kernel),
    }
    outputs = {"X": X, "y": y}
    for name, estimator in estimators.items():
        is_regressor = isinstance(estimator, HeteroRegressor)
        estimator.fit(X[:24], (y == "a")[:24] if is_regressor else y[:24])
        if is_regressor:
            outputs[f"{name}.predict"] = estimator.predict(X[24:])
        for method in ("transform", "predict_proba", "complete"):
            if hasattr(estimator, method):
                outputs[f"{name}.{method}"] = getattr(estimator, method)(X[24:])

    # These read a frame with text and gaps, in which the class "c" lacks a view.
    cells = rng.normal(size=(60, 4)).round(3) + np.arange(60)[:, None] % 3
    cells[rng.random(cells.shape) < 0.2] = cells[2:48:3, 3] = np.nan
    site = rng.choice(["north", "south", "east"], 60)
    frame = pd.DataFrame(cells, columns=list("abcd")).assign(site=site)
    views = [["a", "site"], ["b"], ["c"], ["d"]]
    numbers = np.nan_to_num(cells[:, :2]) + (site == "east")[:, None]
    for name, estimator, target in [
        ("frame_classifier", HeteroClassifier(), np.array(list("abc") * 20)),
        ("frame_regressor", HeteroRegressor(), numbers),
        ("frame_imputer", HeteroImputer(n_archetypes=6, n_spins=24), numbers[:, 0]),
    ]:
        estimator.set_params(views=views, random_state=0).fit(frame[:48], target[:48])
        method = next(m for m in METHODS if hasattr(estimator, m))
        result = getattr(estimator, method)(frame[48:])
        outputs[f"{name}.{method}"] = np.asarray(result)[:, :4].astype(float)
        estimators[name] = estimator
    outputs |= {"cells": cells[48:], "site": site[48:]}

    stages = np.repeat([0, 1, 2, 3, 4], 12)
    first, night = np.eye(5)[stages, None] + rng.normal(size=(2, 60, 3, 5)) / 2
    stager = SleepStager(augment=False, n_estimators=1, random_state=0).fit(
        [first], [stages]
    )
    estimators["stager"] = stager
    outputs |= {"night": night, "stager.predict_proba": stager.predict_proba(night)}

    np.savez_compressed(folder / "outputs.npz", **outputs)
    (folder / "estimators.pickle").write_bytes(pickle.dumps(estimators, protocol=4))
    joblib.dump(estimators, folder / "estimators.joblib", compress=3, protocol=4)
    skops.io.dump(estimators, folder / "estimators.skops", compression=8)
