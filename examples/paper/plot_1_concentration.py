"""
Concentration of overlaps
=========================

Do codes of one class overlap more than codes of different classes, and how many spins
does that take? The overlap follows the angle in whitened space, as 1 - 2θ/π, with a
scatter that shrinks as 1/√N. This is experiment 1 of the paper.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_hetero import SimHashEncoder
from sklearn_hetero.datasets import make_curves
from sklearn_hetero.metrics import (
    archetype_error_probability,
    dataset_entropy,
    intra_class_overlap,
    pair_angles,
    self_overlap,
    separation_gap,
    simhash_overlap,
)

SIZES = [8, 16, 32, 64, 128, 256, 512]
QUALITIES = [0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
QUALITY = 0.8  # The one of QUALITIES that is printed.
N_PER_CLASS = 200
N_DRAWS = 10  # Independent sets of hyperplanes.
SEED = 0

# %%
# Hyperplanes are independent, so one long code can be cut into all the sizes and draws.

encoder = SimHashEncoder(n_spins=sum(SIZES) * N_DRAWS, random_state=SEED)
intra = np.empty((len(QUALITIES), N_DRAWS, len(SIZES)))
gap, predicted = np.empty_like(intra), np.empty(len(QUALITIES))
for i, quality in enumerate(QUALITIES):
    X, y = make_curves(N_PER_CLASS, quality=quality, random_state=SEED)
    X = X.reshape(len(X), -1)
    layers = np.hsplit(encoder.fit_transform(X), np.cumsum(SIZES * N_DRAWS)[:-1])
    intra[i].flat = [intra_class_overlap(codes, y) for codes in layers]
    gap[i].flat = [separation_gap(codes, y) for codes in layers]
    angles, _ = pair_angles(encoder.whiten(X)[0], y)
    predicted[i] = simhash_overlap(angles).mean()
    if quality == QUALITY:
        degrees, r = np.degrees(angles), self_overlap(layers[-1], y)

i = QUALITIES.index(QUALITY)
print(f"Quality {QUALITY}, mean ± s.d. over {N_DRAWS} sets of hyperplanes")
print("    N  intra-class overlap  separation gap")
for size, q, dq in zip(SIZES, intra[i].T, gap[i].T, strict=True):
    print(f"{size:5}  {q.mean():.3f} ± {q.std():.3f}", end=" " * 8)
    print(f"{dq.mean():.3f} ± {dq.std():.3f}")
print(f"Overlap predicted from the angles: {predicted[i]:.3f} (paper: 0.04 to 0.07)")
print(f"Median intra-class angle: {np.median(degrees):.1f}° (paper: 87°)")
rho = dataset_entropy(r, N_PER_CLASS)
print(f"Self-overlap r = {r:.3f}, so ρ = {rho:.3f}", end=", ")
print(f"and a vote errs with probability {archetype_error_probability(rho):.3f}")

print(f"\nN = {SIZES[-1]}; the paper has both rising with quality")
print("Quality:            ", *(f"{quality:5}" for quality in QUALITIES))
print("Intra-class overlap:", *(f"{q:.3f}" for q in intra[..., -1].mean(axis=1)))
print("Separation gap:     ", *(f"{dq:.3f}" for dq in gap[..., -1].mean(axis=1)))

# %%
# The mean does not depend on N. Its band, one standard deviation over sets of
# hyperplanes, narrows as N grows.

fig, axes = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
for j, color in enumerate(plt.cm.viridis(np.linspace(0, 0.9, len(SIZES)))):
    for ax, values in [(axes[0], intra[..., j]), (axes[1], gap[..., j])]:
        mean, sd = values.mean(axis=1), values.std(axis=1)
        ax.plot(QUALITIES, mean, color=color, label=f"N = {SIZES[j]}")
        ax.fill_between(QUALITIES, mean - sd, mean + sd, facecolor=color, alpha=0.2)
axes[0].plot(QUALITIES, predicted, "k--", label="1 - 2θ/π")
axes[0].set(xlabel="Data quality r", ylabel="Intra-class overlap")
axes[0].legend(ncols=2, fontsize="small")
axes[1].set(xlabel="Data quality r", ylabel="Separation gap Δq")
axes[2].hist(degrees, bins=60, density=True)
axes[2].axvline(np.median(degrees), color="k", linestyle="--")
axes[2].set(xlabel=f"Intra-class angle (degrees), r = {QUALITY}", ylabel="Density")
plt.show()
