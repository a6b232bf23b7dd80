"""
What would the missing channel have shown?
==========================================

Fill in the Pz-Oz spectrum of held-out epochs from Fpz-Cz alone. The imputer sees no
labels, and every third ten-minute stretch of the bundled night is held out.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.impute import KNNImputer
from sklearn.metrics import r2_score

from sklearn_hetero import HeteroImputer
from sklearn_hetero.datasets import load_sleep_spectra

night = load_sleep_spectra()
held_out = night.onset // 600 % 3 == 0
train, test, stages = (
    night.data[~held_out],
    night.data[held_out],
    night.target[held_out],
)
channel_of = np.repeat([0, 1, 2], len(night.frequencies))
cues = np.where(channel_of == 0, test, np.nan)

spectra = {"Recorded": test[:, channel_of == 1]}
for imputer in [HeteroImputer(views=3, random_state=0), KNNImputer()]:
    name = type(imputer).__name__
    spectra[name] = imputer.fit(train).transform(cues)[:, channel_of == 1]
    print(f"{name:14} R² on Pz-Oz: {r2_score(spectra['Recorded'], spectra[name]):.2f}")

# %%
# Each panel shows the middle held-out epoch of one stage.

figure, axes = plt.subplots(1, 4, figsize=(12, 3.2), sharey=True, layout="constrained")
for stage, ax in enumerate(axes):
    epochs = np.flatnonzero(stages == stage)
    for (name, values), color in zip(spectra.items(), ["0.6", "C0", "C1"], strict=True):
        ax.plot(night.frequencies, values[epochs[len(epochs) // 2]], color, label=name)
    ax.set(title=night.target_names[stage], xlabel="Frequency (Hz)")
axes[0].set_ylabel("Log power of Pz-Oz")
axes[0].legend()
plt.show()
