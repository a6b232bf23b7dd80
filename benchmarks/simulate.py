"""Speed of `simulate`, against plain NumPy and against its bare matrix products."""

import numpy as np
from _timing import best_times, print_machine, verdict
from threadpoolctl import threadpool_limits

from sklearn_hetero import HeteroAssociativeMemory

N_LAYERS, N_STEPS, BETA, GAMMA = 3, 40, 5.0, 1e-3
CASES = [(4, 512, 4000, 65), (4, 8192, 1000, 150), (200, 512, 500, 12)]
MOST_OVER_BARE = 1.7
BASELINE_RUNS = 40

on_one_thread = threadpool_limits.wrap(limits=1)


def plain_runs(patterns: np.ndarray, cues: np.ndarray, inverses: list) -> np.ndarray:
    """Run the pseudo-inverse rule with parallel updates in float64, using overlaps."""
    rng = np.random.default_rng(0)
    n_stored, n_spins = patterns.shape[1:]
    history = np.empty((len(cues), N_STEPS + 1, N_LAYERS, n_stored))
    for cue, overlaps in zip(cues, history, strict=True):
        spins = np.where(np.isnan(cue), rng.choice([-1.0, 1.0], cue.shape), cue)
        spins = list(spins.reshape(N_LAYERS, n_spins))
        for step in range(N_STEPS + 1):
            for a in range(N_LAYERS):
                overlaps[step, a] = patterns[a] @ spins[a] / n_spins
            total = overlaps[step].sum(axis=0)
            for a in range(N_LAYERS if step < N_STEPS else 0):
                field = inverses[a] @ (total - overlaps[step, a]) @ patterns[a]
                spins[a] = np.sign(np.tanh(BETA * field) + rng.uniform(-1, 1, n_spins))
    return history


def bare_products(patterns: np.ndarray, spins: np.ndarray) -> None:
    """From spins to overlaps and back, for every layer and step, and nothing else."""
    for _ in range(N_STEPS):
        for layer in patterns:
            layer.T @ (layer @ spins)


def compare(n_stored: int, n_spins: int, n_runs: int, target: float) -> None:
    """Time completion from one layer with 30% of its spins flipped."""
    rng = np.random.default_rng(0)
    patterns = rng.choice([-1.0, 1.0], (N_LAYERS, n_stored, n_spins))
    grams = patterns @ patterns.transpose(0, 2, 1) / n_spins
    inverses = list(np.linalg.inv(grams + GAMMA * np.eye(n_stored)))
    cues = np.full((n_runs, N_LAYERS * n_spins), np.nan)
    flips = rng.choice([-1, 1], (n_runs, n_spins), p=[0.3, 0.7])
    cues[:, :n_spins] = patterns[0, rng.integers(n_stored, size=n_runs)] * flips
    one, every = (
        HeteroAssociativeMemory.from_patterns(np.hstack(patterns), views=3, n_jobs=jobs)
        for jobs in (1, -1)
    )
    in_float32 = patterns.astype(np.float32), flips.T.astype(np.float32, order="C")

    calls = [
        lambda: plain_runs(patterns, cues[:BASELINE_RUNS], inverses),
        lambda: every.simulate(cues, random_state=0),
        on_one_thread(lambda: one.simulate(cues, random_state=0)),
    ]
    # With few archetypes, spins are updated by kind and these products never occur.
    if n_stored > 10:
        calls.append(on_one_thread(lambda: bare_products(*in_float32)))
    plain, threaded, single, *bare = best_times(*calls)
    plain /= BASELINE_RUNS
    print(f"K={n_stored}, N={n_spins}, {n_runs} runs: plain {1e3 * plain:.2f} ms a run")
    each = threaded / n_runs
    print(f"  on every core {1e6 * each:5.0f} µs a run {verdict(plain / each, target)}")
    each = single / n_runs
    print(f"  on one thread {1e6 * each:5.0f} µs a run {plain / each:6.1f}x")
    for seconds in bare:
        met = "met" if single <= MOST_OVER_BARE * seconds else "MISSED"
        print(
            f"  bare products {1e6 * seconds / n_runs:5.0f} µs a run; one thread takes "
            f"{single / seconds:.2f}x as long (at most {MOST_OVER_BARE}x: {met})"
        )


if __name__ == "__main__":
    print_machine()
    for case in CASES:
        compare(*case)
