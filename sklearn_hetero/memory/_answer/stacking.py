"""One answer for any set of views, for classes and for numbers.

Each set has regressions of its own, whose scores s are scaled on held-out rows into
evidence, e = Σ g s + c. A row with the views S is then given

    f_S e_S + Σ_v f_v (w_v / Σ_S w)^q (r_v / max_S r) e_v,

which is added to the log prior of a class, or to the mean of a number. The sum is an
opinion pool of the single views: w_v is the reduction in held-out loss that view v
brings, and r_v shrinks a view that few rows have. q = 0 adds independent views, as
naive Bayes does, and q = 1 averages views that repeat each other. The factors f are
fitted to the held-out rows, cut down to S.

A set is solved when it is first met, unless `fit` has done so. `cases` says which sets
share a stand-in instead, which is measured and weighed in just the same way.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from math import comb
from typing import Any, NamedTuple, Protocol, Self, cast

import numpy as np
from scipy.optimize import minimize_scalar

from ..._utils.blocks import run_tasks, wanted_threads, working_bytes
from .cases import (
    Case,
    StandIn,
    can_stand_for,
    case_from_list,
    case_to_list,
    draw_masks,
    rows_by_case,
    views_of,
)
from .cues import Block
from .held_out import HeldOutClasses, HeldOutNumbers

# For classes when no row can be held out, as when each is one stored pattern.
DEFAULT_GAIN = 5.0
# An estimate from this many rows is shrunk by half.
HALF_SHRINKAGE_ROWS = 50
# Fitting one parameter to noise lowers the total log-loss by about 1/2, and seldom by
# more than this. Evidence that lowers it by this much is halved.
CHANCE_REDUCTION = 2.0
# The precision of a Gaussian prior on q, about 1/2.
EXPONENT_PRECISION = 4.0
# A stand-in is measured on this many sets of views.
N_MASKS = 64

# A solve takes much of the working memory, so the threads of a call take turns.
_solving = threading.Lock()


class Regression(Protocol):
    """Whatever can be fitted to a case."""

    def hold_out(self, case: Case, masks: np.ndarray) -> np.ndarray:
        """Return the scores of the held-out rows, from the views in `masks`."""

    def fit(
        self, case: Case, archetypes: list[np.ndarray], n_jobs: int
    ) -> list[np.ndarray]:
        """Return the arrays that `score` needs. It follows `hold_out`."""

    def score(self, arrays: list[np.ndarray], case: Case, block: Block) -> np.ndarray:
        """Return the scores of a block's rows, (n_rows, n_scores)."""

    def forget_rows(self) -> None:
        """Keep only what `score` needs."""

    def to_lists(self) -> list[Any]:
        """Return the state as plain arrays."""


class Term(NamedTuple):
    """One fitted regression, with its gain g for each output."""

    regression: int
    case: Case
    arrays: list[np.ndarray]
    gains: np.ndarray


class Answer(NamedTuple):
    """All that one case needs. Classes are one output, and each number is one."""

    terms: list[Term]  # with f_S in their gains
    bias: np.ndarray  # (n_scores,)
    pooled: np.ndarray  # (n_views, n_outputs): f_v
    shift: np.ndarray  # (n_outputs,), and the next as in `Weighing`
    variances: np.ndarray  # (1 + n_views, n_outputs)
    worth: np.ndarray  # (2, n_outputs): w and r, of its own regressions

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for term in self.terms for array in term.arrays)


class HeldOut(NamedTuple):
    """The rows that the folds left out."""

    outputs: Sequence[HeldOutClasses | HeldOutNumbers]
    observed: np.ndarray  # (n_rows, n_views)
    evidence: np.ndarray  # (n_views, n_rows, n_outputs, n_classes): each e_v


