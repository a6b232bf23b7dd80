"""The calls of a memory that move its spins, or measure them."""

from abc import abstractmethod
from collections.abc import Iterator
from math import prod
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._tables import check_fitted_table
from .._utils.blocks import for_each_block, single_threaded_blas
from .._utils.validation import (
    RandomStateLike,
    check_flag,
    check_result_size,
    check_size,
    draw_seed,
)
from ._field.dynamics import langevin, mean_field, monte_carlo
from ._field.kernel import KernelSolver, LabelLayer
from ._field.network import Layer, Network, check_gradient, state_energy
from ._field.params import check_dynamics
from ._field.rules import (
    NEEDS_GRAM,
    RULES,
    Couplings,
    Rule,
    inverse_gram,
    keep,
    layer_weights,
)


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
        X, layers = check_fitted_table(self, X), self._layers()
        shape = len(X), len(layers), len(layers[0].patterns)
        check_result_size(f"The overlaps of {len(X):,} rows", 8 * prod(shape))
        result = np.empty(shape)

        def measure(rows: slice) -> None:
            for view, layer in enumerate(layers):
                result[rows, view] = layer.measure(X[rows])[0].T

        row_bytes = 4 * X.shape[1] + 16 * shape[2]
        for_each_block(measure, len(X), row_bytes, n_jobs=self.n_jobs)
        return result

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
        X, network = check_fitted_table(self, X), self._network()
        clamp = check_flag("clamp", clamp)
        return_spins = check_flag("return_spins", return_spins)
        n_steps, layers = len(network.dynamics.betas), network.layers
        n_kept = n_steps + 1 if check_flag("trajectory", trajectory) else 1
        shape = len(X), n_kept, len(layers), len(layers[0].patterns)
        check_result_size(
            f"The overlaps of {len(X):,} runs, of shape {shape},",
            8 * prod(shape) + 4 * X.size * return_spins,
            remedy="Pass fewer rows at a time, or keep only the last step with "
            "trajectory=False.",
        )
        seed = draw_seed(self.random_state if random_state is None else random_state)
        history = np.empty(shape)
        spins = np.empty(X.shape, dtype=np.float32) if return_spins else None
        sampler = langevin if network.dynamics.update == "langevin" else monte_carlo
        with single_threaded_blas():
            network = network.for_sampling()

        def run(rows: slice) -> None:
            # One stream per block, so that the order of the blocks is immaterial.
            rng = np.random.Generator(np.random.SFC64([seed, rows.start]))
            final = None if spins is None else spins[rows]
            # BLAS rounds by its number of threads, and a run amplifies that.
            with single_threaded_blas():
                steps = sampler(network, X[rows], rng, clamp=clamp, final_spins=final)
                _record(steps, network, history[rows])

        # A sweep over a few kinds is mostly calls to NumPy, which large blocks share.
        min_rows = 4096 if all(layer.grouped for layer in network.layers) else 256
        for_each_block(
            run, len(X), network.run_bytes, n_jobs=self.n_jobs, min_rows=min_rows
        )
        result = history if trajectory else history[:, 0]
        return result if spins is None else (result, spins)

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
        X, network = check_fitted_table(self, X), self._network()
        check_gradient(network)
        check_result_size(f"The energies of {len(X):,} rows", 8 * len(X))
        result = np.empty(len(X))

        def measure(rows: slice) -> None:
            result[rows] = state_energy(network, X[rows])

        row_bytes = 8 * X.shape[1] + network.run_bytes
        for_each_block(measure, len(X), row_bytes, n_jobs=self.n_jobs)
        return result

    def _complete(
        self, X: np.ndarray, *, clamp: bool, out: np.ndarray, n_jobs: int | None
    ) -> None:
        network, labels = self._network(), self._label_layer()
        commonest = np.empty(X.shape[1], dtype=np.float32)
        for layer in network.layers:
            commonest[layer.columns] = layer.patterns[self._commonest]

        def recall(rows: slice) -> None:
            is_empty = mean_field(network, labels, X[rows], clamp=clamp, out=out[rows])
            out[rows][is_empty] = commonest

        for_each_block(recall, len(X), network.run_bytes, n_jobs=n_jobs)

    @abstractmethod
    def _label_layer(self) -> LabelLayer | None:
        """Return the layer of classes that joins in a completion, if there is one."""

    def _invert_grams(self) -> list[np.ndarray]:
        if self.rule not in NEEDS_GRAM:
            return []
        self._check_capacity(len(self.archetypes_[0]))
        return [inverse_gram(patterns, self.gamma) for patterns in self.archetypes_]

    def _layers(self, *, group: bool = False) -> list[Layer]:
        pairs = zip(self.archetypes_, self.views_, strict=True)
        return [Layer(patterns, columns, group) for patterns, columns in pairs]

    def _network(self) -> Network:
        dynamics = check_dynamics(self, len(self.views_))
        current = self._inverse_grams and self._inverse_gamma == self.gamma
        grams = self._inverse_grams if current else self._invert_grams()
        if self.rule == "kernel":
            self._check_capacity(len(self.archetypes_[0]))
        layers, g = self._layers(group=not dynamics.reads_spins), dynamics.coupling
        weights = layer_weights(g, np.array([a.size for a in layers]), self.rho_)
        uniform = np.count_nonzero(g == g[0, -1]) == g.size - len(g)
        couplings = Couplings(weights, grams, dynamics.sharpness, uniform)
        patterns = [layer.patterns for layer in layers]
        solver = KernelSolver(patterns, dynamics.gamma, self._kernel_inverses)
        rule = RULES.get(dynamics.rule, Rule(send=keep, receive=keep))
        return Network(layers, couplings, rule, dynamics, self.rho_, solver)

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


