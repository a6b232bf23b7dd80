"""
Storage capacity
================

How many patterns per spin can each rule store, and still recall nine cues in ten with
30% of the spins flipped in every layer? This is experiment 7 of the paper, with the
sensitivity table from its appendix. It takes a few minutes; ``SKLEARN_HETERO_QUICK=1``
shortens it.
"""

import os
from functools import cache, partial

import matplotlib.pyplot as plt
import numpy as np

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder
from sklearn_hetero.datasets import make_curves
from sklearn_hetero.experiments import (
    critical_load,
    finite_size_fit,
    pattern_completion,
    storage_capacity,
)
from sklearn_hetero.plotting import SuccessCurveDisplay

QUICK = os.environ.get("SKLEARN_HETERO_QUICK") == "1"
SIZES = [64, 96, 128] if QUICK else [64, 128, 256, 512, 1024]
N_SPINS = 128 if QUICK else 512  # The one of SIZES for the last two sections.
N_DRAWS = 1 if QUICK else 20  # Sets of patterns at each load.
N_CUES = 60 if QUICK else 10  # Runs on each set.
LOADS = {
    "hebbian": [0.01, 0.015, 0.02, 0.03, 0.045, *np.arange(0.06, 0.31, 0.025)],
    "pseudo_inverse": np.arange(0.24, 0.39, 0.02),
    "projection": np.arange(0.28, 0.49, 0.02),
    "dense": [0.6],
}
# The loads for each share of flips, under pseudo_inverse and under projection.
SENSITIVITY_LOADS = {
    0.2: (np.arange(0.28, 0.37, 0.02), np.arange(0.52, 0.61, 0.02)),
    0.3: (np.arange(0.28, 0.41, 0.02), np.arange(0.36, 0.49, 0.02)),
    0.4: (np.arange(0.16, 0.35, 0.02), np.arange(0.16, 0.35, 0.02)),
}
MAX_CURVE_LOAD = 0.6  # The largest load in the two tables above.
DENSE_LOAD = 50
N_JOBS = None if QUICK else -1
SEED = 0

PAPER = {64: 0.275, 128: 0.331, 256: 0.365, 512: 0.415, 1024: 0.456}
PAPER_SENSITIVITY = {
    0.2: {0.9: 0.42},
    0.3: {0.75: 0.44, 0.9: 0.38, 0.95: 0.34},
    0.4: {0.9: 0.30},
}

measure = partial(
    storage_capacity, n_draws=N_DRAWS, n_cues=N_CUES, random_state=SEED, n_jobs=N_JOBS
)
if QUICK:
    print("Quick mode: smaller layers and fewer draws than the paper's.\n")


@cache
def curve_archetypes(n_spins: int) -> np.ndarray:
    """Return the archetypes of many curves, in three layers side by side."""
    X, y = make_curves(n_classes=round(MAX_CURVE_LOAD * n_spins), random_state=SEED)
    encoder = SimHashEncoder(
        n_spins=n_spins, views=[slice(None)] * 3, random_state=SEED
    )
    codes = encoder.fit_transform(X.reshape(len(X), -1))
    memory = HeteroAssociativeMemory(views=3, readout="overlap").fit(codes, y)
    return np.hstack(memory.archetypes_)


# %%
# Capacity at each size, and the fit α(N) = α(∞) - c/√N.

results, fits = {}, {}
for rule, loads in LOADS.items():
    print(f"{rule:16}{'curves':22}{'random':22}paper, pseudo_inverse")
    for n in SIZES:
        for source, pool in [("curves", curve_archetypes(n)), ("random", None)]:
            results[rule, source, n] = measure(
                loads, n_spins=n, patterns=pool, rule=rule
            )
        a, b = (results[rule, source, n].capacity for source in ("curves", "random"))
        print(f"  N = {n:<10}{a!s:22}{b!s:22}{PAPER.get(n, '')}")
    for source in ("curves", "random"):
        capacities = [results[rule, source, n].capacity.value for n in SIZES]
        if np.isfinite(capacities).all():
            fit = finite_size_fit(SIZES, capacities)
            print(f"  Limit for {source}: {fit.limit}, R² = {fit.r_squared:.2f}")
            if fit.limit.value > 0:
                fits[rule, source] = fit
            else:
                print("  That limit is negative, so the 1/√N law does not hold here.")