@dataclass(eq=False)
class Stacking:
    """Answers rows by the equation above, and remembers the sets that it has solved."""

    regressions: Sequence[Regression]
    stand_ins: list[StandIn]
    held_out: HeldOut
    answers: dict[Case, Answer] = field(default_factory=dict)  # those that are stored
    pool: np.ndarray = field(default_factory=lambda: np.zeros(0))  # w, r and q
    _met: dict[Case, Answer] = field(default_factory=dict)

    def fit(
        self,
        cases: Sequence[Case],
        archetypes: list[np.ndarray],
        n_jobs: int | None,
    ) -> None:
        """Solve the single views, their pool, and then the other `cases`."""
        n_views, n_jobs = len(archetypes), wanted_threads(n_jobs)
        singles: list[Case] = [(view,) for view in range(n_views)]
        others: list[Case] = [case for case in cases[::-1] if case not in singles]
        tasks = [
            partial(self._fit_own, case, archetypes, n_jobs)
            for case in others + singles
        ]
        fits = dict(zip(others + singles, run_tasks(tasks, n_jobs=n_jobs), strict=True))

        evidence = []
        for case in singles:
            self.answers[case], own = self._weigh(case, *fits[case])
            evidence.append(own)
        self.held_out = self.held_out._replace(evidence=np.array(evidence, "f"))
        worths = np.stack([self.answers[case].worth for case in singles], axis=1)
        self.pool = np.array([*worths, np.full(worths[0].shape, 0.5)])
        for output in range(len(self.held_out.outputs)):
            self.pool[2, :, output] = self._best_exponent(output)
        for case in others:
            self.answers[case] = self._weigh(case, *fits[case])[0]
        self.release_rows()

    def release_rows(self) -> None:
        """Let go of the training rows, unless a new set of views could need them."""
        n_views = self.pool.shape[1]
        shared = {size for stand_in in self.stand_ins for size in stand_in.sizes}
        n_sets = sum(comb(n_views, k) for k in range(1, n_views + 1) if k not in shared)
        if len(self.answers) == n_sets + len(self.stand_ins):
            self.held_out = HeldOut([], np.zeros(0), np.zeros(0))
            for regression in self.regressions:
                regression.forget_rows()

    def evidence(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Return the evidence of each row, and the variance of its error."""
        observed = block.cues.shares > 0
        n_scores, n_outputs = len(self.answers[0,].bias), self.pool.shape[2]
        total, factors = np.zeros((len(observed), n_scores)), self.shares(observed)
        variances = np.ones((len(observed), n_outputs))
        rows_of = dict(rows_by_case(observed, self.stand_ins))
        for case, answer in self._recall(list(rows_of), block).items():
            rows = rows_of[case]
            total[rows] = self._own_evidence(answer, block, rows, case) + answer.shift
            factors[rows] *= answer.pooled
            lost = np.column_stack([np.ones(rows.sum()), ~observed[rows]])
            variances[rows] = (lost[:, :, None] * answer.variances).sum(axis=1)
        for view in np.flatnonzero(factors.any(axis=(0, 2))).tolist():
            rows = np.asarray(factors[:, view].any(axis=1))
            own = self._own_evidence(self.answers[view,], block, rows, (view,))
            total[rows] += factors[rows, view] * own
        return total, variances

    def _own_evidence(
        self, answer: Answer, block: Block, rows: np.ndarray, case: Case
    ) -> np.ndarray:
        evidence = np.tile(answer.bias, (int(rows.sum()), 1))
        if answer.terms:
            block = block.select(rows, views_of(case, len(answer.pooled)))
        for number, own, arrays, gains in answer.terms:
            evidence += gains * self.regressions[number].score(arrays, own, block)
        return evidence

    def shares(self, observed: np.ndarray) -> np.ndarray:
        """Return (w_v / Σ_S w)^q (r_v / max_S r), as (n_rows, n_views, n_outputs)."""
        w, r = (np.multiply(observed[:, None], x.T, order="C") for x in self.pool[:2])
        w /= np.maximum(w.sum(axis=2, keepdims=True), 1e-300)
        r /= np.maximum(r.max(axis=2, keepdims=True), 1e-300)
        return (w ** self.pool[2].T * r).swapaxes(1, 2)

    def _recall(self, cases: list[Case], block: Block) -> dict[Case, Answer]:
        """Return the answers to some cases, and solve those that are new."""
        if all(case in self.answers for case in cases):
            return {case: self.answers[case] for case in cases}
        archetypes = [layer.patterns for layer in block.stored.layers]

        def solve(case: Case) -> Answer:
            scores, arrays = self._fit_own(case, archetypes, block.stored.n_jobs)
            if len(scores):
                return self._weigh(case, scores, arrays)[0]
            # With no rows to measure it on, it is trusted as far as all views are.
            model = self.answers[tuple(range(len(archetypes)))]
            terms = [Term(k, case, arrays[k], g) for k, _, _, g in model.terms]
            return model._replace(terms=terms)

        with _solving:
            known = self._met | self.answers
            new = [case for case in cases if case not in known]
            tasks = [partial(solve, case) for case in new]
            self._met |= zip(
                new, run_tasks(tasks, n_jobs=block.stored.n_jobs), strict=True
            )
            known |= self._met
            spare = working_bytes() / 4 - sum(a.nbytes for a in self._met.values())
            while spare < 0:  # Forget the oldest.
                spare += self._met.pop(next(iter(self._met))).nbytes
        return {case: known[case] for case in cases}

    def _masks(self, case: Case) -> np.ndarray:
        n_rows, n_views = self.held_out.observed.shape
        return draw_masks(case, N_MASKS, n_views)[np.arange(n_rows) % N_MASKS]

    def _fit_own(
        self, case: Case, archetypes: list[np.ndarray], n_jobs: int
    ) -> tuple[np.ndarray, list[list[np.ndarray]]]:
        """Return the held-out scores of a case's regressions, and their arrays."""
        masks = self._masks(case)
        scores = [regression.hold_out(case, masks) for regression in self.regressions]
        arrays = [
            regression.fit(case, archetypes, n_jobs) for regression in self.regressions
        ]
        return np.stack(scores, axis=1), arrays

    def _weigh(
        self, case: Case, scores: np.ndarray, arrays: list[list[np.ndarray]]
    ) -> tuple[Answer, np.ndarray]:
        """Return a case's answer, and its own evidence on the held-out rows."""
        outputs = self.held_out.outputs
        own_scores = np.split(scores, len(outputs), axis=2)
        parts = [self._weigh_output(case, *each) for each in enumerate(own_scores)]
        gains, bias, *rest, evidence = (
            np.stack(part, axis=-1) for part in zip(*parts, strict=True)
        )
        terms = [Term(k, case, arrays[k], g) for k, g in enumerate(gains) if g.any()]
        return Answer(terms, bias.ravel(), *rest), evidence.swapaxes(1, 2)

    def _weigh_output(self, case: Case, output: int, scores: np.ndarray) -> list[Any]:
        truth, observed = self.held_out.outputs[output], self.held_out.observed
        n_views, masks = observed.shape[1], self._masks(case)
        rows = can_stand_for(case, masks & observed) & (truth.weights > 0)
        loss = truth.loss(rows, masks)
        if truth.weights.any():
            gains, bias = truth.scale(scores, rows, masks)
        else:
            gain = DEFAULT_GAIN if isinstance(truth, HeldOutClasses) else 1.0
            gains = np.full(scores.shape[1], gain / scores.shape[1])
            bias = np.zeros(scores.shape[2])
        own = np.einsum("ijk,j->ik", scores, gains) + bias

        # The floor lets even the most useless view order the classes, if it is alone.
        reduction = max(loss(0 * own[rows]) - loss(own[rows]), 0.01)
        n_rows, kept, reliability = loss.weights.sum(), 1.0, 1.0
        if truth.weights.any():
            kept = reduction / (reduction + CHANCE_REDUCTION)
            reliability = n_rows**2 / (n_rows**2 + HALF_SHRINKAGE_ROWS**2)
        worth = np.array([kept * reduction / max(n_rows, 1), reliability])

        # The stack starts halfway between the case's own evidence and the pool.
        views = [v for v in views_of(case, n_views) if case != (v,)]
        share = reliability * gains.any() / 2 if views else 1.0
        start = np.append(np.full(len(views), 1 - share), share)
        terms, have = kept * own[:, None], rows[:, None]
        if views:
            is_stand_in = isinstance(case, StandIn)
            pool = self.shares(masks & observed if is_stand_in else masks)[:, views]
            singles = self.held_out.evidence[views, :, output].swapaxes(0, 1)
            terms = np.hstack([pool[:, :, [output]] * singles, terms])
            have = np.hstack([observed[:, views] | is_stand_in, have])
        factors, shift, variances = start, 0.0, np.eye(1 + n_views)[0]
        if truth.weights.any():
            factors, shift, variances = truth.weigh(terms, have, masks, start)
        pooled, factor = np.zeros(n_views), kept * factors[-1]
        pooled[views] = factors[:-1]
        return [
            factor * gains,
            factor * bias,
            pooled,
            shift,
            variances,
            worth,
            factor * own,
        ]

    def _best_exponent(self, output: int) -> float:
        truth, observed = self.held_out.outputs[output], self.held_out.observed
        rows = observed.sum(axis=1) > 1
        loss = truth.loss(rows, observed)
        singles = self.held_out.evidence[:, rows, output]

        def objective(exponent: float) -> float:
            self.pool[2, :, output] = exponent
            factors = self.shares(observed[rows])[:, :, output]
            pooled = np.einsum("ij,jik->ik", factors, singles)
            return loss(pooled) + EXPONENT_PRECISION / 2 * (exponent - 0.5) ** 2

        return float(
            minimize_scalar(objective, bounds=(0, 1), options={"xatol": 0.01}).x
        )

    def worths(self) -> np.ndarray:
        """Return the loss that a row is spared by each view, and last by all views.

        The result has shape (n_views + 1, n_outputs).
        """
        views = range(self.pool.shape[1])
        cases = [*((view,) for view in views), tuple(views)]
        return np.array([self.answers[case].worth.prod(axis=0) for case in cases])

    def to_lists(self) -> list[Any]:
        """Return the state as plain arrays, with that of the regressions first."""
        outputs, *arrays = self.held_out
        answers = [
            [
                case_to_list(case),
                [[k, case_to_list(c), *t] for k, c, *t in terms],
                *rest,
            ]
            for case, (terms, *rest) in self.answers.items()
        ]
        return [
            [own.to_lists() for own in self.regressions],
            list(map(case_to_list, self.stand_ins)),
            [list(map(list, outputs)), *arrays],
            answers,
            self.pool,
        ]

    @classmethod
    def from_lists(cls, state: list[Any], regressions: list[Any], truth: Any) -> Self:
        """Undo `to_lists`, given the types of the regressions and of the outputs."""
        states, stand_ins, (outputs, *arrays), stored, pool = state
        answers = {
            case_from_list(case): Answer(
                [Term(k, case_from_list(c), *t) for k, c, *t in terms], *rest
            )
            for case, terms, *rest in stored
        }
        return cls(
            [own.from_lists(s) for own, s in zip(regressions, states, strict=True)],
            [cast(StandIn, case_from_list(case)) for case in stand_ins],
            HeldOut([truth(*output) for output in outputs], *arrays),
            answers,
            pool,
        )
