"""Overlaps, completion and simulation of whole tables, block by block."""

from collections.abc import Iterator
from math import prod

import numpy as np

from ..._utils.blocks import for_each_block
from ..._utils.threads import single_threaded_blas
from ..._utils.validation import RandomStateLike, check_result_size, draw_seed
from .dynamics import mean_field, monte_carlo
from .energy import check_gradient, state_energy
from .kernel import LabelLayer
from .langevin import langevin
from .network import Layer, Network


def overlaps(X: np.ndarray, layers: list[Layer], *, n_jobs: int | None) -> np.ndarray:
    """Return the Mattis overlaps, (n_rows, n_views, n_stored)."""
    shape = len(X), len(layers), len(layers[0].patterns)
    check_result_size(f"The overlaps of {len(X):,} rows", 8 * prod(shape))
    result = np.empty(shape)

    def measure(rows: slice) -> None:
        for view, layer in enumerate(layers):
            result[rows, view] = layer.measure(X[rows])[0].T

    for_each_block(measure, len(X), 4 * X.shape[1] + 16 * shape[2], n_jobs=n_jobs)
    return result


def energy(X: np.ndarray, network: Network, *, n_jobs: int | None) -> np.ndarray:
    """Return the energy of each row."""
    check_gradient(network)
    check_result_size(f"The energies of {len(X):,} rows", 8 * len(X))
    result = np.empty(len(X))

    def measure(rows: slice) -> None:
        result[rows] = state_energy(network, X[rows])

    for_each_block(measure, len(X), 8 * X.shape[1] + network.run_bytes, n_jobs=n_jobs)
    return result


def complete(
    X: np.ndarray,
    network: Network,
    labels: LabelLayer | None,
    fallback: int,
    clamp: bool,
    out: np.ndarray,
    n_jobs: int | None,
) -> None:
    """Write the mean field's spins. A row with no view gets archetype `fallback`."""
    archetype = np.empty(X.shape[1], dtype=np.float32)
    for layer in network.layers:
        archetype[layer.columns] = layer.patterns[fallback]

    def recall(rows: slice) -> None:
        is_empty = mean_field(network, labels, X[rows], clamp=clamp, out=out[rows])
        out[rows][is_empty] = archetype

    for_each_block(recall, len(X), network.run_bytes, n_jobs=n_jobs)


def simulate(
    X: np.ndarray,
    network: Network,
    *,
    clamp: bool,
    return_spins: bool,
    trajectory: bool,
    random_state: RandomStateLike,
    n_jobs: int | None,
) -> np.ndarray | tuple[np.ndarray, np.ndarray]:
    """Return the overlaps of one Monte Carlo run per row, and its spins if asked."""
    n_steps = len(network.dynamics.betas)
    n_kept = n_steps + 1 if trajectory else 1
    shape = len(X), n_kept, len(network.layers), len(network.layers[0].patterns)
    check_result_size(
        f"The overlaps of {len(X):,} runs, of shape {shape},",
        8 * prod(shape) + 4 * X.size * return_spins,
        remedy="Pass fewer rows at a time, or keep only the last step with "
        "trajectory=False.",
    )
    seed = draw_seed(random_state)
    history = np.empty(shape)
    spins = np.empty(X.shape, dtype=np.float32) if return_spins else None
    sampler = langevin if network.dynamics.update == "langevin" else monte_carlo
    with single_threaded_blas():
        network = network.for_sampling()

    def run(rows: slice) -> None:
        # One stream per block, so that the order in which blocks run is immaterial.
        rng = np.random.Generator(np.random.SFC64([seed, rows.start]))
        final_spins = None if spins is None else spins[rows]
        # BLAS rounds differently by its number of threads, and a run amplifies that.
        with single_threaded_blas():
            steps = sampler(network, X[rows], rng, clamp=clamp, final_spins=final_spins)
            _record(steps, network, history[rows])

    # A sweep over a few kinds is mostly calls into NumPy, which large blocks share.
    min_rows = 4096 if all(layer.grouped for layer in network.layers) else 256
    for_each_block(run, len(X), network.run_bytes, n_jobs=n_jobs, min_rows=min_rows)
    result = history if trajectory else history[:, 0]
    return result if spins is None else (result, spins)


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
