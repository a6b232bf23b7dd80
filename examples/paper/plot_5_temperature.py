"""
The temperature crossover
=========================

Retrieval from a clean cue sets in near β = 0.5. When it is very cold, some runs under
parallel updates fall into a cycle of two steps. Sequential updates have no such cycle,
but they erase a cue in the layer that is updated first. This is experiment 5 of the
paper, with the sequential sweep from its appendix, Langevin spins and the mean field.
"""

import os

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder
from sklearn_hetero.datasets import make_curves
from sklearn_hetero.experiments import beta_sweep, mean_field_overlap
from sklearn_hetero.metrics import winner_margin, winner_overlap

N_SPINS = 512
RULE = "hebbian"
BETAS = [0.1, 0.2, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.8, 1, 1.5, 2, 3, 5, 7, 10, 15]
DRAWN_BETAS = [0.3, 0.5, 2, 15]
N_RUNS = 30 if os.environ.get("SKLEARN_HETERO_QUICK") == "1" else 90
SEED = 0

PROTOCOLS = {
    "Parallel": {"update": "parallel"},
    "Sequential, cue first": {"update": "sequential", "cued_views": 0},
    "Sequential, cue last": {"update": "sequential", "cued_views": 2},
    "Langevin": {"update": "langevin"},
}
PAPER = {0.3: "0", 0.5: "0.7", 2: "1", 15: "0.84; sequential 1"}

X, y = make_curves(random_state=SEED)
encoder = SimHashEncoder(n_spins=N_SPINS, views=[slice(None)] * 3, random_state=SEED)
codes = encoder.fit_transform(X.reshape(len(X), -1))
memory = HeteroAssociativeMemory(views=3, rule=RULE).fit(codes, y)

sweeps = {
    name: beta_sweep(
        memory, BETAS, n_runs=N_RUNS, trajectory=True, random_state=SEED, **options
    )
    for name, options in PROTOCOLS.items()
}


def theory(betas: ArrayLike, update: str = "parallel") -> np.ndarray:
    """Solve the mean field from each archetype in turn, and keep the best overlap."""
    overlaps = []
    for first in range(3):
        rolled = [np.roll(layer, -first, axis=0) for layer in memory.archetypes_]
        overlaps.append(
            mean_field_overlap(betas, archetypes=rolled, rho=memory.rho_, update=update)
        )
    return np.mean(overlaps, axis=2).max(axis=0)


# %%
# The winner is the nearest archetype, whether or not it is the one that was cued. Bands
# and ± are two standard errors over the runs. The mean field knows this memory's
# archetypes. They oppose each other, which adds to the field of a retrieved one, so
# retrieval sets in before the β = 1/2 of uncorrelated patterns.

fig, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
columns = []
for name, sweep in sweeps.items():
    for ax, metric in [(axes[1], winner_margin), (axes[0], winner_overlap)]:
        runs = metric(sweep.overlaps).mean(axis=2)
        mean, error = runs.mean(axis=1), 2 * runs.std(axis=1, ddof=1) / np.sqrt(N_RUNS)
        ax.semilogx(BETAS, mean, ".-", label=name)
        ax.fill_between(BETAS, mean - error, mean + error, alpha=0.25)
    columns.append([f"{m:.2f} ± {e:.2f}" for m, e in zip(mean, error, strict=True)])
grid = np.geomspace(BETAS[0], BETAS[-1], 150)
axes[0].plot(grid, theory(grid), "k", lw=1, label="Mean field")
uncorrelated = mean_field_overlap(grid, n_views=3).mean(axis=1)
axes[0].plot(grid, uncorrelated, "k:", lw=1, label="The same, uncorrelated")
predicted = {
    f"Mean field, {name}": theory(BETAS, update)
    for name, update in [("Ising", "parallel"), ("Langevin", "langevin")]
}
columns += [[f"{m:.2f}" for m in overlaps] for overlaps in predicted.values()]
axes[0].set(xlabel="β", ylabel="Winner overlap")
axes[1].set(xlabel="β", ylabel="Margin over the second")
axes[0].legend(fontsize="small")

for beta in DRAWN_BETAS:
    result = sweeps["Parallel"].results[BETAS.index(beta)]
    winners = winner_overlap(result.trajectories)
    run = winners[winners[:, -10:, 0].std(axis=1).argmax()]
    axes[2].plot(
        run[:, 0], color=f"C{4 + DRAWN_BETAS.index(beta)}", label=f"β = {beta}"
    )
axes[2].set(xlabel="Step", ylabel="Winner overlap of the cued layer", ylim=(-0.3, 1.05))
axes[2].set_title("The least steady parallel run")
axes[2].legend(ncols=4, loc="lower center", fontsize="small", columnspacing=1)

print("    β", *(f"{name:21}" for name in [*sweeps, *predicted]), "paper", sep="  ")
for beta, *cells in zip(BETAS, *columns, strict=True):
    print(f"{beta:5}", *(f"{c:21}" for c in cells), PAPER.get(beta, ""), sep="  ")
print(f"\nRecall of the cued archetype at β = {BETAS[-1]}")
for name, sweep in sweeps.items():
    print(f"{name:23}{sweep.successes[-1]}")
plt.show()
