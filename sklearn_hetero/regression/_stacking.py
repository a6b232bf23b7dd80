"""Stacked regression (Breiman, 1996), for whichever views a row has.

The predictions that are combined are called terms here. Each of `view_sets` has two,
the kernel's and the linear one, and each view has a third: its part in an additive fit
of all views. A row gets a sum of the terms that its views allow, with the non-negative
factors of least squared error on held-out rows. The terms' means and covariances are
enough to find those factors for any set of views.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from ..memory import view_sets

# Fitting one factor to noise explains about one row's worth of variance. So much is
# added to every term's own variance, which shrinks a term that few rows vouch for.
PRIOR_ROWS = 1.0
# Enough for a term that a fifth of the rows have. A scarcer one stays partly shrunk.
EM_STEPS = 20


class Stacking(NamedTuple):
    """The moments of held-out terms and, last of all, of a standardised target."""

    means: np.ndarray  # (n_targets, n_terms + 1)
    covariances: np.ndarray  # (n_targets, n_terms + 1, n_terms + 1)
    n_rows: np.ndarray  # (n_terms,): the held-out rows that had each term

    @classmethod
    def fit(cls, terms: np.ndarray, have: np.ndarray, targets: np.ndarray) -> Self:
        """Take terms of shape (n_rows, n_terms, n_targets), and each row's terms."""
        known = np.column_stack([have, np.ones(len(have), dtype=bool)])
        values = np.concatenate([terms, targets[:, None]], axis=1)
        moments = [_moments(one, known) for one in values.transpose(2, 0, 1)]
        means, covariances = map(np.array, zip(*moments, strict=True))
        return cls(means, covariances, have.sum(axis=0))

    def factors(self, patterns: np.ndarray) -> np.ndarray:
        """Return the factors on the centred terms, for each pattern of observed views.

        The result has shape (n_patterns, n_terms, n_targets).
        """
        factors = np.array(list(map(self._solve, terms_within(patterns))))
        n_views, n_observed = len(patterns.T), patterns.sum(axis=1, keepdims=True)
        if n_views > 3 and (some := (n_observed > 1) & (n_observed < n_views)).any():
            # The kernel of all views also answers for some of them. It gets their part
            # of the share that it has where all are there.
            joint = len(view_sets(n_views)) - 1
            share = self._solve(np.ones(len(self.n_rows), dtype=bool))[joint].clip(
                max=1
            )
            shares = share * some * n_observed / n_views
            factors *= 1 - shares[:, None]
            factors[:, joint] += shares
        return factors

    def explained(self, observed: np.ndarray) -> float:
        """Return the variance that some views explain, beyond what chance would."""
        terms = terms_within(observed[None])[0]
        explained = np.einsum(
            "jt,tj->", self._solve(terms), self.covariances[:, -1, :-1]
        )
        by_chance = 2 * PRIOR_ROWS / max(self.n_rows[terms].max(), 1)
        return max(explained / len(self.means) - by_chance, 0.0)

    def _solve(self, allowed: np.ndarray) -> np.ndarray:
        factors = np.zeros((len(allowed), len(self.means)))
        if not self.n_rows.any():  # No row could be held out, so average the terms.
            return factors + (allowed / max(allowed.sum(), 1))[:, None]
        terms = np.flatnonzero(allowed & (self.n_rows > 0))
        for target, covariance in enumerate(self.covariances if len(terms) else []):
            penalties = PRIOR_ROWS / self.n_rows[terms] * covariance[-1, -1] + 1e-9
            root = np.linalg.cholesky(
                covariance[np.ix_(terms, terms)] + np.diag(penalties)
            )
            right = np.linalg.solve(root, covariance[terms, -1])
            factors[terms, target] = nnls(root.T, right, maxiter=30 * len(terms))[0]
        return factors


def terms_within(observed: np.ndarray) -> np.ndarray:
    """Tell, as (n_rows, n_terms), which terms the observed views of each row allow."""
    sets = [observed[:, views].all(axis=1) for views in view_sets(observed.shape[1])]
    return np.column_stack([*sets, *sets, observed])


def _moments(values: np.ndarray, known: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the Gaussian mean and covariance of rows with gaps, by the EM algorithm.

    They describe all rows, even where a view was measured only in those of a high
    target. So having a view does not count as evidence.
    """
    counts = np.maximum(known.sum(axis=0), 1)
    mean = (values * known).sum(axis=0) / counts
    covariance = np.diag((((values - mean) * known) ** 2).sum(axis=0) / counts)
    patterns, which = np.unique(known, axis=0, return_inverse=True)
    gaps = [
        (np.flatnonzero(which.ravel() == number), np.flatnonzero(~pattern))
        for number, pattern in enumerate(patterns)
        if not pattern.all()
    ]
    for _ in range(EM_STEPS if gaps else min(len(values), 1)):
        ridge = np.diag(PRIOR_ROWS * covariance.diagonal() / counts + 1e-9)
        precision, rows = np.linalg.inv(covariance + ridge), (values - mean) * known
        pulls, scatter = rows @ precision, np.zeros_like(covariance)
        for some, lacking in gaps:
            uncertainty = np.linalg.inv(precision[np.ix_(lacking, lacking)])
            rows[np.ix_(some, lacking)] = -pulls[np.ix_(some, lacking)] @ uncertainty
            scatter[np.ix_(lacking, lacking)] += len(some) * uncertainty
        mean, rows = mean + rows.mean(axis=0), rows - rows.mean(axis=0)
        covariance = (rows.T @ rows + scatter) / len(rows)
    return mean, covariance
