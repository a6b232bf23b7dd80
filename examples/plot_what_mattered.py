"""
Which assay, and which gene, mattered?
======================================

A simulated study has a table for each view: clinical records with text, a blood panel
with gaps, and gene expression that only some patients have. We join the tables, score
a classifier on hospitals that it has not seen, and ask it what mattered.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.model_selection import GroupKFold, cross_validate

from sklearn_hetero import HeteroClassifier
from sklearn_hetero.preprocessing import stack_views

# %%
# Smoking, a raised CRP and two of 300 genes go with the disease. Everything else is
# noise, including the whole table of imaging features.

rng = np.random.default_rng(0)
patients = pd.Index([f"p{number}" for number in range(480)])
ill = pd.Series(rng.random(480) < 0.5, patients)
hospital = pd.Series(rng.choice(list("ABCDEF"), 480), patients)


def noise(columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rng.normal(size=(480, len(columns))), patients, columns)


clinic = 10 * noise(["age", "weight"]) + [60, 75]
clinic["sex"] = rng.choice(["female", "male"], 480)
clinic["smoker"] = np.where(rng.random(480) < 0.25 + 0.45 * ill, "yes", "no")
blood = noise(["CRP", "albumin", "sodium", "glucose"])
blood["CRP"] += 1.2 * ill
blood = blood.mask(rng.random(blood.shape) < 0.15)
rna = noise([f"gene {number}" for number in range(300)])
rna[["gene 17", "gene 230"]] += 1.3 * ill.to_numpy()[:, None]
rna = rna.sample(frac=0.7, random_state=0)
imaging = noise([f"texture {number}" for number in range(40)])

tables = {"clinic": clinic, "blood": blood, "rna": rna, "imaging": imaging}
X, views = stack_views(tables)
y, groups = ill.loc[X.index], hospital.loc[X.index]

# %%
# With metadata routing, the hospitals reach both the splitter and the classifier's own
# cross-validation.

with config_context(enable_metadata_routing=True):
    model = HeteroClassifier(views=views, random_state=0).set_fit_request(groups=True)
    results = cross_validate(
        model, X, y, cv=GroupKFold(3), params={"groups": groups}, return_estimator=True
    )
print("Accuracy in unseen hospitals:", results["test_score"].round(2))

# %%
# The bars are the means of the three fitted models, and the dots are the models.

models = results["estimator"]
by_view = pd.DataFrame([m.view_importances_ for m in models], columns=list(tables))
by_column = pd.DataFrame([m.feature_importances_ for m in models], columns=X.columns)
panels = {"Views": by_view, "The eight best of 348 columns": by_column}

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
for ax, (title, table) in zip(axes, panels.items(), strict=True):
    best = table.mean().nlargest(8)[::-1]
    ax.barh(best.index, best, color="lightsteelblue")
    ax.plot(table[best.index].T, best.index, "k.")
    ax.set(title=title, xlabel="Importance")
plt.show()
