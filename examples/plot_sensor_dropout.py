"""
How much does a failing sensor cost?
====================================

Each channel of each held-out epoch drops out at random. One fitted model is compared
with logistic regression, once refitted for every subset of the channels and once behind
mean imputation. The folds are whole ten-minute stretches of the bundled night.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_hetero import HeteroClassifier
from sklearn_hetero.datasets import load_sleep_spectra
from sklearn_hetero.preprocessing import drop_views

RATES = [0.0, 0.25, 0.5, 0.75, 1.0]

night = load_sleep_spectra()
X, y = night.data, night.target
model = HeteroClassifier(views=3, random_state=0)
logistic = make_pipeline(
    SimpleImputer(), StandardScaler(), LogisticRegression(max_iter=1000)
)

damaged = np.array([drop_views(X, rate, views=3, random_state=0) for rate in RATES])
predicted = np.empty((3, len(RATES), len(y)))
for train, test in StratifiedGroupKFold(5).split(X, y, night.onset // 600):
    cues = damaged[:, test].reshape(-1, X.shape[1])
    answers = np.empty((3, len(cues)))
    answers[0] = model.fit(X[train], y[train]).predict(cues)
    answers[1] = logistic.fit(X[train], y[train]).predict(cues)
    for kept in np.unique(~np.isnan(cues), axis=0):
        rows = (np.isnan(cues) != kept).all(axis=1)
        logistic.fit(X[train][:, kept], y[train])
        answers[2, rows] = logistic.predict(cues[rows][:, kept])
    predicted[:, :, test] = answers.reshape(3, len(RATES), -1)

names = ["HeteroClassifier", "Mean imputation + logistic", "Seven logistic regressions"]
_, ax = plt.subplots(layout="constrained")
print(f"{'Dropout':28}", *(f"{rate:5.0%}" for rate in RATES))
for name, accuracy in zip(names, 100 * (predicted == y).mean(axis=2), strict=True):
    print(f"{name:28}", *(f"{value:5.1f}" for value in accuracy))
    ax.plot(RATES, accuracy, "o-", label=name)
ax.set(
    xlabel="Chance that a channel drops out (one always stays)",
    ylabel="Held-out accuracy (%)",
)
ax.legend()
plt.show()
