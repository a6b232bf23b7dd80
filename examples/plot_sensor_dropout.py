"""
How much does a failing sensor cost?
====================================

Each channel of each held-out epoch drops out at random. One fitted model is compared
with logistic regression, once refitted for every subset of the channels and once behind
mean imputation. The folds are whole ten-minute stretches of the bundled night.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_diabetes
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_hetero import HeteroClassifier, HeteroRegressor
from sklearn_hetero.datasets import load_sleep_spectra
from sklearn_hetero.preprocessing import drop_views

RATES = [0.0, 0.25, 0.5, 0.75, 1.0]
N_FOLDS = 2 if os.environ.get("SKLEARN_HETERO_QUICK") == "1" else 5

night = load_sleep_spectra()
X, y = night.data, night.target
model = HeteroClassifier(views=3, random_state=0)
logistic = make_pipeline(
    SimpleImputer(), StandardScaler(), LogisticRegression(max_iter=1000)
)

damaged = np.array([drop_views(X, rate, views=3, random_state=0) for rate in RATES])
predicted = np.empty((3, len(RATES), len(y)))
for train, test in StratifiedGroupKFold(N_FOLDS).split(X, y, night.onset // 600):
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

# %%
# A regressor can say how much worse its answer has become. Here it predicts the course
# of diabetes with and without the blood test. Its mean ± 1.645 standard deviations
# should hold nine patients in ten either way.

X, y = load_diabetes(return_X_y=True)
regressor = HeteroRegressor(views=[4, 6], random_state=0).fit(X[:300], y[:300])
cases = {"Both views": X[300:], "No blood test": X[300:].copy()}
cases["No blood test"][:, 4:] = np.nan

_, axes = plt.subplots(1, 2, figsize=(8, 3.5), sharex=True, sharey=True, layout="tight")
for ax, (name, rows) in zip(axes, cases.items(), strict=True):
    mean, std = regressor.predict(rows, return_std=True)
    reach, order = 1.645 * np.median(std), np.sort(mean)
    covered = np.mean(np.abs(y[300:] - mean) < 1.645 * std)
    ax.fill_between(order, order - reach, order + reach, color="lightsteelblue")
    ax.plot(mean, y[300:], "k.")
    ax.set(title=f"{name}: ±{reach:.0f} holds {covered:.0%}", xlabel="Predicted")
axes[0].set(ylabel="Progression after a year")
plt.show()