print("Paper: limit 0.50, R² = 0.97; random patterns at N = 512, 0.418")

fig, axes = plt.subplots(2, 3, figsize=(13, 7.5), layout="constrained")
scaling, winner, condition = axes[1]
colors = plt.cm.viridis(np.linspace(0, 0.9, len(SIZES)))
for ax, rule in zip(axes[0], ["hebbian", "pseudo_inverse", "projection"], strict=True):
    for n, color in zip(SIZES, colors, strict=True):
        result = results[rule, "curves", n]
        SuccessCurveDisplay.from_result(result, ax=ax, color=color)
        if rule == "pseudo_inverse":
            winner.plot(result.loads, result.winner_overlaps, ".-", color=color)
            condition.semilogy(
                result.loads, result.condition_numbers, ".-", color=color
            )
    SuccessCurveDisplay.from_result(results[rule, "random", N_SPINS], ax=ax, fmt="k--")
    ax.axhline(0.9, color="0.7", linewidth=0.8)
    ax.set_title(rule)
labels = [*(f"Curves, N = {n}" for n in SIZES), f"Random, N = {N_SPINS}"]
fig.legend(axes[0, 0].containers, labels, loc="outside upper center", ncols=len(labels))
winner.set(xlabel="Load K/N", ylabel="Winner overlap", title="pseudo_inverse")
condition.set(xlabel="Load K/N", ylabel="Gram condition number")

sizes = np.array([*SIZES, np.inf])
for (rule, source), fit in fits.items():
    color = f"C{list(LOADS).index(rule)}"
    marker, line = ("o", "-") if source == "curves" else ("x", ":")
    values = [results[rule, source, n].capacity.value for n in SIZES]
    scaling.plot(
        sizes[:-1] ** -0.5, values, marker, color=color, label=f"{rule}, {source}"
    )
    scaling.plot(sizes**-0.5, fit.predict(sizes), line, color=color)
scaling.plot(np.array(list(PAPER)) ** -0.5, list(PAPER.values()), "k*", label="paper")
scaling.set(xlabel="1/√N", ylabel="Capacity", ylim=(0.1, 0.65))
scaling.legend(ncols=2, loc="upper right", fontsize="small", columnspacing=0.5)

# %%
# The appendix varies the flips and the success rate required, and counts a run as a
# success if it ends closer to the pattern than its cue was.

print(
    f"\nN = {N_SPINS}, curves\nflips  rate  {'pseudo_inverse':22}{'projection':22}paper"
)
for flip, grids in SENSITIVITY_LOADS.items():
    options = {"patterns": curve_archetypes(N_SPINS), "threshold": 1 - 2 * flip}
    pair = [
        measure(loads, n_spins=N_SPINS, flip=flip, rule=rule, **options)
        for rule, loads in zip(["pseudo_inverse", "projection"], grids, strict=True)
    ]
    for level, paper in PAPER_SENSITIVITY[flip].items():
        a, b = (critical_load(r.loads, r.successes, level=level) for r in pair)
        print(f"{flip:5.0%}  {level:.2f}  {a!s:22}{b!s:22}{paper:.2f}")

# %%
# The paper does not say how many layers get the cue. With one, far less can be stored.
# The dense and the kernel rule, which are not the paper's, store more patterns than
# there are spins.

print(f"\nN = {N_SPINS}, random patterns")
result = measure(np.arange(0.02, 0.21, 0.02), n_spins=N_SPINS, cued_views=0)
print(f"Capacity of pseudo_inverse with one layer cued: {result.capacity}")
for rule, load in [("projection", 0.4), ("dense", DENSE_LOAD), ("kernel", 4)]:
    result = measure([load], n_spins=N_SPINS, rule=rule, n_draws=2, n_cues=50)
    print(f"Recall of {rule} at load {load}: {result.successes[0]}")

# %%
# The kernel rule can do so from a single layer too, if that layer is held.

patterns = np.random.default_rng(SEED).choice([-1, 1], (4 * N_SPINS, 3 * N_SPINS))
memory = HeteroAssociativeMemory.from_patterns(patterns, views=3, rule="kernel")
for flip in (0.1, 0.2, 0.3):
    result = pattern_completion(memory, flip=flip, clamp=True, random_state=SEED)
    print(
        f"Recall of kernel at load 4, one layer with {flip:.0%} flips: {result.success}"
    )
plt.show()
