"""
Cross-talk and spectral sharpening
==================================

How much do archetypes overlap, and does sharpening remove that? It makes each pattern
orthogonal to the other *original* patterns, which is what retrieval needs, but not to
the other sharpened ones. Taking signs undoes it. This is experiment 2 of the paper.
"""

import matplotlib.pyplot as plt
import numpy as np

from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder
from sklearn_hetero.datasets import make_curves
from sklearn_hetero.metrics import (
    basin_collapse_index,
    gram_matrix,
    is_diagonally_dominant,
    spectral_sharpening,
)
from sklearn_hetero.plotting import GramMatrixDisplay

N_CLASSES = [3, 5, 8, 12, 16, 20, 24, 28, 32]
N_SPINS = 512
GAMMA = 1e-3
N_DRAWS = 10  # Data sets and hyperplanes, for the table.
SEED = 0

PAPER = {
    "Raw": "-0.310, 0.320",
    "Sharpened, re-binarised": "-0.310, 0.320",
    "Sharpened": "0.001, 0.001",
    "Sharpened against raw": "",
}


def archetypes(n_classes: int, seed: int) -> np.ndarray:
    """Return the majority vote of each curve's codes."""
    X, y = make_curves(n_classes=n_classes, random_state=seed)
    encoder = SimHashEncoder(n_spins=N_SPINS, random_state=seed)
    codes = encoder.fit_transform(X.reshape(len(X), -1))
    return HeteroAssociativeMemory().fit(codes, y).archetypes_[0]


def comparisons(raw: np.ndarray) -> dict[str, tuple[np.ndarray, ...]]:
    """Return the patterns of each Gram matrix in the table."""
    sharp = spectral_sharpening(raw, gamma=GAMMA)
    patterns = [(raw,), (sharp > 0,), (sharp,), (sharp, raw)]
    return dict(zip(PAPER, patterns, strict=True))


def bits_changed(raw: np.ndarray) -> int:
    """Count the spins that sharpening and taking signs flips."""
    return np.count_nonzero(spectral_sharpening(raw, gamma=GAMMA) * raw <= 0)


# %%
# The three curves.

draws = [archetypes(3, SEED + draw) for draw in range(N_DRAWS)]
print(f"Mean ± s.d. over {N_DRAWS} draws   off-diagonal      collapse index   paper")
for name, paper in PAPER.items():
    grams = np.array([gram_matrix(*comparisons(raw)[name]) for raw in draws])
    mean = grams[:, ~np.eye(3, dtype=bool)].mean(axis=1)
    index = np.array([basin_collapse_index(*comparisons(raw)[name]) for raw in draws])
    print(f"{name:27} {mean.mean():7.4f} ± {mean.std():.4f}", end="  ")
    print(f"{index.mean():.4f} ± {index.std():.4f}  {paper}")
n_dominant = sum(is_diagonally_dominant(raw, gamma=GAMMA) for raw in draws)
print(f"Diagonally dominant in {n_dominant} of {N_DRAWS} draws")
print(f"Bits changed by re-binarising: {sum(map(bits_changed, draws))} (paper: 0)")

fig, axes = plt.subplots(1, 4, figsize=(12, 3), layout="constrained")
for ax, (name, patterns) in zip(axes, comparisons(draws[0]).items(), strict=True):
    GramMatrixDisplay.from_patterns(*patterns, ax=ax, colorbar=ax is axes[-1])
    ax.set_title(name)

# %%
# More curves. The paper finds that sharpening lowers the index a hundredfold.

indices = []
print("\n K     raw  re-binarised  sharpened  against raw  dominant  bits changed")
for n_classes in N_CLASSES:
    raw = archetypes(n_classes, SEED)
    indices.append([basin_collapse_index(*p) for p in comparisons(raw).values()])
    print(
        "{:2} {:7.3f} {:13.3f} {:10.3f} {:12.5f}".format(n_classes, *indices[-1]),
        end="",
    )
    print(f"{is_diagonally_dominant(raw, gamma=GAMMA)!s:>10} {bits_changed(raw):13}")

fig, ax = plt.subplots(layout="constrained")
for name, curve, style in zip(
    PAPER, np.transpose(indices), ["o-", "x:", "s-", "^-"], strict=True
):
    ax.semilogy(N_CLASSES, curve, style, label=name)
ax.set(xlabel="Stored patterns K", ylabel="Basin collapse index")
ax.legend()
plt.show()
