"""
Completing a pattern from one layer
===================================

One layer gets an archetype as its cue, and the other two start at random. Under Hebbian
couplings and parallel updates all three usually end on the archetype. Holding the cue
fixed makes that more reliable. This is experiment 3 of the paper.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder
from sklearn_hetero.datasets import make_curves
from sklearn_hetero.experiments import flip_spins, parameter_sweep, pattern_completion
from sklearn_hetero.plotting import OverlapTrajectoryDisplay, SuccessCurveDisplay

N_SPINS = 512
RULE = "hebbian"
BETAS = [5.0, 0.8, 0.3]
N_TRAJECTORIES = 50
FLIPS = [0, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5]
N_RUNS = 60  # The paper's count.
N_MORE_RUNS = 3000  # For narrower intervals.
CURVE_FLIPS = [0, 0.15, 0.3]  # The cue of each curve that is drawn in 3-D.
SEED = 0

NAMES = ["Helix", "Lissajous", "Polynomial"]
PAPER = {0.15: "≥ 98%", 0.3: "95%", 0.4: "77%", 0.5: "13%"}

X, y = make_curves(random_state=SEED)
encoder = SimHashEncoder(n_spins=N_SPINS, views=[slice(None)] * 3, random_state=SEED)
codes = encoder.fit_transform(X.reshape(len(X), -1))
memory = HeteroAssociativeMemory(views=3, rule=RULE).fit(codes, y)

# %%
# Trajectories from a clean cue of the helix. At the first step the cued layer reads
# only noise and loses the cue, which the other two have just taken up and hand back.

fig, axes = plt.subplots(
    len(BETAS), 3, figsize=(10, 7.5), sharey=True, layout="constrained"
)
print("Final overlap with the helix, mean ± s.d.")
for row, beta in zip(axes, BETAS, strict=True):
    result = pattern_completion(
        memory,
        beta=beta,
        targets=0,
        n_runs=N_TRAJECTORIES,
        trajectory=True,
        random_state=SEED,
    )
    final = result.target_overlaps
    print(f"β = {beta}: {final.mean():z.2f} ± {final.std():.2f}")
    titles = [f"{layer}, β = {beta}" for layer in ("σ (cued)", "τ", "φ")]
    OverlapTrajectoryDisplay(
        result.trajectories, highlight=0, view_names=titles, pattern_names=NAMES
    ).plot(row)

# %%
# Recall against flips in the cue.

conditions = {
    f"Free cue, {N_RUNS} runs": {"n_runs": N_RUNS},
    f"Free cue, {N_MORE_RUNS} runs": {"n_runs": N_MORE_RUNS},
    f"Clamped, {N_MORE_RUNS} runs": {"n_runs": N_MORE_RUNS, "clamp": True},
}
fig, ax = plt.subplots(layout="constrained")
columns = []
for label, options in conditions.items():
    sweep = parameter_sweep(
        pattern_completion, memory, "flip", FLIPS, random_state=SEED, **options
    )
    SuccessCurveDisplay.from_result(sweep, ax=ax, label=label)
    columns.append(sweep.successes)
ax.set_xlabel("Share of the cue's spins flipped")

print("\nflips", *(f"{label:22}" for label in conditions), "paper", sep="  ")
for flip, *rates in zip(FLIPS, *columns, strict=True):
    print(f"{flip:5.0%}", *(f"{r!s:22}" for r in rates), PAPER.get(flip, ""), sep="  ")

# %%
# The two uncued layers, decoded into curves. A code keeps a direction in whitened
# space but no length, so each curve is scaled to the size of its class's mean. Outliers
# make that mean smaller than the clean curve.

curves, _ = make_curves(1, quality=1, noise=0)
centre = X.mean(axis=0)
fig, axes = plt.subplots(1, 3, figsize=(12, 4.6), subplot_kw={"projection": "3d"})
fig.subplots_adjust(left=0.02, right=0.96, wspace=0.1)
print()
for k, (ax, flip) in enumerate(zip(axes, CURVE_FLIPS, strict=True)):
    cue = np.full((1, 3 * N_SPINS), np.nan)
    cue[:, :N_SPINS] = flip_spins(
        memory.archetypes_[0][[k]], flip, random_state=SEED + k
    )
    overlaps, spins = memory.simulate(cue, return_spins=True, random_state=SEED + k)
    spins[:, :N_SPINS] = np.nan
    shape = encoder.inverse_transform(spins).reshape(centre.shape) - centre
    size = np.linalg.norm(X[y == k].mean(axis=0) - centre)
    retrieved = centre + shape * size / np.linalg.norm(shape)

    title = f"{NAMES[k]}, {flip:.0%} flips: m = {overlaps[0, -1, 1:, k].mean():.2f}"
    correlation = np.corrcoef(retrieved.ravel(), curves[k].ravel())[0, 1]
    print(f"{title}, correlation with the clean curve {correlation:.2f}")
    ax.plot(
        *np.vstack(X[y == k][:5]).T, ".", color=f"C{k}", alpha=0.15, label="Samples"
    )
    ax.plot(*curves[k].T, color="0.3", label="Clean")
    ax.plot(*retrieved.T, "--", color=f"C{k}", label="Retrieved")
    ax.set(title=title, xticks=[-1, 0, 1], yticks=[-1, 0, 1], zticks=[-1, 0, 1])
fig.legend(*axes[0].get_legend_handles_labels(), loc="lower center", ncols=3)
plt.show()