def _record(
    steps: Iterator[list[np.ndarray]], network: Network, history: np.ndarray
) -> None:
    """Fill `history`, (n_runs, n_kept, n_views, n_stored), from the last steps."""
    n_runs, n_kept, n_views, n_stored = history.shape
    sizes = np.repeat([float(layer.size) for layer in network.layers], n_stored)
    # A few steps are transposed at once, so that each run gets whole cache lines.
    chunk = min(-(-128 // len(sizes)), n_kept)
    waiting = np.empty((chunk, n_views, n_stored, n_runs), dtype=np.float32)
    table = history.reshape(n_runs, n_kept, -1)
    for step, sums in enumerate(steps, start=n_kept - len(network.dynamics.betas) - 1):
        if step >= 0:
            slot = step % chunk
            np.stack(sums, out=waiting[slot])
            if slot == chunk - 1 or step == n_kept - 1:
                ready = waiting[: slot + 1].reshape(slot + 1, -1, n_runs)
                table[:, step - slot : step + 1] = ready.transpose(2, 0, 1)
    table /= sizes


def complete(model: Any, X: Any, **options: Any) -> np.ndarray:
    """Recall missing spins through a pipeline or a fitted search.

    Neither forwards :meth:`HeteroAssociativeMemory.complete`, so this function runs
    the steps before the memory, and then calls it. Samplers are skipped.

    Parameters
    ----------
    model : estimator
        A fitted memory, a pipeline that ends in one, or a fitted search over either.
    X : array-like of shape (n_rows, n_features)
        Input to the model's first step. NaN means missing.
    **options : dict
        Passed to :meth:`HeteroAssociativeMemory.complete`.

    Returns
    -------
    spins : ndarray of shape (n_rows, n_spins)
        The ±1 spins of all views.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_iris
    >>> from sklearn.pipeline import make_pipeline
    >>> from sklearn_hetero import HeteroAssociativeMemory, SimHashEncoder, complete
    >>> X, y = load_iris(return_X_y=True)
    >>> model = make_pipeline(SimHashEncoder(views=2), HeteroAssociativeMemory(views=2))
    >>> spins = complete(model.fit(X, y), [[5.0, 3.5, np.nan, np.nan]])
    >>> spins.shape, np.unique(spins).tolist()
    ((1, 1024), [-1.0, 1.0])
    """
    if isinstance(model, FrozenEstimator):
        return complete(model.estimator, X, **options)
    if isinstance(model, Pipeline):
        *steps, (_, last) = model.steps
        for _, step in steps:
            # imbalanced-learn's samplers act only in fit.
            if step not in (None, "passthrough") and not hasattr(step, "fit_resample"):
                X = step.transform(X)
        return complete(last, X, **options)
    if hasattr(model, "complete"):
        return model.complete(X, **options)
    if hasattr(model, "refit"):
        check_is_fitted(model)
        if not hasattr(model, "best_estimator_"):
            raise ValueError("The search kept no model. Fit it with refit=True.")
        return complete(model.best_estimator_, X, **options)
    raise ValueError(
        "complete needs a HeteroAssociativeMemory, a pipeline that ends in one, or a "
        f"search over either; found {type(model).__name__}."
    )
