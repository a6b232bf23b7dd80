"""Joining the linear and the recalled part, with weights from held-out rows.

For a row x that recalls the signal r, and the regression B from seen columns s to
missing ones m, the answer is

    B x_s + a (r_m - B r_s) + b (r_m - B x_s).

So a adds what the regression gets wrong on the archetypes nearby, and b leans towards
their plain mean. A *setting* is (log ridge, a, b). The best one depends on what is
missing, so a few kinds of pattern are tried, and any other gets a mixture of theirs.
"""

from dataclasses import dataclass, field
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._utils.linalg import principal_axes
from ._linear import (
    RIDGES,
    Factors,
    Gaussian,
    by_pattern,
    fill_gaps,
    regression,
    standardize,
)
from ._recall import Recall

# The setting for a table that is too small to hold any rows out.
UNTRIED = np.array([np.log(0.1), 0.5, 0.0])
# These bound the time of the search: the views that are tried one by one, and the
# hidden columns that are scored.
MAX_PROBED_VIEWS, MAX_TARGETS = 8, 256
# Fewer held-out rows than this would choose a setting by chance. They are counted as
# Kish's effective sample, since a few extreme rows can outweigh hundreds of others.
MIN_ROWS = 32


class Parts(NamedTuple):
    """What is learned from one set of rows, and is blended."""

    linear: Gaussian
    recall: Recall
    signals: np.ndarray
    rough: Factors | None  # a first guess at any hole, if the training rows have any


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
    linear: Gaussian,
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


def _view_of_columns(views: list[np.ndarray]) -> np.ndarray:
    in_turn = np.repeat(np.arange(len(views)), [len(view) for view in views])
    return in_turn[np.argsort(np.concatenate(views))]


class Tried(NamedTuple):
    """A setting of a `Blend`, and its mean squared error on held-out rows."""

    setting: np.ndarray
    error: float


@dataclass
class Probe:
    """One pattern of holes, and the errors that held-out rows have shown under it."""

    seen: np.ndarray
    targets: np.ndarray  # the hidden columns that are scored
    n_rows: float = 0.0
    squares: list[float] = field(default_factory=list)  # of each row's hidden cells
    # The sums of `_moments` over the folds.
    moments: np.ndarray = field(default_factory=lambda: np.zeros((len(RIDGES), 3, 3)))


class BlendSearch:
    """Hides columns of held-out rows, and adds up the errors of every setting."""

    def __init__(self, views: list[np.ndarray], rng: np.random.Generator) -> None:
        def probe(seen: np.ndarray) -> Probe:
            return Probe(seen, rng.permutation(np.flatnonzero(~seen))[:MAX_TARGETS])

        view_of, self.n_views = _view_of_columns(views), len(views)
        n_groups = min(self.n_views, MAX_PROBED_VIEWS) if self.n_views > 1 else 0
        quarter = rng.permutation(len(view_of)) % 4
        self.alone = [probe(view_of == view) for view in range(n_groups)]
        # Views take turns to join the groups, of which one at a time is hidden.
        self.without = [probe(view_of % n_groups != g) for g in range(n_groups)]
        self.cells = [probe(quarter != k) for k in range(min(len(view_of), 4))]
        self.probes = self.alone + self.without + self.cells

    def add(self, rows: np.ndarray, parts: Parts, sharpness: float) -> None:
        """Try rows that these parts have not seen."""
        (mean, scale, loadings), known = parts.linear, ~np.isnan(rows)
        for probe in self.probes:
            seen, targets = probe.seen, probe.targets
            these = rows[known[:, seen].any(axis=1) & known[:, targets].any(axis=1)]
            if not len(these):
                continue
            cues = np.where(seen, these, np.nan)
            whole = cues if parts.rough is None else fill_gaps(cues, parts.rough)
            blocks = parts.recall.blocks(len(cues))
            weights = [parts.recall.weights(cues[each], sharpness) for each in blocks]
            recalled = np.vstack(weights) @ parts.signals
            truth = standardize(these, mean, scale)[:, targets]
            both = standardize(np.stack([whole, recalled]), mean, scale)
            probe.n_rows += np.isfinite(truth).sum() / len(targets)
            probe.squares.extend(np.nansum(truth**2, axis=1))
            probe.moments += _moments(loadings, seen, targets, both, truth)

    def best(self) -> Blend:
        """Return the best settings."""
        alone = [self._choose([probe]) for probe in self.alone]
        without = [self._choose([probe]) for probe in self.without]
        cells = self._choose(self.cells)
        if self.n_views == 1:  # A row that has any cell has the view.
            alone = without = [cells]
        # A view that was not tried alone gets the median of those that were.
        usual = Tried(
            np.median([each.setting for each in alone], axis=0),
            float(np.median([each.error for each in alone])),
        )
        alone = alone + [usual] * (self.n_views - len(alone))
        return Blend(
            alone=np.array([each.setting for each in alone]),
            alone_errors=np.array([each.error for each in alone]),
            without=np.resize([each.setting for each in without], (self.n_views, 3)),
            cells=cells.setting,
        )

    def _choose(self, probes: list[Probe]) -> Tried:
        """Return the setting of least squared error under these probes together."""
        if not any(probe.n_rows for probe in self.probes):
            return Tried(UNTRIED, 1.0)
        squares = np.concatenate([probe.squares for probe in probes])
        n_effective = squares.sum() ** 2 / (squares @ squares) if squares.any() else 0
        # Where few rows decide, the other probes lend theirs.
        own = min(n_effective / MIN_ROWS, 1)
        moments = (1 - own) * _mean_moments(self.probes)
        if own:
            moments += own * _mean_moments(probes)
        a, b = np.meshgrid(np.linspace(0, 2, 41), np.linspace(0, 1, 41))
        terms = np.stack([np.ones(a.size), -a.ravel(), -b.ravel()])
        errors = (moments @ terms * terms).sum(axis=1)
        # Of settings that tie but for rounding, take the first.
        best = (errors <= errors.min() + 1e-9).argmax()
        i, j = np.unravel_index(best, errors.shape)
        return Tried(np.array([np.log(RIDGES[i]), a.flat[j], b.flat[j]]), errors[i, j])


def _mean_moments(probes: list[Probe]) -> np.ndarray:
    total = np.sum([probe.moments for probe in probes], axis=0)
    return total / sum(probe.n_rows for probe in probes)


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
