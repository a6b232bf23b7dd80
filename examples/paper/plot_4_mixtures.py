"""
Breaking the symmetry of a mixture
==================================

Every layer starts halfway between two archetypes, and is cooled. Under the
pseudo-inverse rule one of the two usually wins; under the Hebbian rule neither does.
This is experiment 4 of the paper, with the control from its appendix.
"""

import os
from itertools import combinations, product

import matplotlib.pyplot as plt
import numpy as np

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder
from sklearn_hetero.datasets import make_curves
from sklearn_hetero.experiments import (
    SuccessRate,
    easy_disentanglement,
    mixture_disentanglement,
    parameter_sweep,
)
from sklearn_hetero.plotting import OverlapTrajectoryDisplay, SuccessCurveDisplay

N_SPINS = 512
BETA = (0.5, 5.0)
RULES = ["hebbian", "pseudo_inverse", "projection", "dense"]
N_RUNS = 100 if os.environ.get("SKLEARN_HETERO_QUICK") == "1" else 500
RATIOS = np.geomspace(0.5, 2, 13)
N_RUNS_PER_RATIO = 50
N_CONTROL_RUNS = 40
SEED = 0

NAMES = ["Helix", "Lissajous", "Polynomial"]
PAPER_CONTROL = {
    0.1: "100%, 1.00",
    0.2: "100%, 0.999",
    0.3: "97.5%, 0.998",
    0.4: "95%, 0.994",
}


def fit_memory(n_classes: int) -> HeteroAssociativeMemory:
    """Store some curves, seen through three independent encoders."""
    X, y = make_curves(n_classes=n_classes, random_state=SEED)
    encoder = SimHashEncoder(
        n_spins=N_SPINS, views=[slice(None)] * 3, random_state=SEED
    )
    codes = encoder.fit_transform(X.reshape(len(X), -1))
    return HeteroAssociativeMemory(views=3, beta=BETA).fit(codes, y)


memory = fit_memory(3).set_params(update="sequential")

# %%
# A resolved and a stuck run. The three archetypes oppose each other, so two stuck
# states overlap both components by about a third: the majority of all three, and the
# negative of the third.

result = mixture_disentanglement(
    memory, n_runs=N_RUNS, trajectory=True, random_state=SEED
)
resolved = result.recalled.any(axis=1)
fig, axes = plt.subplots(2, 3, figsize=(10, 5.5), sharey=True, layout="constrained")
for row, name, runs in zip(
    axes, ["Resolved", "Stuck"], [resolved, ~resolved], strict=True
):
    if runs.any():
        run = result.trajectories[runs.argmax()]
        print(f"{name} run, final overlaps:", run[-1].mean(axis=0).round(2))
        titles = [f"{name}: {layer}" for layer in "στφ"]
        OverlapTrajectoryDisplay(run, view_names=titles, pattern_names=NAMES).plot(row)
in_any_layer = (result.target_overlaps > result.threshold).any(axis=(1, 2))
print(f"Resolved in any layer: {in_any_layer.sum()}; in all three: {resolved.sum()}")
print("Wins of each component:", result.recalled.sum(axis=0))

# %%
# How often an equal mixture is resolved.

print(f"\n{N_RUNS} runs       {'update':12}{'resolved':22}end opposite the third")
for rule, update in product(RULES, ["sequential", "parallel", "langevin"]):
    result = mixture_disentanglement(
        memory, rule=rule, update=update, n_runs=N_RUNS, random_state=SEED
    )
    opposite = (result.overlaps[:, :, 2] < -0.9).all(axis=1).mean()
    print(f"{rule:15}{update:12}{result.success!s:22}{opposite:.1%}")
print("Paper, sequential: pseudo_inverse 58.9% [54.4, 63.0]; hebbian fails")

# %%
# Unequal weights. The paper's mixture is then just the heavier pattern, so its curve is
# a step. The graded mixture takes each spin from one pattern or the other, by weight.

fig, axes = plt.subplots(2, 3, figsize=(11, 6), sharey=True, layout="constrained")
for row, kind in zip(axes, ["sign", "graded"], strict=True):
    for ax, pair in zip(row, combinations(range(3), 2), strict=True):
        sweep = parameter_sweep(
            mixture_disentanglement,
            memory,
            "ratio",
            RATIOS,
            pair=pair,
            graded=kind == "graded",
            n_runs=N_RUNS_PER_RATIO,
            random_state=SEED + sum(pair),
        )
        won = np.array([result.recalled for result in sweep.results])
        for outcomes, label, color in [
            (~won.any(axis=2), "Stuck", "0.6"),
            (won[..., 1], NAMES[pair[1]], f"C{pair[1]}"),
            (won[..., 0], NAMES[pair[0]], f"C{pair[0]}"),
        ]:
            rates = [SuccessRate.from_outcomes(runs) for runs in outcomes]
            SuccessCurveDisplay(RATIOS, rates).plot(ax, label=label, color=color)
        ax.set(xscale="log", xlabel=f"w₁/w₂, {kind} mixture", ylabel="Share of runs")
        ax.set_xticks([0.5, 1, 2], ["1/2", "1", "2"])
        ax.minorticks_off()
        if pair == (0, 1):
            print(f"\nThe helix wins the {kind} mixture with the Lissajous figure")
            for i in np.flatnonzero(RATIOS > 0.99):
                print(f"  w₁/w₂ = {RATIOS[i]:.2f}: {rates[i]}")
            low, _ = rates[-1].interval("clopper-pearson")
            print(f"  Last Clopper-Pearson bound: {low:.3f} (paper: 100%, 0.929)")

# %%
# The control: five archetypes, and a noisy cue of the same one on every layer.

control = parameter_sweep(
    easy_disentanglement,
    fit_memory(5),
    "flip",
    PAPER_CONTROL,
    n_runs=N_CONTROL_RUNS,
    random_state=SEED,
)
print("\nflips  success               overlap  paper")
for (flip, paper), result in zip(PAPER_CONTROL.items(), control.results, strict=True):
    overlap = result.target_overlaps.mean()
    print(f"{flip:5.0%}  {result.success!s:22}{overlap:.3f}    {paper}")
plt.show()
