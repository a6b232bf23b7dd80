"""Stacked regression (Breiman, 1996), for whichever views a row has.

Each set of views has two predictions, which are called terms here: the kernel's and the
linear one. A row gets a sum of the terms that its views allow, with the non-negative
factors of least squared error on held-out rows. The terms' second moments are enough to
find those factors for any set of views.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from ..memory import view_sets

# Fitting one factor to noise explains about one row's worth of variance. So much is
# added to every term's own variance, which shrinks a term that few rows vouch for.
PRIOR_ROWS = 1.0


class Stacking(NamedTuple):
    """The second moments of held-out terms and of standardised targets."""

    moments: np.ndarray  # (n_targets, 2 n_sets + 1, 2 n_sets + 1); the target is last
    n_rows: np.ndarray  # (n_sets,): the held-out rows that had each set

    @classmethod
    def fit(cls, terms: np.ndarray, have: np.ndarray, targets: np.ndarray) -> Self:
        """Take terms of shape (n_rows, 2 n_sets, n_targets), and each row's sets."""
        known = np.column_stack([have, have, np.ones(len(have))])
        values = np.concatenate([terms, targets[:, None]], axis=1) * known[:, :, None]
        sums = np.einsum("ijt,ikt->tjk", values, values, optimize=True)
        # Correlations come from the rows that have both terms, and sizes from all that
        # have either, which keeps nearly equal terms nearly equal.
        shared = np.einsum("ijt,ik->tjk", values**2, known, optimize=True)
        correlations = sums / np.maximum(
            np.sqrt(shared * shared.swapaxes(1, 2)), 1e-300
        )
        sizes = np.sqrt((values**2).sum(axis=0).T / np.maximum(known.sum(axis=0), 1))
        moments = correlations * sizes[:, :, None] * sizes[:, None, :]
        return cls(moments, have.sum(axis=0))

    def factors(self, observed: np.ndarray) -> np.ndarray:
        """Return the factors, (2 n_sets, n_targets), for one set of views."""
        n_views, n_sets = len(observed), len(self.n_rows)
        factors = self._solve(sets_within(observed[None])[0])
        if n_views > 3 and 1 < observed.sum() < n_views:
            # The kernel of all views also answers for some of them. It gets their part
            # of the share that it has where all are there.
            share = self._solve(np.ones(n_sets, dtype=bool))[n_sets - 1].clip(max=1)
            factors *= 1 - share * observed.mean()
            factors[n_sets - 1] = share * observed.mean()
        return factors

    def explained(self, k: int) -> float:
        """Return the variance that the k-th set's two terms explain, beyond chance."""
        factors = self._solve(np.arange(len(self.n_rows)) == k)
        explained = np.einsum("jt,tj->t", factors, self.moments[:, -1, :-1]).mean()
        return max(float(explained) - 2 * PRIOR_ROWS / max(self.n_rows[k], 1), 0.0)

    def _solve(self, sets: np.ndarray) -> np.ndarray:
        factors = np.zeros((2 * len(sets), len(self.moments)))
        if not self.n_rows.any():  # No row could be held out, so average the kernels.
            factors[: len(sets)] = (sets / max(sets.sum(), 1))[:, None]
        terms = np.flatnonzero(np.tile(sets & (self.n_rows > 0), 2))
        penalties = np.diag(PRIOR_ROWS / np.tile(self.n_rows, 2)[terms])
        for target, moments in enumerate(self.moments if len(terms) else []):
            system = moments[np.ix_(terms, terms)]
            factors[terms, target] = _least_squares(
                system, penalties * moments[-1, -1], moments[terms, -1]
            )
        return factors


def sets_within(observed: np.ndarray) -> np.ndarray:
    """Tell, as (n_rows, n_sets), which of `view_sets` each row has whole."""
    sets = view_sets(observed.shape[1])
    return np.column_stack([observed[:, views].all(axis=1) for views in sets])


def _least_squares(
    system: np.ndarray, penalty: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """Minimise xᵀ (system + penalty) x - 2 xᵀ right, over x ≥ 0."""
    values = np.linalg.eigvalsh(system)
    # Moments of different rows need not fit together. Raising every eigenvalue by the
    # most negative one allows for an error of that size in all directions.
    system = system + penalty + (max(-values[0], 0) + 1e-9) * np.eye(len(values))
    root = np.linalg.cholesky(system)
    return nnls(root.T, np.linalg.solve(root, right), maxiter=30 * len(right))[0]
