"""
Retrieval over load and temperature
===================================

Where does a stored pattern stay put? Each run starts in one of K random patterns, under
the Hebbian rule, with N spins a layer. One layer is the Hopfield network, whose region
of retrieval ends at the replica-symmetric boundary. More layers hold more patterns, and
three also bear twice the temperature. It takes two minutes;
``SKLEARN_HETERO_QUICK=1`` shortens it.
"""

import os

import matplotlib.pyplot as plt
import numpy as np

from sklearn_hetero import HeteroAssociativeMemory
from sklearn_hetero.experiments import pattern_completion, retrieval_boundary

QUICK = os.environ.get("SKLEARN_HETERO_QUICK") == "1"
N_SPINS = 300 if QUICK else 500
N_RUNS = 8 if QUICK else 16
N_STEPS = 40 if QUICK else 100
LOADS = np.arange(0.01, 0.44, 0.03 if QUICK else 0.025)
TEMPERATURES = np.arange(0.05, 2.2, 0.2 if QUICK else 0.1)
SIZES = [250, 500] if QUICK else [250, 500, 1000, 2000]  # For the capacity.
N_DRAWS = 1 if QUICK else 4  # Sets of patterns for each capacity.
COLD = 1e6
SEED = 0

PUBLISHED_CAPACITY = {1: 0.138, 2: 0.1998}
NAMES = {1: "One layer", 2: "Two layers", 3: "Three layers"}
rng = np.random.default_rng(SEED)


def store(n_stored: int, n_layers: int, n_spins: int) -> HeteroAssociativeMemory:
    """Store random patterns in the textbook network."""
    patterns = rng.choice(np.int8([-1, 1]), (n_stored, n_layers * n_spins))
    return HeteroAssociativeMemory.from_patterns(
        patterns, views=n_layers, rule="hebbian", self_coupling=False, n_steps=N_STEPS
    )


def final_overlaps(memory: HeteroAssociativeMemory, beta: float) -> np.ndarray:
    """Start every layer in a pattern, and return each run's last overlap with it."""
    result = pattern_completion(
        memory, cued_views=None, beta=beta, n_runs=N_RUNS, random_state=rng
    )
    return result.target_overlaps.mean(axis=(1, 2))


# %%
# The phase diagrams. The line is the boundary for one layer of infinite size, and is
# repeated beside the others for comparison.

fig, axes = plt.subplots(1, 3, figsize=(12, 4), sharey=True, layout="constrained")
line = np.linspace(0.001, 1, 60)
boundary = retrieval_boundary(1 / line)
for ax, (n_layers, name) in zip(axes, NAMES.items(), strict=True):
    memories = [store(round(load * N_SPINS), n_layers, N_SPINS) for load in LOADS]
    overlaps = [
        [final_overlaps(memory, 1 / temperature).mean() for memory in memories]
        for temperature in TEMPERATURES
    ]
    mesh = ax.pcolormesh(LOADS, TEMPERATURES, overlaps, vmin=0, vmax=1, cmap="Blues")
    style = "-" if n_layers == 1 else "--"
    ax.plot(boundary, line, style, color="C1", lw=2, label="Hopfield boundary")
    point = (PUBLISHED_CAPACITY[n_layers], 0) if n_layers < 3 else (0, 2)
    ax.plot(*point, "o", color="C3", clip_on=False, zorder=3, label="Published")
    ax.set(title=name, xlabel="Load K/N", xlim=(0, None), ylim=(0, None))
axes[0].set(ylabel="Temperature 1/β")
axes[0].legend()
fig.colorbar(mesh, ax=axes, label=f"Overlap after {N_STEPS} steps, N = {N_SPINS}")

# %%
# The capacity in the cold: the load at which half of the runs keep an overlap of 0.8.
# A finite network holds on a little longer than theory allows, so it falls with N.


def capacity(n_layers: int, n_spins: int) -> float:
    """Find that load by bisection, with fresh patterns at each step."""
    low, high = 0.1 * n_layers, 0.1 * n_layers + 0.2
    for _ in range(6):
        load = (low + high) / 2
        memory = store(round(load * n_spins), n_layers, n_spins)
        held = np.median(final_overlaps(memory, COLD)) > 0.8
        low, high = (load, high) if held else (low, load)
    return (low + high) / 2


print(f"{'Capacity at N':14}", *(f"{size:7}" for size in SIZES), "      ∞  published")
for n_layers, published in PUBLISHED_CAPACITY.items():
    found = [np.mean([capacity(n_layers, n) for _ in range(N_DRAWS)]) for n in SIZES]
    # A quick run has too few sizes and draws to extrapolate from.
    limit = np.nan if QUICK else np.polyfit(np.power(SIZES, -0.5), found, 1)[1]
    cells = (f"{value:7.3f}" for value in [*found, limit])
    print(f"{NAMES[n_layers]:14}", *cells, "", published)

# %%
# The critical β with a single pattern. Just below the critical temperature, T is a
# smooth function of m², so a parabola through a few points finds where m vanishes.


def critical_beta(n_layers: int, update: str) -> float:
    """Heat the network by steps of 5% until m is small, and extrapolate."""
    memory = store(1, n_layers, 20 * N_SPINS).set_params(update=update)
    start, temperature, points = np.hstack(memory.archetypes_), 0.6, []
    while not points or points[-1][0] > 0.5**2:
        runs = memory.set_params(beta=1 / temperature).simulate(start, random_state=rng)
        points.append((runs[:, N_STEPS // 4 :].mean() ** 2, temperature))
        temperature *= 1.05
    squares, temperatures = np.transpose(points[-6:])
    return 1 / np.polyfit(squares, temperatures, 2)[-1]


print(f"\n{'Critical β':14}  parallel  langevin  mean field")
for n_layers, name in NAMES.items():
    cells = (f"{critical_beta(n_layers, u):9.3f}" for u in ["parallel", "langevin"])
    print(f"{name:14}", *cells, f"{1 / max(n_layers - 1, 1):11.3f}")
plt.show()
