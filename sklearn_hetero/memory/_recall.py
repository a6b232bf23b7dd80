"""The spin side of the memory: overlaps, completion and simulation."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from .._utils.blocks import for_each_block, row_blocks
from .._utils.input import check_table
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_option,
    check_real,
    check_size,
    draw_seed,
)
from ._dynamics import mean_field, monte_carlo
from ._network import Layer, Network
from ._params import beta_schedule, check_capacity, coupling_matrix
from ._rules import NEEDS_GRAM, RULES, Couplings, inverse_gram, layer_weights


class BaseRecall(BaseEstimator):
    """Runs the dynamics on stored archetypes, with the parameters as they are now."""

    rule: str
    beta: Any
    gamma: float
    sharpness: float
    n_steps: int
    update: str
    coupling: Any
    random_state: RandomStateLike
    n_jobs: int | None

    views_: list[np.ndarray]
    archetypes_: list[np.ndarray]
    rho_: np.ndarray
    _commonest: int  # the archetype that answers a row with no view
    _inverse_grams: list[np.ndarray]
    _inverse_gamma: float

    def _check_dynamics(self) -> tuple[np.ndarray, np.ndarray]:
        """Check the parameters of the dynamics, and return the βs and g."""
        check_option("rule", self.rule, RULES)
        check_option("update", self.update, ["parallel", "sequential"])
        check_real("gamma", self.gamma)
        check_real("sharpness", self.sharpness, include_minimum=False)
        betas = beta_schedule(self.beta, self.n_steps)
        return betas, coupling_matrix(self.coupling, len(self.views_))

    def _invert_grams(self) -> list[np.ndarray]:
        if self.rule not in NEEDS_GRAM:
            return []
        check_capacity(len(self.archetypes_[0]), len(self.views_), self.rule, "overlap")
        return [inverse_gram(patterns, self.gamma) for patterns in self.archetypes_]

    def _layers(self, *, group: bool = False) -> list[Layer]:
        pairs = zip(self.archetypes_, self.views_, strict=True)
        return [Layer(patterns, columns, group) for patterns, columns in pairs]

    def _network(self) -> Network:
        betas, coupling = self._check_dynamics()
        sequential = self.update == "sequential"
        layers = self._layers(group=len(self.views_) > 1 or not sequential)
        sizes = np.array([layer.size for layer in layers])
        current = self._inverse_grams and self._inverse_gamma == self.gamma
        couplings = Couplings(
            layer_weights(coupling, sizes, self.rho_),
            self._inverse_grams if current else self._invert_grams(),
            self.sharpness,
        )
        return Network(layers, couplings, RULES[self.rule], betas, sequential)

    def _check_cues(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return check_table(self, X)

    def overlaps(self, X: Any) -> np.ndarray:
        """Return the Mattis overlaps ξ·s / N of each view with each archetype.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins. An unknown one counts as 0, so a missing view has overlaps of 0.

        Returns
        -------
        overlaps : ndarray of shape (n_rows, n_views, n_stored)
            Values between -1 and 1.
        """
        X = self._check_cues(X)
        shape = len(X), len(self.views_), len(self.archetypes_[0])
        check_size(
            f"The overlaps of {len(X):,} rows",
            8 * len(X) * shape[1] * shape[2],
            remedy="Pass fewer rows at a time.",
        )
        layers, overlaps = self._layers(), np.empty(shape)

        def measure(rows: slice) -> None:
            for view, layer in enumerate(layers):
                overlaps[rows, view] = layer.measure(X[rows])[0].T

        row_bytes = 4 * X.shape[1] + 16 * shape[2]
        for_each_block(measure, len(X), row_bytes, n_jobs=self.n_jobs)
        return overlaps

    def complete(self, X: Any, *, clamp: bool = True) -> np.ndarray:
        """Fill every unknown spin by mean-field retrieval.

        Unknown spins start at 0, follow <s> = tanh(βh) for `n_steps`, and end as the
        sign of their mean. A row with no view gets the commonest class's archetype.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins, NaN where unknown.
        clamp : bool, default=True
            Hold the known spins. If False, they are held for one extra sweep and then
            released, which cleans the cue too.

        Returns
        -------
        spins : float32 ndarray of shape (n_rows, n_spins)
            Only ±1.
        """
        X = self._check_cues(X)
        check_flag("clamp", clamp)
        network = self._network()
        spins = np.empty(X.shape, dtype=np.float32)

        def recall(rows: slice) -> None:
            mean_field(network, X[rows], clamp=clamp, out=spins[rows])

        for_each_block(recall, len(X), network.run_bytes, n_jobs=self.n_jobs)
        for rows in row_blocks(len(X), 8 * X.shape[1]):
            empty = rows.start + np.flatnonzero(np.isnan(X[rows]).all(axis=1))
            for layer, columns in zip(network.layers, self.views_, strict=True):
                spins[empty[:, None], columns] = layer.patterns[self._commonest]
        return spins

    def simulate(
        self,
        X: Any,
        *,
        clamp: bool = False,
        return_spins: bool = False,
        random_state: RandomStateLike = None,
        trajectory: bool = True,
    ) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
        """Run the Monte Carlo dynamics, one independent run per row.

        Each step draws s = sign(tanh(βh) + u), with u uniform on [-1, 1].

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Initial spins. Unknown ones start at random.
        clamp : bool, default=False
            Hold the known spins throughout.
        return_spins : bool, default=False
            Also return the final spins. The overlaps stay the same.
        random_state : int, RandomState, Generator or None, default=None
            Seeds the runs. None falls back on the memory's `random_state`.
        trajectory : bool, default=True
            Keep the overlaps of every step. If False, keep only the last.

        Returns
        -------
        overlaps : ndarray of shape (n_rows, n_steps + 1, n_views, n_stored)
            Step 0 is the initial state. Without `trajectory` there is no step axis.
        final_spins : float32 ndarray of shape (n_rows, n_spins)
            Only with `return_spins`.
        """
        X = self._check_cues(X)
        check_flag("clamp", clamp)
        check_flag("return_spins", return_spins)
        network = self._network()
        n_kept = len(network.betas) + 1 if check_flag("trajectory", trajectory) else 1
        shape = len(X), n_kept, len(self.views_), len(self.archetypes_[0])
        check_size(
            f"The overlaps of {len(X):,} runs, of shape {shape},",
            8 * len(X) * n_kept * shape[2] * shape[3],
            remedy="Pass fewer rows at a time, or keep only the last step with "
            "trajectory=False.",
        )
        seed = draw_seed(self.random_state if random_state is None else random_state)
        history = np.empty(shape)
        spins = np.empty(X.shape, dtype=np.float32) if return_spins else None

        def run(rows: slice) -> None:
            # One stream per block, so that the order in which blocks run is immaterial.
            rng = np.random.Generator(np.random.SFC64([seed, rows.start]))
            final_spins = None if spins is None else spins[rows]
            monte_carlo(
                network,
                X[rows],
                rng,
                clamp=clamp,
                history=history[rows],
                final_spins=final_spins,
            )

        for_each_block(run, len(X), network.run_bytes, n_jobs=self.n_jobs)
        overlaps = history if trajectory else history[:, 0]
        return overlaps if spins is None else (overlaps, spins)
