"""
Telling a helix from its delayed copy
=====================================

Which features see a shift in time? Flattened samples do, and so do short-time spectra.
The spectrum of the whole signal does not. A mixture of the two archetypes is resolved
in all three cases, so that alone says little about the features; accuracy on new curves
does. This is experiment 6 of the paper.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder, SpectralFeatures
from sklearn_hetero.datasets import make_curves
from sklearn_hetero.experiments import SuccessRate, mixture_disentanglement
from sklearn_hetero.metrics import gram_matrix
from sklearn_hetero.plotting import OverlapTrajectoryDisplay

N_SPINS = 512
N_TIMES = 100
SHIFT = 25  # In samples. What leaves at the end comes back at the start.
WINDOW = 32
BETA = (0.5, 5.0)
N_RUNS = 500
SEED = 0

FEATURES = {
    "Flattened": FunctionTransformer(lambda X: X.reshape(len(X), -1)),
    "STFT": SpectralFeatures(window=WINDOW, average=False, log=False),
    "Full spectrum": SpectralFeatures(window=N_TIMES, taper="boxcar", log=False),
}

helix = make_curves(1, n_times=N_TIMES, quality=1, noise=0)[0][0]
curves = [helix, np.roll(helix, SHIFT, axis=0)]
X_train, y_train = make_curves(curves=curves, random_state=SEED)
X_test, y_test = make_curves(curves=curves, random_state=SEED + 1)
# SpectralFeatures takes time as the last axis.
X_train, X_test = X_train.transpose(0, 2, 1), X_test.transpose(0, 2, 1)

# %%
# Each row of the figure is one run from an equal mixture, under parallel updates.

fig, axes = plt.subplots(3, 3, figsize=(10, 7.5), sharey=True, layout="constrained")
print(
    f"{'':15}{'held-out accuracy':22}{'mixtures resolved':22}archetype overlap by layer"
)
for row, (name, features) in zip(axes, FEATURES.items(), strict=True):
    encoder = SimHashEncoder(
        n_spins=N_SPINS, views=[slice(None)] * 3, random_state=SEED
    )
    memory = HeteroAssociativeMemory(views=3)
    model = make_pipeline(features, encoder, memory).fit(X_train, y_train)
    accuracy = SuccessRate.from_outcomes(model.predict(X_test) == y_test)
    result = mixture_disentanglement(
        memory, beta=BETA, n_runs=N_RUNS, trajectory=True, random_state=SEED
    )
    overlaps = [f"{gram_matrix(layer)[0, 1]:5.2f}" for layer in memory.archetypes_]
    print(f"{name:15}{accuracy!s:22}{result.success!s:21}", *overlaps)
    OverlapTrajectoryDisplay(
        result.trajectories[0],
        view_names=[f"{name}: {layer}" for layer in "στφ"],
        pattern_names=["Helix", "Delayed helix"],
    ).plot(row)
print(f"{'Paper, STFT':37}{'its one run':22}-0.69 -0.75 -0.68")
plt.show()
