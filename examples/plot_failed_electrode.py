"""
What if an electrode dies in the night?
=======================================

Halfway through the bundled night, Fpz-Cz gives way to half a microvolt of amplifier
noise. Nothing marks it as missing. The classifier was trained on intact epochs, and its
screen judges each held-out epoch alone. The folds are whole ten-minute stretches.
"""

import os
import warnings

import matplotlib.pyplot as plt
import numpy as np

from sklearn_hetero import HeteroClassifier, SpectralFeatures
from sklearn_hetero.datasets import load_sleep_spectra

N_FOLDS = 2 if os.environ.get("SKLEARN_HETERO_QUICK") == "1" else 3

night = load_sleep_spectra()
X, y = night.data, night.target
hours = (night.onset - night.onset[0]) / 3600
dead = np.arange(len(y)) >= len(y) // 2
frontal = slice(0, len(night.frequencies))

noise = np.random.default_rng(0).normal(scale=0.5, size=(dead.sum(), 1, 3000))
recorded, marked = X.copy(), X.copy()
recorded[dead, frontal] = SpectralFeatures(sfreq=100, fmin=0.5, fmax=30).fit_transform(
    noise
)
marked[dead, frontal] = np.nan

fold = np.arange(len(y)) // 20 % N_FOLDS
scores, predicted = np.empty((len(y), 3)), np.empty((3, len(y)))
for test in fold == np.arange(N_FOLDS)[:, None]:
    plain = HeteroClassifier(views=3, screen=False, random_state=0)
    screened = HeteroClassifier(views=3, random_state=0)
    predicted[0, test] = plain.fit(X[~test], y[~test]).predict(recorded[test])
    # The classifier warns when a view fails in most of a batch, as it may here.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Most of X is far")
        predicted[1, test] = screened.fit(X[~test], y[~test]).predict(recorded[test])
    predicted[2, test] = plain.predict(marked[test])
    scores[test] = screened.screen_.score_views(recorded[test])

failed = scores[:, 0] > 1
print(f"Fpz-Cz died in epoch {dead.argmax()}, and first failed in {failed.argmax()}.")
print(f"It failed in {failed[dead].sum()} of its {dead.sum()} dead epochs.")

_, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4), width_ratios=[2, 1], layout="constrained"
)
left.plot(hours, scores, linewidth=0.8, label=night.channels)
left.axhline(1, color="black", linestyle="--", label="Threshold")
left.axvspan(hours[dead][0], hours[-1], color="0.92", label="Fpz-Cz is dead")
left.set(xlabel="Time (hours)", ylabel="The screen's score", xlim=(0, hours[-1]))
left.legend(loc="upper left")

names = ["No screen", "Screen", "Marked NaN"]
accuracy = 100 * (predicted == y)[:, dead].mean(axis=1)
right.bar_label(right.bar(names, accuracy, color="0.5"), fmt="%.1f")
right.set(ylabel="Held-out accuracy after the failure (%)", ylim=(0, 100))
plt.show()
