"""The answer of a regressor as it is stored, in this version and in the one before."""

from typing import Any, Self

import numpy as np
from scipy.optimize import nnls
from sklearn.base import BaseEstimator

from .._utils.sampling import N_FOLDS, assign_folds
from ..memory import (
    Answer,
    BlockMemory,
    Case,
    CodedFold,
    HeldOut,
    HeldOutNumbers,
    KernelRegression,
    Stacking,
    Term,
    as_examples,
    observed_layers,
    stand_ins,
    take,
    view_sets,
)
from ._linear import LinearRegression, Standardiser


class StackedRegression(BaseEstimator):
    """Holds the `Stacking` of a kernel regression and a linear one."""

    def __init__(self, stacking: Stacking) -> None:
        self.stacking = stacking

    def to_lists(self) -> list[Any]:
        """Return the arrays of all parts, to be stored."""
        return self.stacking.to_lists()

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        """Return the answer of a regressor's stored state."""
        if len(state["_answer"]) == 3:
            stacking = _from_third_version(state["memory_"], *state["_answer"])
            stacking.release_rows()
            return cls(stacking)
        regressions = [KernelRegression, LinearRegression]
        return cls(Stacking.from_lists(state["_answer"], regressions, HeldOutNumbers))


def _from_third_version(
    memory: Any, kernel: list[Any], linear: list[Any], moments: list[Any]
) -> Stacking:
    """Keep the answers of the sets that it had fitted, and solve the others anew.

    It had a kernel term for each of `view_sets`, then a linear one for each, and then
    each view's part in an additive fit. It kept their held-out moments.
    """
    (weights, means), (*standardiser, slopes, intercepts) = kernel, linear
    layers, n_views = memory.views_, len(memory.views_)
    sets, n_targets = view_sets(n_views), means.shape[1]
    terms = [
        (0, s, [weights[k], means[k], np.ones(n_views)]) for k, s in enumerate(sets)
    ]
    terms += [
        (1, s, [slopes[k], intercepts[k]]) for k, s in enumerate(sets + sets[:n_views])
    ]
    offsets = (
        np.vstack([means, np.zeros((len(slopes), n_targets))]) - moments[0][:, :-1].T
    )
    answers: dict[Case, Answer] = {}
    for views in sets:
        allowed = np.array([set(own) <= set(views) for _, own, _ in terms])
        factors, variance = _stacked_regression(allowed, *moments[1:])
        used = [Term(*t, f) for t, f in zip(terms, factors, strict=True) if f.any()]
        none, bias = np.zeros((n_views, n_targets)), (factors * offsets).sum(axis=0)
        variances = np.vstack([variance, none])
        answers[views] = Answer(used, bias, none, none[0], variances, 0 * variances[:2])

    # It kept no targets. Its fitted values stand in, with noise like its errors.
    spins = np.hstack(memory.archetypes_)
    everything = KernelRegression(
        as_examples(vars(memory), spins[:, :0]), [], layers, 0, False
    )
    targets = means[-1] + np.concatenate(
        [
            everything.score(
                terms[len(sets) - 1][2], sets[-1], BlockMemory(memory).measure(part)
            )
            for part in np.array_split(spins if n_views > 3 else spins[:1], 8)
            if len(part)
        ]
    )
    noise = np.random.RandomState(0).normal(size=(len(spins), n_targets))
    examples = everything.examples._replace(targets=targets + np.sqrt(variance) * noise)
    numbers = assign_folds(examples.groups, N_FOLDS)
    tests = [np.flatnonzero(numbers == fold) for fold in np.unique(numbers)]
    trains = [take(examples, numbers != fold) for fold in np.unique(numbers)]
    folds = [
        CodedFold(a, a.bits, take(examples, b))
        for a, b in zip(trains, tests, strict=True)
    ]
    held = take(examples, np.concatenate(tests))
    outputs = [HeldOutNumbers(y[:, None], held.weights) for y in held.targets.T]
    evidence = np.zeros((n_views, len(spins), n_targets, 1), dtype=np.float32)
    no_rows = np.zeros(0), np.zeros(0), np.zeros(0), np.zeros((0, n_targets))
    return Stacking(
        [
            KernelRegression(examples, folds, layers, len(spins), may_use_fewer=False),
            LinearRegression(
                Standardiser(*standardiser), [np.zeros(0)] * n_views, *no_rows, []
            ),
        ],
        stand_ins(n_views, fits_any_set=True),
        HeldOut(outputs, observed_layers(held.bits, layers), evidence),
        answers,
        np.zeros((3, n_views, n_targets)),
    )


def _stacked_regression(
    allowed: np.ndarray, covariances: np.ndarray, n_rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors that it gave to some terms, and the variance left."""
    factors = np.zeros((len(allowed), len(covariances)))
    if not n_rows.any():  # No row could be held out, so it averaged the terms.
        return factors + (allowed / allowed.sum())[:, None], np.ones(len(covariances))
    terms = np.flatnonzero(allowed & (n_rows > 0))
    for target, covariance in enumerate(covariances if len(terms) else []):
        penalties = covariance[-1, -1] / n_rows[terms] + 1e-9
        root = np.linalg.cholesky(covariance[np.ix_(terms, terms)] + np.diag(penalties))
        right = np.linalg.solve(root, covariance[terms, -1])
        factors[terms, target] = nnls(root.T, right, maxiter=30 * len(terms))[0]
    weights = np.vstack([-factors, np.ones(len(covariances))])
    return factors, np.einsum("it,tij,jt->t", weights, covariances, weights).clip(0)
