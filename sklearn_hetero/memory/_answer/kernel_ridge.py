"""Kernel ridge regression of classes or numbers, for any set of views.

This is the kernel rule, with one more layer that holds the targets Y. With m the
overlaps and G the Gram matrix, both averaged over a set of views, it recalls

    Ȳ + k(m)ᵀ (k(G) + λI)⁻¹ (Y - Ȳ).

Where the archetypes are fewer than the rows, all rows still enter the least squares
(Nyström's method). With K their kernels against the archetypes, it then recalls

    Ȳ + k(m)ᵀ (KᵀK + λ k(G))⁻¹ Kᵀ (Y - Ȳ),

which is the same if every row is an archetype. Held-out rows choose λ for each set, and
how many of the archetypes it needs.
"""

import os  # DEBUG
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from ..._utils.blocks import row_blocks, run_tasks
from ..._utils.exact import product, round_matrix
from ..._utils.linalg import SHARPNESS, kernel, log_ratio, solve
from ..._utils.sampling import evenly_spaced
from ..._utils.views import as_indexer
from .._archetypes import group_sums
from .._rows import (
    PackedRows,
    choose_rows,
    merge,
    observed_layers,
    pack_layers,
    sample,
    take,
    unpack,
)
from .cases import (
    MAX_VIEWS,
    MAX_VIEWS_TO_LOSE_ONE,
    Case,
    can_stand_for,
    draw_masks,
    views_of,
)
from .cues import Block

FLOOR = 0.03
RIDGES = 4.0 ** np.arange(-5, 6)
# A solve takes rows × archetypes², and these limits hold it to some ten seconds.
MAX_ARCHETYPES, MAX_ROWS, MAX_WORK = 4800, 50_000, 6e11
# The archetypes are doubled from about the first number while that lowers the held-out
# error by this share. A doubling beyond the second is judged by the one before it.
FEWEST_TRIED, MOST_TRIED, WORTHWHILE = 500, 2400, 0.01
# With many views `fit` solves dozens of sets, and gives each this many archetypes.
ARCHETYPES_WITH_MANY_VIEWS = 1200
# A stand-in sees a small table several times, with other views dropped each time.
STAND_IN_ROWS = 4000
# The kernels and the spins of a chunk of rows are each about 32 MB at most.
CHUNK_CELLS = 8_000_000
# KᵀK is summed in float32. One of these shares of its diagonal outweighs the rounding.
JITTERS = (1e-5, 1e-3, 0.1)


class Examples(NamedTuple):
    """Rows of spins with their targets. The first three are those of `PackedRows`."""

    bits: np.ndarray
    groups: np.ndarray
    weights: np.ndarray
    targets: np.ndarray  # (n_rows, n_targets): real numbers, or one flag for each class

    @classmethod
    def distinct(cls, rows: PackedRows, targets: np.ndarray) -> Self:
        """Merge equal rows as a memory does, and keep those that have a view."""
        merged, where = merge(rows)
        means = group_sums(targets, where, rows.weights)[1] / merged.weights[:, None]
        examples = cls(*merged, means.astype(targets.dtype))
        return take(examples, np.flatnonzero(merged.bits.any(axis=1)))

    @property
    def rows(self) -> PackedRows:
        return PackedRows(self.bits, self.groups, self.weights)


class Fold(NamedTuple):
    """One fold of a cross-validation, in the codes of an encoder fitted to `train`."""

    train: Examples
    archetypes: np.ndarray  # packed
    test: Examples


class Choice(NamedTuple):
    """What held-out rows chose for a case."""

    n_archetypes: int
    ridge: float
    shares: np.ndarray  # of each view in the mean overlap, up to a factor
    n_rows: float = 0  # that the ridge was chosen for
    scores: np.ndarray = np.zeros(0)  # of the held-out rows, (n_rows, n_targets)
    errors: np.ndarray = np.zeros(0)
    explained: float = 0  # the share of the held-out rows' variance


