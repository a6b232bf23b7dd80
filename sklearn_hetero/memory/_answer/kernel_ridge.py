"""Kernel ridge regression of classes or numbers, for any set of views.

This is the kernel rule, with one more layer that holds the targets Y. With m the
overlaps and G the Gram matrix, both averaged over a set of views, it recalls

    Ȳ + k(m)ᵀ (k(G) + λI)⁻¹ (Y - Ȳ).

Where the archetypes are fewer than the rows, all rows still enter the least squares
(Nyström's method). With K their kernels against the archetypes, it then recalls

    Ȳ + k(m)ᵀ (KᵀK + λ k(G))⁻¹ Kᵀ (Y - Ȳ),

which is the same if every row is an archetype. For each set, held-out rows choose λ,
how many of the archetypes it needs, and whether its better views count for more in m.
A stand-in's estimate is blended with that of `neighbours`, where they find that better.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from ..._utils.blocks import row_blocks, run_tasks
from ..._utils.exact import product, round_matrix
from ..._utils.linalg import SHARPNESS, SOFTNESS, log_ratio
from ..._utils.sampling import FOLD_ROWS, evenly_spaced
from ..._utils.views import as_indexer
from .._rows import (
    PackedRows,
    choose_rows,
    observed_layers,
    pack_layers,
    sample,
    take,
)
from .cases import (
    MAX_VIEWS,
    MAX_VIEWS_TO_LOSE_ONE,
    Case,
    StandIn,
    can_stand_for,
    draw_masks,
    stand_ins,
    views_of,
)
from .cues import Block
from .least_squares import Examples, LeastSquares
from .neighbours import Neighbours, choose_blend

RIDGES, USUAL_RIDGE = 4.0 ** np.arange(-5, 6), 0.25
# A solve takes rows × archetypes², and these limits hold it to some ten seconds.
MAX_ARCHETYPES, MAX_ROWS, MAX_WORK = 4800, 50_000, 6e11
# The archetypes are doubled from about the first number while that lowers the held-out
# error by this share. A doubling beyond the second is judged by the one before it.
FEWEST_TRIED, MOST_TRIED, WORTHWHILE = 500, 2400, 0.01
# Up to this many rows, all are stored unless the fewest do as well. Half of them would
# be no quicker to fit, and name fewer classes rightly: two points fewer on Scene-15.
ALL_ROWS = 3200
# A case is measured on as many folds as this much of the same work allows.
FOLD_WORK = 6e10
# With many views `fit` solves dozens of sets, and gives each this many archetypes.
ARCHETYPES_WITH_MANY_VIEWS = 1200
# A view that says nothing alone may matter with others, so it counts as if it explained
# this share of what the best one does. Shares closer than the ratio are not tried.
LEAST_EXPLAINED, UNEVEN_RATIO = 0.03, 1.2
# A view is a key if its loss costs this share of the variance. Each key doubles the
# number of stand-ins, so only the few that cost most are taken.
KEY_LOSS, MAX_KEYS = 0.03, 3
# With more views than this, the neighbours would have too few spins of each.
MAX_VIEWS_FOR_NEIGHBOURS = 32
# The softness of a probability is this multiple of the size of the estimates below 0,
# which are sheer noise. Multiples of 1 and 1.5 give nearly the same log-loss.
SOFTNESS_PER_NOISE, MIN_SOFTNESS = 1.25, 0.005


class CodedFold(NamedTuple):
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
    # The next four describe the held-out rows. The first two are (n_rows, n_targets).
    means: np.ndarray = np.zeros(0)  # Ȳ
    deviations: np.ndarray = np.zeros(0)  # of their estimates from it
    weights: np.ndarray = np.zeros(0)  # 0 for those that cannot stand for the case
    errors: np.ndarray = np.zeros(0)
    explained: float = 0  # the share of their variance
    local: tuple[float, ...] = ()  # the ridge of the neighbours, and their share


@dataclass(eq=False)
class KernelRegression:
    """Keeps the codes of the training rows, and solves any case on request."""

    examples: Examples
    folds: list[CodedFold]
    layers: list[np.ndarray]  # the columns of each view's spins
    n_archetypes: int  # the most that a case may use
    may_use_fewer: bool
    shares: np.ndarray = field(default_factory=lambda: np.ones(1))  # worth a try
    usual_shares: np.ndarray = field(default_factory=lambda: np.ones(1))
    ridge: float = USUAL_RIDGE  # at which a search starts
    measures_softness: bool = True
    _choices: dict[Case, Choice] = field(default_factory=dict)

    @classmethod
    def choosing_rows(
        cls,
        examples: Examples,
        folds: list[tuple[Examples, Examples]],
        layers: list[np.ndarray],
        n_jobs: int | None,
    ) -> tuple[Self, PackedRows]:
        """Return a regression, and as many rows to store as it needs."""
        examples = sample(examples, MAX_ROWS)
        n_rows, views = len(examples.bits), tuple(range(len(layers)))
        most = min(n_rows, MAX_ARCHETYPES, int(np.sqrt(MAX_WORK / n_rows)))

        def choose(rows: Examples, size: int) -> np.ndarray:
            if size >= len(rows.bits):
                return np.arange(len(rows.bits))
            need = _surprise(rows, layers) if most < n_rows else None
            return choose_rows(rows.rows, size, layers, need)

        chosen = [CodedFold(a, a.bits[choose(a, most)], b) for a, b in folds]
        self = cls(examples, chosen, layers, most, may_use_fewer=n_rows > ALL_ROWS)
        if folds and 2 * FEWEST_TRIED <= n_rows <= ALL_ROWS:
            attempt = partial(
                self._cross_validate, views, self._masks(views), chosen[:1]
            )
            few = attempt(Choice(FEWEST_TRIED, self.ridge, np.ones(len(views))))
            self.n_archetypes = self._climb(attempt, few, [n_rows]).n_archetypes
        singles = run_tasks([partial(self._choose, (v,)) for v in views], n_jobs=n_jobs)
        if (explained := np.clip([own.explained for own in singles], 0, 1)).any():
            self.shares = np.sqrt(explained / explained.max() + LEAST_EXPLAINED)
        self.n_archetypes, self.ridge, shares, *_ = self._choose(views)
        if len(views) > MAX_VIEWS:  # The sets are too many to try the shares on each.
            self.usual_shares = self.shares = shares
        self._drop_costly_folds()
        return self, take(examples.rows, choose(examples, self.n_archetypes))

    @classmethod
    def on_archetypes(
        cls,
        examples: Examples,
        folds: list[CodedFold],
        layers: list[np.ndarray],
        n_stored: int,
    ) -> Self:
        """Return a regression on archetypes that have been chosen already."""
        most = min(n_stored, MAX_ARCHETYPES)
        self = cls(sample(examples, MAX_ROWS), folds, layers, most, may_use_fewer=False)
        self._drop_costly_folds()
        return self

    def _drop_costly_folds(self) -> None:
        if self.folds and (n_rows := len(self.folds[0].train.bits)) > MOST_TRIED:
            work = n_rows * min(self.n_archetypes, MOST_TRIED) ** 2
            self.folds = self.folds[: max(int(FOLD_WORK / work), 1)]

    def plan(self, n_jobs: int | None) -> tuple[list[StandIn], list[Case]]:
        """Return the stand-ins, and the cases to solve before they are met."""
        n_views = len(self.layers)
        shared = stand_ins(n_views, fits_any_set=True, keys=self._key_views(n_jobs))
        first: list[Case] = [case for case in shared if not case.lost]
        if self._solves_losses_first:
            first = [*shared, *combinations(range(n_views), n_views - 1)]
        return shared, [*first, tuple(range(n_views))]

    @property
    def _solves_losses_first(self) -> bool:
        """Whether the loss of one view, or of key views, is quick enough for `fit`."""
        n_rows, n_views = len(self.examples.bits), len(self.layers)
        if n_views == 3:
            return n_rows < 2 * FEWEST_TRIED
        return MAX_VIEWS < n_views <= MAX_VIEWS_TO_LOSE_ONE and n_rows <= ALL_ROWS

    @property
    def _may_ask_neighbours(self) -> bool:
        return MAX_VIEWS < len(self.layers) <= MAX_VIEWS_FOR_NEIGHBOURS

    @cached_property
    def _neighbours(self) -> Neighbours:
        return Neighbours(self.examples, self.layers)

    def _key_views(self, n_jobs: int | None) -> tuple[int, ...]:
        """Return the views whose loss the others cannot make up for."""
        views = tuple(range(len(self.layers)))
        if not self.folds or not MAX_VIEWS < len(views) <= MAX_VIEWS_TO_LOSE_ONE:
            return ()

        def explained(case: Case) -> float:
            if self._solves_losses_first:
                return self._choose(case).explained
            few = Choice(FEWEST_TRIED, self.ridge, self._usual_shares)
            masks = self._masks(case)
            return self._cross_validate(case, masks, self.folds[:1], few).explained

        cases = [*combinations(views, len(views) - 1), views][::-1]
        whole, *less = run_tasks([partial(explained, c) for c in cases], n_jobs=n_jobs)
        worst = np.argsort(less)[:MAX_KEYS].tolist()
        return tuple(sorted(view for view in worst if whole - less[view] > KEY_LOSS))

    @property
    def _usual_shares(self) -> np.ndarray:
        return self.usual_shares * np.ones(len(self.layers))

    def hold_out(self, case: Case, masks: np.ndarray) -> np.ndarray:
        """Return the scores of the held-out rows, from the views in `masks`."""
        if not len(masks):  # The folds then choose the ridge, and nothing else.
            return np.zeros((0, self.examples.targets.shape[1]))
        choice = self._choose(case, masks)
        if len(choice.errors) != len(masks):
            choice = self._cross_validate(case, masks, self.folds, choice)
        if isinstance(case, StandIn) and self._may_ask_neighbours:
            choice = self._with_neighbours(masks, choice)
        self._choices[case] = choice
        return self._link(choice.deviations, choice.means, self._softness(choice))

    def fit(
        self, case: Case, archetypes: list[np.ndarray], n_jobs: int
    ) -> list[np.ndarray]:
        """Return the weights of the archetypes that a case uses, Ȳ and its choices."""
        choice = self._choose(case)
        del self._choices[case]
        basis = evenly_spaced(len(archetypes[0]), choice.n_archetypes)
        bits = pack_layers([patterns[basis] for patterns in archetypes], self.layers)
        problem = LeastSquares(
            self.examples, bits, self.layers, case, choice.shares, n_jobs
        )
        # Further rows partly repeat what those of a fold say.
        growth = np.sqrt(problem.n_rows / choice.n_rows) if choice.n_rows else 1
        weights = round_matrix(problem.solve(choice.ridge * growth).T.copy())
        softness = np.array(self._softness(choice))
        local = [np.array(choice.local)] if choice.local else []
        return [weights, problem.mean, choice.shares, softness, *local]

    def score(self, arrays: list[np.ndarray], case: Case, block: Block) -> np.ndarray:
        """Return the scores of a block's rows, (n_rows, n_targets)."""
        # Models from before the fifth stored version have no softness of their own.
        (weights, mean, shares), softness, local = arrays[:3], arrays[3:4], arrays[4:]
        cues = block.cues
        views, n_stored = views_of(case, len(self.layers)), len(cues.overlaps[0])
        used = as_indexer(evenly_spaced(n_stored, weights.shape[1]))
        # An overlap over some of a view's spins estimates that over all of them.
        known = cues.shares[:, views].T
        factors = shares[views, None] * (known > 0)
        factors /= sum(factors) * np.where(known > 0, known, 1) / SHARPNESS
        deviations = np.empty((len(cues.shares), len(mean)))
        # In parts that stay in the processor's cache.
        for rows in row_blocks(len(deviations), 64 * weights.shape[1]):
            total = np.full((rows.stop - rows.start, weights.shape[1]), -SHARPNESS)
            for view, factor in zip(views, factors[:, rows, None], strict=True):
                total += cues.overlaps[view].T[rows, used] * factor
            deviations[rows] = product(weights, np.exp(total, out=total).T).T
        # The dynamics ask with overlaps alone, and get just the stand-in's answer.
        if local and cues.spins:
            (ridge, share), own = local[0][:, None], shares * (cues.shares > 0)
            near = self._neighbours.estimates(cues.spins, own, ridge)
            deviations += share * (near[0] - mean - deviations)
        return self._link(deviations, mean, *map(float, softness))

    def _softness(self, choice: Choice) -> float:
        """Return the probability below which a case's estimates are mostly noise."""
        if not self.measures_softness or not self.folds:
            return SOFTNESS
        estimates = (choice.means + choice.deviations)[choice.weights > 0]
        below = estimates[estimates < 0]
        noise = np.sqrt(below @ below / max(len(below), 1))
        return max(SOFTNESS_PER_NOISE * float(noise), MIN_SOFTNESS)

    def _link(
        self, deviations: np.ndarray, mean: np.ndarray, softness: float = SOFTNESS
    ) -> np.ndarray:
        """A class scores log(p / π), and a number its distance from the mean."""
        are_classes = self.examples.targets.dtype == bool
        return log_ratio(deviations, mean, softness) if are_classes else deviations

    def _masks(self, case: Case) -> np.ndarray:
        n_rows = sum(len(fold.test.bits) for fold in self.folds)
        return draw_masks(case, n_rows, len(self.layers))

    def _sizes(self, case: Case) -> list[int]:
        """Return the numbers of archetypes to try, in ascending order."""
        n_views, most = len(self.layers), self.n_archetypes
        quick = {1, n_views - 1} if self._solves_losses_first else {1}
        if n_views > MAX_VIEWS and (isinstance(case, StandIn) or len(case) in quick):
            most = min(most, ARCHETYPES_WITH_MANY_VIEWS)
        fewer = [most >> k for k in (3, 2, 1) if most >> k >= FEWEST_TRIED]
        return [*fewer, most] if self.may_use_fewer and self.folds else [most]

    def _choose(self, case: Case, masks: np.ndarray | None = None) -> Choice:
        if case in self._choices:
            return self._choices[case]
        masks = self._masks(case) if masks is None else masks
        (fewest, *more), n_views = self._sizes(case), len(self.layers)
        # On a large table, the first fold alone decides on the shares and the size.
        some = self.folds[:1] if self.may_use_fewer else self.folds
        attempt = partial(self._cross_validate, case, masks, some)
        usual = self._usual_shares
        best = attempt(Choice(fewest, self.ridge, usual))
        own = (self.shares / usual)[list(views_of(case, n_views))]
        if own.max() > UNEVEN_RATIO * own.min():
            uneven = attempt(best._replace(shares=self.shares))
            best = min(best, uneven, key=lambda choice: choice.errors.sum())
        # More rows than a fold has make more of each archetype. Only sets are credited
        # with that, since the many single views would slow `fit` down.
        growth = len(self.examples.bits) / FOLD_ROWS if len(own) > 1 else 1
        best = self._climb(attempt, best, more, WORTHWHILE / max(growth, 1))
        return self._choices.setdefault(case, best)

    def _climb(
        self,
        attempt: Callable[[Choice], Choice],
        best: Choice,
        sizes: list[int],
        enough: float = WORTHWHILE,
    ) -> Choice:
        """Take ever more archetypes while they save `enough` of the held-out error."""
        gain = 1.0
        for size in sizes:
            if min(size, len(self.folds[0].archetypes)) > MOST_TRIED:
                # A doubling brings about half of what the one before it did.
                return best._replace(n_archetypes=size) if gain / 2 > enough else best
            more = attempt(best._replace(n_archetypes=size))
            gains = (best.errors - more.errors) / (best.errors.mean() + 1e-12)
            gain = gains.mean()
            # In doubt, accuracy comes before speed.
            if gain + gains.std() / np.sqrt(len(gains)) / 2 <= enough:
                break
            best = more
        return best

    def _cross_validate(
        self, case: Case, masks: np.ndarray, folds: list[CodedFold], start: Choice
    ) -> Choice:
        """Walk from the ridge of `start` to that of least held-out squared error."""
        if not folds:
            return start
        size = start.n_archetypes
        problems, kernels, counted = [], [], []
        for train, archetypes, test in folds:
            is_large = min(size, len(archetypes)) > MOST_TRIED
            basis = archetypes[evenly_spaced(len(archetypes), size >> is_large)]
            problems.append(
                problem := LeastSquares(train, basis, self.layers, case, start.shares)
            )
            own, masks = np.split(masks, [len(test.bits)])
            own = own & observed_layers(test.bits, self.layers)
            kernels.append(problem.kernels(test.bits, own))
            counted.append(test.weights * can_stand_for(case, own))
        counts = np.concatenate(counted)
        means = np.repeat([p.mean for p in problems], list(map(len, counted)), axis=0)
        residuals = np.concatenate([fold.test.targets for fold in folds]) - means
        total = counts @ (residuals**2).sum(axis=1) + 1e-12
        n_rows = float(np.mean([problem.n_rows for problem in problems]))

        def attempt(ridge: float) -> Choice:
            pairs = zip(problems, kernels, strict=True)
            deviations = np.vstack([K @ p.solve(ridge).astype("f") for p, K in pairs])
            errors = counts * ((deviations - residuals) ** 2).sum(axis=1)
            return start._replace(ridge=ridge, deviations=deviations, errors=errors)

        best = _descend(attempt, start.ridge)
        explained = 1 - best.errors.sum() / total
        return best._replace(
            n_rows=n_rows, means=means, weights=counts, explained=explained
        )

    def _with_neighbours(self, masks: np.ndarray, choice: Choice) -> Choice:
        folds = [(fold.train, fold.test) for fold in self.folds]
        rows = masks * choice.shares, choice.means + choice.deviations, choice.weights
        if blend := choose_blend(folds, self.layers, *rows):
            deviations = choice.deviations + blend.changes
            return choice._replace(deviations=deviations, local=blend[:2])
        return choice

    def forget_rows(self) -> None:
        self.folds = []
        if not self._may_ask_neighbours:
            self.examples = take(self.examples, np.arange(0))

    def to_lists(self) -> list[Any]:
        folds = [[list(train), bits, list(test)] for train, bits, test in self.folds]
        return [
            list(self.examples),
            folds,
            self.layers,
            self.n_archetypes,
            self.may_use_fewer,
            self.shares,
            self.usual_shares,
            self.ridge,
            self.measures_softness,
        ]

    @classmethod
    def from_lists(cls, state: list[Any]) -> Self:
        """Undo `to_lists`."""
        examples, folds, *rest = [*state, False][:9]  # Version 4 lacks the last.
        folds = [CodedFold(Examples(*a), bits, Examples(*b)) for a, bits, b in folds]
        return cls(Examples(*examples), folds, *rest)


