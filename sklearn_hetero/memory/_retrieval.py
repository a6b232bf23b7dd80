"""The calls of a memory that move its spins, or measure them."""

from abc import abstractmethod
from typing import Any

import numpy as np

from .._tables import check_fitted_table
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_result_size,
    check_size,
)
from ._field import retrieval
from ._field.kernel import LabelLayer
from ._field.network import Layer, Network, build_network
from ._field.params import Dynamics, check_dynamics
from ._field.rules import NEEDS_GRAM, inverse_gram


class RetrievalMixin:
    """Builds the network from a memory's archetypes and its current parameters."""

    rule: str
    gamma: float
    random_state: RandomStateLike
    n_jobs: int | None
    n_features_in_: int
    views_: list[np.ndarray]
    archetypes_: list[np.ndarray]
    rho_: np.ndarray
    _commonest: int
    _inverse_grams: list[np.ndarray]
    _inverse_gamma: float
    _kernel_inverses: list[list[Any]]  # what the kernel rule has solved; never stored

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
        return retrieval.overlaps(
            check_fitted_table(self, X), self._layers(), n_jobs=self.n_jobs
        )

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
        X, clamp = check_fitted_table(self, X), check_flag("clamp", clamp)
        check_result_size(f"The spins of {len(X):,} rows", 4 * len(X) * X.shape[1])
        spins = np.empty(X.shape, dtype=np.float32)
        self._complete(X, clamp=clamp, out=spins, n_jobs=self.n_jobs)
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

        Each step draws s = sign(tanh(βh) + u), with u uniform on [-1, 1]. With
        ``update="langevin"`` the spins are continuous, and the results describe their
        signs.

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
        return retrieval.simulate(
            check_fitted_table(self, X),
            self._network(),
            clamp=check_flag("clamp", clamp),
            return_spins=check_flag("return_spins", return_spins),
            trajectory=check_flag("trajectory", trajectory),
            random_state=self.random_state if random_state is None else random_state,
            n_jobs=self.n_jobs,
        )

    def energy(self, X: Any) -> np.ndarray:
        """Return the energy E of each row, whose gradient is minus the field.

        Under the linear rules E = -Σ s_i h_i / 2, summed over all spins. It exists for
        a single view, for the Hebbian rule, and for the other two linear rules if the
        views share one Gram matrix. Otherwise a ValueError says why there is none. Read
        more in the :ref:`user guide <energy>`.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_spins)
            Spins. An unknown one counts as 0.

        Returns
        -------
        energy : ndarray of shape (n_rows,)
            The total, which grows with the number of spins.
        """
        return retrieval.energy(
            check_fitted_table(self, X), self._network(), n_jobs=self.n_jobs
        )

    def _complete(
        self, X: np.ndarray, *, clamp: bool, out: np.ndarray, n_jobs: int | None
    ) -> None:
        network, labels = self._network(), self._label_layer()
        retrieval.complete(X, network, labels, self._commonest, clamp, out, n_jobs)

    @abstractmethod
    def _label_layer(self) -> LabelLayer | None:
        """Return the layer of classes that joins in a completion, if there is one."""

    def _check_dynamics(self) -> Dynamics:
        return check_dynamics(self, len(self.views_))

    def _invert_grams(self) -> list[np.ndarray]:
        if self.rule not in NEEDS_GRAM:
            return []
        self._check_capacity(len(self.archetypes_[0]))
        return [inverse_gram(patterns, self.gamma) for patterns in self.archetypes_]

    def _layers(self) -> list[Layer]:
        pairs = zip(self.archetypes_, self.views_, strict=True)
        return [Layer(patterns, columns, group=False) for patterns, columns in pairs]

    def _network(self) -> Network:
        dynamics = self._check_dynamics()
        current = self._inverse_grams and self._inverse_gamma == self.gamma
        grams = self._inverse_grams if current else self._invert_grams()
        if self.rule == "kernel":
            self._check_capacity(len(self.archetypes_[0]))
        return build_network(
            dynamics,
            self.archetypes_,
            self.views_,
            self.rho_,
            grams,
            self._kernel_inverses,
        )

    def _check_capacity(self, n_stored: int) -> None:
        n_matrices = 2 if self.rule == "kernel" else 0
        if self.rule in NEEDS_GRAM:
            n_matrices = len(self.views_) + 4
        check_size(
            f"{n_stored:,} archetypes of {self.n_features_in_:,} spins",
            16 * n_stored * self.n_features_in_,
            remedy="Lower n_archetypes, or the encoder's n_spins.",
        )
        check_size(
            f"The Gram matrices of {n_stored:,} archetypes",
            8 * n_stored**2 * n_matrices,
            remedy="Store fewer, or use rule='dense' or 'hebbian', which build none.",
        )
