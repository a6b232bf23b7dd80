"""
What does a learned hash gain, and what does it cost?
=====================================================

The paper ends by asking whether its diagnostics survive when SimHash gives way to a
learned hash. Here three encoders feed the paper's memory, unchanged. The folds are
ten-minute stretches of the bundled night, and every row that is measured is held out.

Recall is the share of epochs whose two missing layers, completed from the third, both
end at an overlap above 0.7 with the archetype of the true stage.

The learned hash gains a few points of accuracy and much more in recall, because it
widens the separation gap severalfold. It costs no legibility: the archetypes overlap
as little as before, and more evenly. A linear hash that knows the labels widens the gap
too, but gains little from it here.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import StratifiedGroupKFold

from sklearn_hetero import (
    HeteroAssociativeMemory,
    LDASimHashEncoder,
    LearnedHashEncoder,
    SimHashEncoder,
)
from sklearn_hetero.datasets import load_sleep_spectra
from sklearn_hetero.metrics import basin_collapse_index, separation_gap
from sklearn_hetero.plotting import GramMatrixDisplay

ENCODERS = {
    "SimHash": SimHashEncoder(16, views=3, random_state=0),
    "LDA": LDASimHashEncoder(n_residual=2, views=3, random_state=0),
    "Learned": LearnedHashEncoder(64, n_epochs=30, views=3, random_state=0),
}
MEASURES = [
    "Accuracy from one view",
    "Recall",
    "Separation gap",
    "Basin collapse index",
]


def measure(memory: HeteroAssociativeMemory, spins: np.ndarray, y: np.ndarray) -> list:
    """Return the four measures, with each view as the cue in turn."""
    results = []
    for view, columns in enumerate(memory.views_):
        cues = np.full_like(spins, np.nan)
        cues[:, columns] = spins[:, columns]
        overlaps = memory.overlaps(memory.complete(cues))[np.arange(len(y)), :, y]
        recall = (np.delete(overlaps, view, axis=1) > 0.7).all(axis=1).mean()
        gap = separation_gap(spins[:, columns], y)
        index = basin_collapse_index(memory.archetypes_[view])
        results.append([memory.score(cues, y), recall, gap, index])
    return results


night = load_sleep_spectra()
X, y = night.data, night.target
figure = plt.figure(figsize=(10, 6), layout="constrained")
top, bottom = figure.subfigures(2, 1)
top.suptitle("Gram matrix of the Fpz-Cz archetypes, in the last fold")
means = []
for ax, (name, encoder) in zip(top.subplots(1, 3), ENCODERS.items(), strict=True):
    results = []
    for train, test in StratifiedGroupKFold(3).split(X, y, night.onset // 600):
        spins = encoder.fit(X[train], y[train]).transform(X)
        memory = HeteroAssociativeMemory(views=3).fit(spins[train], y[train])
        results += measure(memory, spins[test], y[test])
    means.append(np.mean(results, axis=0))
    print(f"{name:8}", *map("{}: {:.2f} ".format, MEASURES, means[-1]))
    GramMatrixDisplay.from_patterns(
        memory.archetypes_[0], display_labels=night.target_names, ax=ax, colorbar=False
    )
    ax.set_title(name)

axes = bottom.subplots(1, 4, sharey=True)
for ax, name, values in zip(axes, MEASURES, np.transpose(means), strict=True):
    ax.bar_label(ax.bar(list(ENCODERS), values, color=["C0", "C1", "C2"]), fmt="%.2f")
    ax.set(title=name, ylim=(0, 1))
plt.show()
