"""Continuous spins under overdamped Langevin dynamics, dx = h dt + √(2/β) dW.

Each spin moves between reflecting walls. Where the field has an energy E, the spins
settle into the density exp(-βE) between the walls.
"""

from collections.abc import Iterator
from math import ceil, sqrt

import numpy as np

from ..._tables import read_spins
from .network import Network

# A spin with no field has variance 1 between these walls, as an Ising spin has. So
# both answer a weak field alike, and order at the same β.
WALL = sqrt(3)


def langevin(
    network: Network,
    X: np.ndarray,
    rng: np.random.Generator,
    *,
    clamp: bool,
    final_spins: np.ndarray | None,
) -> Iterator[list[np.ndarray]]:
    """Run once from each row of X, and yield Σ ξ_i sign(x_i) at every unit of time.

    The last signs then go to `final_spins`, shaped like X.
    """
    layers, spins, free = network.layers, [], []
    for layer in layers:
        cue, known = read_spins(X[:, layer.columns].T)
        spins.append(np.where(known, cue, _signs(rng.random(cue.shape) - 0.5)))
        free.append(~(known & clamp))
    moving = [a for a, mask in enumerate(free) if mask.any()]
    n_steps = ceil(1 / network.dynamics.step_size)

    yield [layer.kinds @ x for layer, x in zip(layers, spins, strict=True)]
    for beta in network.dynamics.betas:
        for _ in range(n_steps):
            messages = network.messages(
                [network.overlaps(a, layers[a].kinds @ x) for a, x in enumerate(spins)]
            )
            for a in moving:
                field = network.field(messages, a, spins[a])
                moved = diffuse(spins[a], field, float(beta), 1 / n_steps, rng)
                np.copyto(spins[a], moved, where=free[a])
        yield [layer.kinds @ _signs(x) for layer, x in zip(layers, spins, strict=True)]

    if final_spins is not None:
        for layer, x in zip(layers, spins, strict=True):
            final_spins[:, layer.columns] = _signs(x).T


def diffuse(
    x: np.ndarray, field: np.ndarray, beta: float, dt: float, rng: np.random.Generator
) -> np.ndarray:
    """Return x after a time dt in a constant field, or after β/2 if that is shorter.

    The spin takes a free Euler step, and is pushed back by as much as its path went
    beyond the nearer wall. The far point of that path, a Brownian bridge, is drawn from
    its own law. So the step is exact in any field, unless it meets both walls, which
    the limit on the time makes rare.
    """
    dt, variance = (dt, 2 * dt / beta) if beta > 2 * dt else (beta / 2, 1.0)
    # A longer drift ends at the wall too, and would leave float32 no digits for x.
    step = np.clip(field * dt, -1e3, 1e3)
    step += sqrt(variance) * rng.standard_normal(x.shape, dtype=np.float32)
    middle = x + step / 2
    excursion = 2 * variance * rng.standard_exponential(x.shape, dtype=np.float32)
    beyond = np.abs(middle) + np.sqrt(step**2 + excursion) / 2 - WALL
    return np.clip(x + step - np.copysign(beyond.clip(min=0), middle), -WALL, WALL)


def _signs(x: np.ndarray) -> np.ndarray:
    return (2 * (x > 0).view(np.int8) - 1).astype(np.float32)
