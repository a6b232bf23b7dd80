"""Joining the linear and the recalled part, with weights from held-out rows.

For a row x that recalls the signal r, and the regression B from seen columns s to
missing ones m, the answer is

    B x_s + a (r_m - B r_s) + b (r_m - B x_s).

So a adds what the regression gets wrong on the archetypes nearby, and b leans towards
their plain mean. A *setting* is (log ridge, a, b). The best one depends on what is
missing, so a few kinds of pattern are tried, and any other gets a mixture of theirs.
"""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._utils.linalg import principal_axes
from ._gaps import Factors, fill_gaps
from ._linear import Linear, by_pattern, regression
from ._moments import standardize

RIDGES = np.logspace(-6, 4, 21)
UNTRIED = np.array([np.log(0.1), 0.5, 0.0])
MAX_PROBED_VIEWS = 8
MAX_TARGETS = 256
MIN_ROWS = 32
# So few factors fill rows much faster. They replace all, if they do so no worse.
LOW_RANK = 32


class Blend(NamedTuple):
    """The settings for each kind of pattern."""

    alone: np.ndarray  # (n_views, 3): for a row that has only this view
    alone_errors: np.ndarray  # (n_views,): the share of variance that is then missed
    without: np.ndarray  # (n_views, 3): for a row that lacks only this view
    cells: np.ndarray  # (3,): for holes in a view that the row has

    def settings(self, shares: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the ridge and each view's (a, b), given its share of seen columns."""
        missing = shares == 0
        if not missing.any():
            return np.exp(self.cells[0]), np.tile(self.cells[1:], (len(shares), 1))
        best = np.where(missing, np.inf, self.alone_errors).argmin()
        fullness = np.log(max(shares.sum(), 1)) / np.log(max(len(shares) - 1, 2))
        mixed = (1 - fullness) * self.alone[best] + fullness * self.without
        weights = np.where(missing[:, None], mixed, self.cells)[:, 1:]
        return np.exp(mixed[missing, 0].mean()), weights


def blend_rows(
    rows: np.ndarray,
    recalled: np.ndarray,
    linear: Linear,
    blend: Blend,
    views: list[np.ndarray],
) -> np.ndarray:
    """Return the answer for each hole of the rows, and the mean in other cells."""
    mean, scale, loadings = linear
    both = standardize(np.stack([rows, recalled]), mean, scale)
    view_of = _view_of_columns(views)
    answer, widths = np.zeros(rows.shape), np.bincount(view_of)
    for seen, members in by_pattern(np.isnan(rows)):
        if not seen.any():
            continue
        ridge, weights = blend.settings(np.bincount(view_of, seen) / widths)
        a, b = weights[view_of[~seen]].T
        these = both[:, members]
        # Stacked products treat each row alone, so its batch does not matter.
        given = np.ascontiguousarray(these[:, :, None, seen])
        x, r = reduce(np.matmul, regression(loadings, seen, ridge), given)[:, :, 0]
        signal = these[1][:, ~seen]
        answer[np.ix_(members, ~seen)] = x + a * (signal - r) + b * (signal - x)
    return mean + scale * answer


class Trials:
    """Hides columns of held-out rows, and adds up the errors of every setting."""

    def __init__(self, views: list[np.ndarray], rng: np.random.Generator) -> None:
        view_of, self.n_views = _view_of_columns(views), len(views)
        self.n_groups = min(self.n_views, MAX_PROBED_VIEWS) if self.n_views > 1 else 0
        # Three kinds of pattern: one view alone, all but a group, all but some cells.
        self.patterns = [view_of == view for view in range(self.n_groups)]
        self.patterns += [view_of % self.n_groups != g for g in range(self.n_groups)]
        quarter = rng.permutation(len(view_of)) % 4
        self.patterns += [quarter != k for k in range(min(len(view_of), 4))]
        self.targets = [
            rng.permutation(np.flatnonzero(~seen))[:MAX_TARGETS]
            for seen in self.patterns
        ]
        # By rank, pattern and ridge: products of the error and the two corrections.
        self.moments = np.zeros((2, len(self.patterns), len(RIDGES), 3, 3))
        self.n_rows = np.zeros(len(self.patterns))

    def add(
        self,
        rows: np.ndarray,
        linear: Linear,
        recall: Callable[[np.ndarray], np.ndarray],
        rough: Factors | None,
    ) -> None:
        """Try rows that the model has not seen. `rough` fills their own holes."""
        mean, scale, loadings = linear
        for i, (seen, targets) in enumerate(
            zip(self.patterns, self.targets, strict=True)
        ):
            known = ~np.isnan(rows)
            these = rows[known[:, seen].any(axis=1) & known[:, targets].any(axis=1)]
            if not len(these):
                continue
            cues = np.where(seen, these, np.nan)
            whole = cues if rough is None else fill_gaps(cues, rough)
            truth = standardize(these, mean, scale)[:, targets]
            both = standardize(np.stack([whole, recall(cues)]), mean, scale)
            self.n_rows[i] += np.isfinite(truth).sum() / len(targets)
            moments = _moments(loadings, seen, targets, both, truth)
            self.moments[0, i] += moments
            if loadings.shape[1] > 2 * LOW_RANK:
                moments = _moments(loadings[:, :LOW_RANK], seen, targets, both, truth)
            self.moments[1, i] += moments

    def best(self) -> tuple[Blend, int | None]:
        """Return the best settings, and the rank to cut the loadings to, if any."""
        n, tables = self.n_groups, []
        counts = np.append(self.n_rows[: 2 * n], self.n_rows[2 * n :].sum())
        for moments in self.moments:
            kinds = np.array([*moments[: 2 * n], moments[2 * n :].sum(axis=0)])
            # Where few rows could be tried, the other patterns lend theirs.
            lent = np.maximum(MIN_ROWS - counts, 0) * (counts.sum() > 0)
            kinds += np.multiply.outer(lent, kinds.sum(axis=0) / max(counts.sum(), 1))
            tables.append(np.array(list(map(_best_setting, kinds, counts + lent))))
        is_low = tables[1][:, 3].mean() < tables[0][:, 3].mean()
        table = tables[int(is_low)]
        alone, without = np.zeros((2, self.n_views, 4))
        if n:
            alone[:n], alone[n:] = table[:n], np.median(table[:n], axis=0)
            without = table[n + np.arange(self.n_views) % n]
        blend = Blend(alone[:, :3], alone[:, 3], without[:, :3], table[-1, :3])
        return blend, LOW_RANK if is_low else None


def _view_of_columns(views: list[np.ndarray]) -> np.ndarray:
    in_turn = np.repeat(np.arange(len(views)), [len(view) for view in views])
    return in_turn[np.argsort(np.concatenate(views))]


def _moments(
    loadings: np.ndarray,
    seen: np.ndarray,
    targets: np.ndarray,
    both: np.ndarray,
    truth: np.ndarray,
) -> np.ndarray:
    """Return the sums of products of (error, a's term, b's term), for each ridge."""
    given = loadings[seen]
    variances, axes = principal_axes(given, loadings.shape[1])
    variances = variances * max(len(given) - 1, 1)
    scores, outputs = both[:, :, seen] @ (given @ axes), (loadings[targets] @ axes).T
    known, signal = np.isfinite(truth), both[1][:, targets]
    moments, truth = np.empty((len(RIDGES), 3, 3)), np.nan_to_num(truth)
    terms = np.empty((3, *truth.shape))
    for i, ridge in enumerate(RIDGES):
        x, r = scores @ (outputs / (variances + ridge)[:, None])
        terms[0], terms[1], terms[2] = truth - x, signal - r, signal - x
        terms *= known
        moments[i] = terms.reshape(3, -1) @ terms.reshape(3, -1).T
    return moments / len(targets)


def _best_setting(moments: np.ndarray, n_rows: float) -> np.ndarray:
    """Return the setting of least squared error, followed by that error's mean."""
    if not n_rows:
        return np.append(UNTRIED, 1.0)
    a, b = np.meshgrid(np.linspace(0, 2, 41), np.linspace(0, 1, 41))
    terms = np.stack([np.ones(a.size), -a.ravel(), -b.ravel()])
    errors = (moments @ terms * terms).sum(axis=1) / n_rows
    # Of settings that tie but for rounding, take the first.
    best = (errors <= errors.min() + 1e-9).argmax()
    i, j = np.unravel_index(best, errors.shape)
    return np.array([np.log(RIDGES[i]), a.flat[j], b.flat[j], errors[i, j]])
