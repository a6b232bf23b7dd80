"""Store fitted estimators with their outputs: ``create.py tests/stored/v3``.

Run it in the oldest supported environment, whose files every later one can read.
"""

import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import skops.io

from sklearn_hetero import (
    HeteroAssociativeMemory,
    HeteroClassifier,
    HeteroImputer,
    LDASimHashEncoder,
    LearnedHashEncoder,
    SimHashEncoder,
    SpectralFeatures,
)
from sklearn_hetero.preprocessing import ViewScreen, drop_views
from sklearn_hetero.sleep import SleepStager

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    folder.mkdir()
    rng = np.random.default_rng(0)
    y = np.array(["a", "b", "c"] * 12)
    X = rng.normal(size=(36, 16)) + np.tile(rng.normal(size=(3, 16)), (12, 1))
    X = drop_views(X, 0.2, views=2, random_state=0)
    small = {"views": [slice(8), slice(8, 16)], "n_spins": 24, "random_state": 0}
    ridge = {"n_archetypes": 2, "readout": "ridge", "random_state": 0}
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
    }
    outputs = {"X": X, "y": y}
    for name, estimator in estimators.items():
        estimator.fit(X[:24], y[:24])
        for method in ("transform", "predict_proba", "complete"):
            if hasattr(estimator, method):
                outputs[f"{name}.{method}"] = getattr(estimator, method)(X[24:])

    stages = np.repeat([0, 1, 2, 3, 4], 12)
    first, night = np.eye(5)[stages, None] + rng.normal(size=(2, 60, 3, 5)) / 2
    stager = SleepStager(augment=False, random_state=0).fit([first], [stages])
    estimators["stager"] = stager
    outputs |= {"night": night, "stager.predict_proba": stager.predict_proba(night)}

    np.savez_compressed(folder / "outputs.npz", **outputs)
    (folder / "estimators.pickle").write_bytes(pickle.dumps(estimators, protocol=4))
    joblib.dump(estimators, folder / "estimators.joblib", compress=3, protocol=4)
    skops.io.dump(estimators, folder / "estimators.skops", compression=8)