@dataclass(eq=False)
class KernelRegression:
    """Keeps the codes of the training rows, and solves any case on request."""

    examples: Examples
    folds: list[Fold]
    layers: list[np.ndarray]  # the columns of each view's spins
    n_archetypes: int  # the most that a case may use
    may_use_fewer: bool
    shares: np.ndarray = field(default_factory=lambda: np.zeros(0))
    ridge: float = 0.25  # at which a search starts
    _choices: dict[Case, Choice] = field(default_factory=dict)

    @classmethod
    def choosing_rows(
        cls,
        examples: Examples,
        folds: list[tuple[Examples, Examples]],
        layers: list[np.ndarray],
        n_jobs: int | None,
    ) -> tuple[Self, PackedRows]:
        """Return a regression, and as many rows to store as held-out error calls for."""
        examples = sample(examples, MAX_ROWS)
        n_rows = len(examples.bits)
        most = min(n_rows, MAX_ARCHETYPES, int(np.sqrt(MAX_WORK / n_rows)))

        def choose(rows: Examples, size: int) -> np.ndarray:
            if size >= len(rows.bits):
                return np.arange(len(rows.bits))
            need = _surprise(rows, layers) if most < n_rows else None
            return choose_rows(rows.rows, size, layers, need)

        chosen = [Fold(a, a.bits[choose(a, most)], b) for a, b in folds]
        self = cls(examples, chosen, layers, most, may_use_fewer=True)
        singles = [partial(self._choose, (view,)) for view in range(len(layers))]
        explained = np.array(
            [c.explained for c in run_tasks(singles, n_jobs=n_jobs)]
        ).clip(0)
        if explained.any() and not os.environ.get("NW"):
            self.shares = np.sqrt(explained / explained.max() + FLOOR)
        self.n_archetypes, self.ridge, *_ = self._choose(tuple(range(len(layers))))
        return self, take(examples.rows, choose(examples, self.n_archetypes))

    @classmethod
    def on_archetypes(
        cls,
        examples: Examples,
        folds: list[Fold],
        layers: list[np.ndarray],
        n_stored: int,
    ) -> Self:
        """Return a regression on archetypes that have been chosen already."""
        most = min(n_stored, MAX_ARCHETYPES)
        return cls(sample(examples, MAX_ROWS), folds, layers, most, may_use_fewer=False)

    @property
    def first_sets(self) -> list[tuple[int, ...]]:
        """The sets of several views that are worth solving before they are met."""
        n_views = len(self.layers)
        sizes = {n_views}
        is_small = n_views == 3 and len(self.examples.bits) < 2 * FEWEST_TRIED
        if is_small or MAX_VIEWS < n_views <= MAX_VIEWS_TO_LOSE_ONE:
            sizes.add(n_views - 1)
        return [s for k in sorted(sizes) for s in combinations(range(n_views), k)]

    def hold_out(self, case: Case, masks: np.ndarray) -> np.ndarray:
        """Return the scores of the held-out rows, from the views in `masks`."""
        if not len(masks):  # The folds then choose the ridge, and nothing else.
            return np.zeros((0, self.examples.targets.shape[1]))
        return self._choose(case, masks).scores

    def fit(
        self, case: Case, archetypes: list[np.ndarray], n_jobs: int
    ) -> list[np.ndarray]:
        """Return the weights of the archetypes that a case uses, and Ȳ."""
        choice = self._choose(case)
        del self._choices[case]
        basis = evenly_spaced(len(archetypes[0]), choice.n_archetypes)
        bits = pack_layers([patterns[basis] for patterns in archetypes], self.layers)
        problem = _Problem(
            self.examples, bits, self.layers, case, choice.shares, n_jobs
        )
        # Further rows partly repeat what those of a fold say.
        growth = np.sqrt(problem.n_rows / choice.n_rows) if choice.n_rows else 1
        weights = problem.solve(choice.ridge * growth)
        return [round_matrix(weights.T.copy()), problem.mean, choice.shares]

    def score(self, arrays: list[np.ndarray], case: Case, block: Block) -> np.ndarray:
        """Return the scores of a block's rows, (n_rows, n_targets)."""
        (weights, mean, shares), cues = arrays, block.cues
        views, n_stored = views_of(case, len(self.layers)), len(cues.overlaps[0])
        used = as_indexer(evenly_spaced(n_stored, weights.shape[1]))
        # An overlap over some of a view's spins estimates that over all of them.
        known = cues.shares[:, views].T
        factors = shares[views, None] * (known > 0)
        factors /= sum(factors) * np.where(known > 0, known, 1) / SHARPNESS
        deviations = np.empty((len(cues.shares), len(mean)))
        for rows in row_blocks(
            len(deviations), 64 * weights.shape[1]
        ):  # to stay in cache
            total = np.full((rows.stop - rows.start, weights.shape[1]), -SHARPNESS)
            for view, factor in zip(views, factors[:, rows, None], strict=True):
                total += cues.overlaps[view].T[rows, used] * factor
            deviations[rows] = product(weights, np.exp(total, out=total).T).T
        return self._link(deviations, mean)

    def _link(self, deviations: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """A class scores log(p / π), and a number its distance from the mean."""
        are_classes = self.examples.targets.dtype == bool
        return log_ratio(deviations, mean) if are_classes else deviations

    def _choose(self, case: Case, masks: np.ndarray | None = None) -> Choice:
        if case in self._choices:
            return self._choices[case]
        n_views, most = len(self.layers), self.n_archetypes
        if masks is None:
            n_rows = sum(len(fold.test.bits) for fold in self.folds)
            masks = draw_masks(case, n_rows, n_views)
        if n_views > MAX_VIEWS and case != tuple(range(n_views)):
            most = min(most, ARCHETYPES_WITH_MANY_VIEWS)
        sizes = [most >> k for k in (3, 2, 1) if most >> k >= FEWEST_TRIED]
        sizes = [*sizes, most] if self.may_use_fewer and self.folds else [most]

        # The first fold alone decides the shares and the size.
        some = self.folds[:1] if len(sizes) > 1 else self.folds
        attempt = partial(self._cross_validate, case, masks, some)
        best = attempt(Choice(sizes[0], self.ridge, np.ones(n_views)))
        own = (
            self.shares[list(views_of(case, n_views))]
            if len(self.shares)
            else np.ones(1)
        )
        if own.max() > 1.2 * own.min():
            other = attempt(best._replace(shares=self.shares))
            if os.environ.get("V"):
                print(
                    "   shares",
                    self.shares.round(2),
                    other.errors.sum() / best.errors.sum(),
                )  # DEBUG
            best = min(best, other, key=lambda choice: choice.errors.sum())
        gain = 1.0
        for size in sizes[1:]:
            if min(size, len(self.folds[0].archetypes)) > MOST_TRIED:
                # A doubling brings about half of what the one before it did.
                if gain / 2 > WORTHWHILE:
                    best = best._replace(n_archetypes=size)
                break
            more = attempt(best._replace(n_archetypes=size))
            gains = (best.errors - more.errors) / (best.errors.mean() + 1e-12)
            gain = gains.mean()
            if os.environ.get("V"):
                print(
                    "   ",
                    case,
                    size,
                    more.ridge,
                    round(gain, 4),
                    round(gains.std() / np.sqrt(len(gains)), 4),
                )  # DEBUG
            # In doubt, accuracy comes before speed.
            if gain + gains.std() / np.sqrt(len(gains)) / 2 <= WORTHWHILE:
                break
            best = more
        if len(some) < len(self.folds):
            best = self._cross_validate(case, masks, self.folds, best)
        return self._choices.setdefault(case, best)

    def _cross_validate(
        self, case: Case, masks: np.ndarray, folds: list[Fold], start: Choice
    ) -> Choice:
        """Walk from the ridge of `start` to that of least held-out squared error."""
        if not folds:
            return start._replace(scores=np.zeros((0, self.examples.targets.shape[1])))
        size = start.n_archetypes
        problems, kernels, residuals, counts = [], [], [], []
        for train, archetypes, test in folds:
            is_large = min(size, len(archetypes)) > MOST_TRIED
            basis = archetypes[evenly_spaced(len(archetypes), size >> is_large)]
            problems.append(
                problem := _Problem(train, basis, self.layers, case, start.shares)
            )
            own, masks = np.split(masks, [len(test.bits)])
            own = own & observed_layers(test.bits, self.layers)
            kernels.append(problem.kernels(test.bits, own))
            residuals.append(test.targets - problem.mean)
            counts.append(test.weights * can_stand_for(case, own))

        total = (
            sum(n @ (r**2).sum(axis=1) for n, r in zip(counts, residuals, strict=True))
            + 1e-12
        )

        def attempt(ridge: float) -> Choice:
            scores, errors = [], []
            for problem, K, residual in zip(problems, kernels, residuals, strict=True):
                deviations = K @ problem.solve(ridge).astype(np.float32)
                scores.append(self._link(deviations, problem.mean))
                errors.append(((deviations - residual) ** 2).sum(axis=1))
            n_rows = float(np.mean([problem.n_rows for problem in problems]))
            weighted = np.concatenate(errors) * np.concatenate(counts)
            return Choice(
                size,
                ridge,
                start.shares,
                n_rows,
                np.concatenate(scores),
                weighted,
                1 - weighted.sum() / total,
            )

        return _descend(attempt, start.ridge)

    def forget_rows(self) -> None:
        self.examples, self.folds = take(self.examples, np.arange(0)), []

    def to_lists(self) -> list[Any]:
        folds = [[list(train), bits, list(test)] for train, bits, test in self.folds]
        return [
            list(self.examples),
            folds,
            self.layers,
            self.n_archetypes,
            self.may_use_fewer,
            self.shares,
            self.ridge,
        ]

    @classmethod
    def from_lists(cls, state: list[Any]) -> Self:
        """Undo `to_lists`."""
        examples, folds, *rest = state
        folds = [Fold(Examples(*a), bits, Examples(*b)) for a, bits, b in folds]
        return cls(Examples(*examples), folds, *rest)


def _descend(attempt: Callable[[float], Choice], start: float) -> Choice:
    """Try the ridges below `start`, or else those above, while the error falls."""
    best = attempt(start)
    for ridges in RIDGES[RIDGES < start][::-1], RIDGES[RIDGES > start]:
        for ridge in ridges:
            other = attempt(float(ridge))
            # A gain of under a thousandth is not worth another solve.
            if other.errors.sum() >= best.errors.sum() * (1 - 1e-3):
                break
            best = other
        if best.ridge != start:
            break
    return best


class _Problem:
    """The least squares of one case, ready to be solved at any ridge."""

    def __init__(
        self,
        examples: Examples,
        basis: np.ndarray,
        layers: list[np.ndarray],
        case: Case,
        shares: np.ndarray,
        n_jobs: int = 1,
    ) -> None:
        self.shares = shares
        self.layers, self.views = layers, views_of(case, len(layers))
        rows = np.arange(len(examples.bits))
        if isinstance(case, range):
            rows = np.tile(rows, max(STAND_IN_ROWS // len(rows), 1))
        masks = draw_masks(case, len(rows), len(layers))
        masks &= observed_layers(examples.bits, layers)[rows]
        weights = examples.weights[rows] * len(examples.bits) / len(rows)
        kept = can_stand_for(case, masks)
        rows, masks, weights = rows[kept], masks[kept], weights[kept]
        self.n_rows, self.size = float(weights.sum()), len(basis)
        self.mean = weights @ examples.targets[rows] / (self.n_rows or 1)
        targets = examples.targets[rows] - self.mean

        # An archetype may have spins where its row had none.
        self.is_exact = len(basis) == len(examples.bits) and masks[:, self.views].all()
        self.is_exact &= not isinstance(case, range)
        self.is_exact = self.is_exact and not (examples.bits & ~basis).any()
        self.used = rows if self.is_exact else np.arange(len(basis))
        everything = np.ones((len(self.used), len(layers)), dtype=bool)
        self.basis = self._unit_rows(basis[self.used], everything)
        self.gram = kernel(self.basis @ self.basis.T)
        if self.is_exact:
            self.weights, self.moments = weights, targets
        else:
            self.centre = self.gram.mean(axis=0)
            # Always in two halves, so that the sums do not depend on the threads.
            tasks = [
                partial(
                    self._sums,
                    examples.bits[rows[half]],
                    masks[half],
                    weights[half],
                    targets[half],
                )
                for half in (slice(0, None, 2), slice(1, None, 2))
            ]
            (self.scatter, sums), (scatter, more) = run_tasks(tasks, n_jobs=n_jobs)
            self.scatter += scatter
            self.total, self.moments = np.hsplit(sums + more, [1])

    def _unit_rows(self, bits: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Scale spins so that a product with the basis is a mean overlap."""
        layers = [self.layers[view] for view in self.views]
        own = self.shares[list(self.views)]
        shares = masks[:, self.views] * np.sqrt(
            own * own.sum() / list(map(len, layers))
        )
        shares /= np.maximum(masks[:, self.views] @ own, own.min())[:, None]
        result = np.empty((len(bits), sum(map(len, layers))), dtype=np.float32)
        parts = np.hsplit(result, np.cumsum(list(map(len, layers)))[:-1])
        for part, columns, share in zip(parts, layers, shares.T, strict=True):
            np.multiply(unpack(bits, columns), share[:, None], out=part, dtype="f")
        return result

    def kernels(self, bits: np.ndarray, masks: np.ndarray) -> np.ndarray:
        """Return k of each row's mean overlaps with the basis, over its own views."""
        result = np.zeros((len(bits), self.size), dtype=np.float32)
        used = slice(None) if len(self.used) == self.size else self.used
        result[:, used] = kernel(self._unit_rows(bits, masks) @ self.basis.T)
        return result

    def _sums(
        self,
        bits: np.ndarray,
        masks: np.ndarray,
        weights: np.ndarray,
        targets: np.ndarray,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return KᵀWK and KᵀW(1, Y), about a centre that keeps K small for float32."""
        scatter, sums = (
            np.zeros_like(self.gram),
            np.zeros((self.size, 1 + len(targets.T))),
        )
        n_chunks = len(bits) * max(self.basis.shape) // CHUNK_CELLS + 1
        for chunk in np.array_split(np.arange(len(bits)), n_chunks):
            root = np.sqrt(weights[chunk, None], dtype=np.float32)
            K = kernel(self._unit_rows(bits[chunk], masks[chunk]) @ self.basis.T)
            K -= self.centre
            K *= root
            scatter += K.T @ K
            sums += K.T @ np.hstack([root, root * targets[chunk]], dtype=np.float32)
        return scatter, sums

    def solve(self, ridge: float) -> np.ndarray:
        """Return the weights of the basis, (n_archetypes, n_targets)."""
        weights = np.zeros((self.size, self.moments.shape[1]))
        if not self.n_rows:
            return weights
        if self.is_exact:
            system = self.gram.astype(np.float64)
            weights[self.used] = solve(system, ridge / self.weights, self.moments)
            return weights
        # Undo the centring: with K = K' + 1cᵀ, KᵀWK = K'ᵀWK' + c uᵀ + u cᵀ.
        centre = self.centre.astype(np.float64)
        pair = np.column_stack([centre, self.total[:, 0] + self.n_rows / 2 * centre])
        for jitter in JITTERS:
            system = pair @ pair.T[::-1].copy()
            system += self.scatter
            system += np.float32(ridge) * self.gram
            try:
                return solve(
                    system, jitter * self.scatter.diagonal().mean(), self.moments
                )
            except np.linalg.LinAlgError:
                continue
        return weights


def _surprise(examples: Examples, layers: list[np.ndarray]) -> np.ndarray:
    """Return each row's squared residual under a first, small regression."""
    some = take(examples, evenly_spaced(len(examples.bits), 10 * FEWEST_TRIED))
    basis = some.bits[evenly_spaced(len(some.bits), FEWEST_TRIED // 2)]
    problem = _Problem(
        some, basis, layers, tuple(range(len(layers))), np.ones(len(layers))
    )
    weights, observed = problem.solve(0.25), observed_layers(examples.bits, layers)
    residuals = examples.targets - problem.mean
    for rows in np.array_split(np.arange(len(observed)), len(observed) // 1024 + 1):
        residuals[rows] -= (
            problem.kernels(examples.bits[rows], observed[rows]) @ weights
        )
    return (residuals**2).sum(axis=1)
