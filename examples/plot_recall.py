"""
Can one memory recall both a missing view and the class?
========================================================

A classifier is fitted once to the bundled night, and then sees only the Fpz-Cz spectrum
of held-out epochs. The same stored rows give back the code of the Pz-Oz spectrum and
the sleep stage, both by kernel ridge regression on the overlaps.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_hetero import HeteroClassifier
from sklearn_hetero.datasets import load_sleep_spectra

night = load_sleep_spectra()
X, y, held_out = night.data, night.target, night.onset // 600 % 3 == 1
model = HeteroClassifier(views=3, random_state=0).fit(X[~held_out], y[~held_out])

channel_of = np.repeat([0, 1, 2], len(night.frequencies))
cues = np.where(channel_of == 0, X[held_out], np.nan)
pz_oz = np.repeat([0, 1, 2], model.encoder_.n_spins_) == 1
true_code = model.encoder_.transform(X[held_out])[:, pz_oz]
recalled_code = model.complete(cues)[:, pz_oz]
probabilities = model.predict_proba(cues)

print(f"Overlap with the true code of Pz-Oz: {(recalled_code * true_code).mean():.2f}")
print(f"Accuracy of the stage: {model.score(cues, y[held_out]):.1%}")

# %%
# Each column is one held-out epoch, and they are sorted by their scored stage. The
# spins have no order of their own, so we sort them by their mean in each stage.

stages = y[held_out]
epochs = np.argsort(stages, kind="stable")
means = np.array([true_code[stages == stage].mean(axis=0) for stage in model.classes_])
spins = np.lexsort(means.round())[::16]

figure, axes = plt.subplots(
    3, figsize=(9, 7), sharex=True, height_ratios=[3, 3, 1.3], layout="constrained"
)
codes = {"The true code of Pz-Oz": true_code, "Recalled from Fpz-Cz": recalled_code}
for ax, (title, code) in zip(axes, codes.items(), strict=False):
    ax.imshow(
        code[epochs][:, spins].T, aspect="auto", cmap="gray", interpolation="none"
    )
    ax.set(title=title, ylabel="Every 16th spin", yticks=[])
axes[2].imshow(
    probabilities[epochs].T, aspect="auto", cmap="Blues", interpolation="none"
)
axes[2].set(title="The probability of each stage, from Fpz-Cz")
axes[2].set_yticks(model.classes_, night.target_names)
counts = np.bincount(stages)
axes[2].set_xticks(counts.cumsum() - counts / 2, night.target_names)
axes[2].set_xlabel("Held-out epochs, by their scored stage")
plt.show()
