"""Filling the Pz-Oz and EOG spectra of the bundled night from Fpz-Cz."""

import numpy as np
from sklearn.impute import KNNImputer, SimpleImputer
from sklearn.metrics import r2_score
from sklearn.model_selection import GroupKFold, KFold

from sklearn_hetero import HeteroImputer
from sklearn_hetero.datasets import load_sleep_spectra

if __name__ == "__main__":
    spectra = load_sleep_spectra()
    X, width = spectra.data, len(spectra.frequencies)
    cues = np.where(np.arange(3 * width) < width, X, np.nan)
    splitters = {
        "random epochs": KFold(5, shuffle=True, random_state=0).split(X),
        "ten-minute stretches": GroupKFold(5).split(X, groups=spectra.onset // 600),
    }
    for name, splitter in splitters.items():
        print(f"R² on held-out rows, mean over columns; five folds of {name}")
        splits = list(splitter)
        for imputer in [
            HeteroImputer(views=3, random_state=0),
            KNNImputer(),
            SimpleImputer(),
        ]:
            filled = np.empty_like(X)
            for train, test in splits:
                filled[test] = imputer.fit(X[train]).transform(cues[test])
            score = r2_score(X[:, width:], filled[:, width:])
            print(f"  {type(imputer).__name__:15}{score:6.3f}")