def _descend(attempt: Callable[[float], Choice], start: float) -> Choice:
    """Try the ridges below `start`, or else those above, while the error falls."""
    best = attempt(start)
    for ridges in RIDGES[start > RIDGES][::-1], RIDGES[start < RIDGES]:
        for ridge in ridges:
            other = attempt(float(ridge))
            # A gain of under a thousandth is not worth another solve.
            if other.errors.sum() >= best.errors.sum() * (1 - 1e-3):
                break
            best = other
        if best.ridge != start:
            break
    return best


def _surprise(examples: Examples, layers: list[np.ndarray]) -> np.ndarray:
    """Return each row's squared residual under a first, small regression."""
    some = take(examples, evenly_spaced(len(examples.bits), 10 * FEWEST_TRIED))
    basis = some.bits[evenly_spaced(len(some.bits), FEWEST_TRIED // 2)]
    problem = LeastSquares(
        some, basis, layers, tuple(range(len(layers))), np.ones(len(layers))
    )
    weights = problem.solve(USUAL_RIDGE)
    observed = observed_layers(examples.bits, layers)
    residuals = examples.targets - problem.mean
    for rows in np.array_split(np.arange(len(observed)), len(observed) // 1024 + 1):
        residuals[rows] -= (
            problem.kernels(examples.bits[rows], observed[rows]) @ weights
        )
    return (residuals**2).sum(axis=1)
