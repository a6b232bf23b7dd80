"""Retrieval on one block of rows: Monte Carlo, mean field and Langevin dynamics.

An *update* takes βh and the number of free spins, both per kind and run, and returns
the total of those spins. It uses βh as scratch space.
"""

from collections.abc import Callable, Iterator
from functools import partial
from math import ceil, sqrt

import numpy as np

from ..._tables import read_spins
from ..._utils.blocks import row_blocks
from .kernel import LabelLayer
from .network import COLDEST, Hold, Layer, Network
from .rules import Overlaps

Update = Callable[[np.ndarray, np.ndarray], np.ndarray]
State = tuple[list[np.ndarray], list[np.ndarray]]  # each layer's Σ ξ_i s_i, and totals

# Scales a probability, even one of 1, into the range of a byte.
BELOW_256 = np.nextafter(np.float32(256), np.float32(0))

# A spin with no field has variance 1 between these walls, as an Ising spin has. So
# both answer a weak field alike, and order at the same β.
WALL = sqrt(3)


def sweep(
    network: Network,
    state: State,
    holds: list[Hold],
    beta: float,
    update: Update,
    *,
    measure: bool = True,
) -> State:
    """Update every free spin once, and return the new state.

    Without `measure`, the sums may be left as they were, which saves half the work.

    Spins of one layer do not feel each other, so updating them at once is exactly a
    spin-by-spin sweep. A lone layer, which couples to itself, is the exception.
    """
    sequential = network.dynamics.update == "sequential"
    if sequential and len(holds) == 1:
        return _sweep_spin_by_spin(network, state, holds[0], beta, update)
    sums, totals = list(state[0]), list(state[1])
    overlaps = [network.overlaps(*layer) for layer in enumerate(sums)]
    messages = network.messages(overlaps, holds)
    for a, hold in enumerate(holds):
        if hold.free.any():
            field = network.field(messages, a, totals[a])
            totals[a] = update(_drive(field, beta), hold.free)
            if measure or sequential:
                sums[a] = network.sums(a, hold, totals[a])
            if sequential and a + 1 < len(holds):
                messages.resend(a, network.overlaps(a, sums[a]))
    return sums, totals


def _sweep_spin_by_spin(
    network: Network, state: State, hold: Hold, beta: float, update: Update
) -> State:
    kinds = network.layers[0].kinds
    overlaps, spins = network.overlaps(0, state[0][0]), state[1][0].copy()
    for i in np.flatnonzero(hold.free.any(axis=1)):
        spin = slice(i, i + 1)
        field = network.field(network.messages([overlaps]), 0, spins, spin)
        new = update(_drive(field, beta), hold.free[spin])
        overlaps += network.overlaps(0, kinds[:, spin] * (new - spins[spin]))
        spins[spin] = new
    return [network.sums(0, hold, spins)], [spins]


def _drive(field: np.ndarray, beta: float) -> np.ndarray:
    """Return βh, in place."""
    field *= min(float(beta), COLDEST)
    return field


def _release(network: Network, state: State, X: np.ndarray) -> tuple[State, list[Hold]]:
    """Free the cue's spins as well."""
    if network.dynamics.reads_spins:
        cue, _ = read_spins(X[:, network.layers[0].columns])
        spins = state[1][0]
        state = state[0], [spins + cue.T.astype(spins.dtype)]
    return state, [layer.released() for layer in network.layers]


def monte_carlo(
    network: Network,
    X: np.ndarray,
    rng: np.random.Generator,
    *,
    clamp: bool,
    final_spins: np.ndarray | None,
) -> Iterator[list[np.ndarray]]:
    """Run once from each row of X, and yield each layer's Σ ξ_i s_i at every step.

    The last state then goes to `final_spins`, shaped like X.
    """
    update = partial(draw_totals, rng=rng)
    holds = [layer.read(X) for layer in network.layers]
    # Unknown spins start at random, as they would in a zero field.
    totals = [
        update(np.zeros(hold.free.shape, np.float32), hold.free) for hold in holds
    ]
    state = [network.sums(a, hold, totals[a]) for a, hold in enumerate(holds)], totals
    if not clamp:
        state, holds = _release(network, state, X)
    yield state[0]
    for beta in network.dynamics.betas:
        state = sweep(network, state, holds, beta, update)
        yield state[0]

    if final_spins is not None:
        for layer, total in zip(network.layers, state[1], strict=True):
            for rows in row_blocks(len(X), 8 * layer.size):
                spins, _ = read_spins(X[rows, layer.columns])
                spins *= clamp
                scatter_totals(layer, total[:, rows], spins, rng)
                final_spins[rows, layer.columns] = spins


def mean_field(
    network: Network,
    labels: LabelLayer | None,
    X: np.ndarray,
    *,
    clamp: bool,
    out: np.ndarray,
) -> np.ndarray:
    """Iterate <s> = tanh(βh) from each row of X, and write the final signs to `out`.

    Returns a mask of the rows that have no spin at all.
    """
    holds = [layer.read(X) for layer in network.layers]
    unknown = np.column_stack([hold.free.sum(axis=0, dtype=np.int32) for hold in holds])
    sizes = np.array([layer.size for layer in network.layers])
    if labels is not None:
        overlaps = [network.overlaps(a, hold.sums) for a, hold in enumerate(holds)]
        network = network.with_classes(labels(overlaps, (sizes - unknown) / sizes))
    # Unknown spins start at their mean of 0, and so add nothing to the sums.
    totals = [np.zeros(hold.free.shape, np.float32) for hold in holds]
    state = [hold.sums for hold in holds], totals
    if not clamp:
        # Unknown layers answer first. They would otherwise erase the cue with zeros.
        state = sweep(network, state, holds, network.dynamics.betas[0], mean_totals)
        state, holds = _release(network, state, X)
    totals = _settle(network, state, holds)

    for layer, total, n_unknown in zip(network.layers, totals, unknown.T, strict=True):
        for rows in row_blocks(len(X), 24 * layer.size):
            cue = X[rows, layer.columns]
            if not clamp:
                up = layer.per_spin(total[:, rows]) > 0
            elif n_unknown[rows].any():
                up = (cue > 0) | (np.isnan(cue) & (layer.per_spin(total[:, rows]) > 0))
            else:
                up = cue > 0
            out[rows, layer.columns] = 2 * up.view(np.int8) - 1
    return (unknown == sizes).all(axis=1)


def _settle(network: Network, state: State, holds: list[Hold]) -> list[np.ndarray]:
    """Return the totals after all steps, dropping runs that have stopped moving."""
    final = [np.empty_like(totals) for totals in state[1]]
    active = np.arange(final[0].shape[1])
    betas = network.dynamics.betas
    annealed = np.ptp(betas) > 0
    # Whatever determines the next sweep must have stayed exactly as it was.
    part = 1 if network.dynamics.reads_spins else 0

    for beta in betas[:-1]:
        before, state = state, sweep(network, state, holds, beta, mean_totals)
        changed = zip(before[part], state[part], strict=True)
        moving = np.any([(old != new).any(axis=0) for old, new in changed], axis=0)
        moving |= annealed
        if moving.mean() > 0.75:
            continue
        for done, totals in zip(final, state[1], strict=True):
            done[:, active[~moving]] = totals[:, ~moving]
        if not moving.any():
            return final
        active, network = active[moving], network.for_runs(moving)
        state = _keep(state[0], moving), _keep(state[1], moving)
        holds = [Hold(*_keep(list(hold), moving)) for hold in holds]
    last = sweep(network, state, holds, betas[-1], mean_totals, measure=False)[1]
    if len(active) == final[0].shape[1]:
        return last
    for done, totals in zip(final, last, strict=True):
        done[:, active] = totals
    return final


def _keep(arrays: list[np.ndarray], runs: np.ndarray) -> list[np.ndarray]:
    """Select runs. An array with a single column serves all of them."""
    return [a if a.shape[1] == 1 else a.compress(runs, axis=1) for a in arrays]


def first_response(network: Network, cue: Overlaps) -> list[np.ndarray]:
    """Return the overlaps of every layer's mean answer to the cue, at the final β."""
    messages, responses = network.messages(cue), []
    for a, layer in enumerate(network.layers):
        hold = layer.released()
        drive = _drive(network.field(messages, a), network.dynamics.betas[-1])
        sums = network.sums(a, hold, mean_totals(drive, hold.free))
        responses.append(network.overlaps(a, sums))
    return responses


def mean_totals(drive: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Return the mean, <s> = tanh(βh)."""
    np.tanh(drive, out=drive)
    drive *= free.astype(np.float32)
    return drive


def draw_totals(
    drive: np.ndarray, free: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw s = sign(tanh(βh) + u) with u uniform on [-1, 1], for every free spin."""
    draw = _draw_spins if free.max() <= 1 else _draw_kinds
    return draw(drive, free, rng)


def _draw_spins(
    drive: np.ndarray, free: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw +1 with probability 1 / (1 + exp(-2βh)): the same law, and a faster one.

    Random bits are the main cost, so one byte decides. Only where it equals the first
    byte of the probability, once in 256 draws, are more bits needed.
    """
    drive *= -2
    with np.errstate(over="ignore"):
        np.exp(drive, out=drive)
    drive += 1
    levels = np.divide(BELOW_256, drive, out=drive)
    first_bytes, noise = levels.astype(np.uint8), _random_bits(rng, drive, np.uint8)
    up = noise < first_bytes
    ties = np.flatnonzero(noise == first_bytes)
    rest = levels.take(ties).astype(float) / float(BELOW_256) * 256 - noise.take(ties)
    up.put(ties, rng.random(len(ties)) < rest)
    spins = up.view(np.int8)
    spins += spins
    spins -= 1
    return spins if free.all() else spins * free


def _draw_kinds(
    drive: np.ndarray, free: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Draw how many spins of each kind point against their field: a binomial count.

    In the cold that count is nearly always 0. So first draw the position of the first
    such spin, which is geometric, and draw a binomial only for the spins after it.
    """
    free = free.astype(np.float32)
    totals = np.copysign(free, drive)
    np.abs(drive, out=drive)
    drive *= -2
    odds = np.exp(drive, out=drive)
    # P(count > 0) <= n p <= n odds, so 16 random bits rule out most kinds.
    noise = _random_bits(rng, odds, np.uint16)
    possible = np.flatnonzero(noise < odds * (free * 2**16))
    if len(possible):
        uniform = (noise.take(possible) + rng.random(len(possible))) / 2**16
        aligned, p = totals.take(possible), odds.take(possible).astype(np.float64)
        p /= 1 + p
        n = np.abs(aligned).astype(int)
        first = np.log1p(-uniform) / np.log1p(-p)
        after = n - 1 - np.minimum(first, n).astype(int)
        against = (after >= 0) + rng.binomial(np.maximum(after, 0), p)
        totals.put(possible, np.sign(aligned) * (n - 2 * against))
    return totals


def _random_bits(rng: np.random.Generator, like: np.ndarray, dtype: type) -> np.ndarray:
    """Return uniform unsigned integers, cut from the generator's 64-bit words."""
    words = rng.bit_generator.random_raw(-(-like.size * np.dtype(dtype).itemsize // 8))
    return words.view(dtype)[: like.size].reshape(like.shape)


def scatter_totals(
    layer: Layer, totals: np.ndarray, spins: np.ndarray, rng: np.random.Generator
) -> None:
    """Set the zeros of `spins`, (n_runs, n_spins), to ±1 with the given totals.

    The free spins of a kind are interchangeable, so every such choice is as likely.
    """
    if not layer.grouped:
        spins += totals.T
        return
    for kind, total in enumerate(totals):
        members = layer.order[layer.edges[kind] : layer.edges[kind + 1]]
        for rows in row_blocks(len(spins), 48 * len(members)):
            block = spins[rows, members]
            free = block == 0
            n_free = free.sum(axis=1)
            up = np.repeat(total[rows, None] > 0, len(members), axis=1)
            mixed = np.abs(total[rows]) < n_free
            # Held spins rank last; the lowest ranks point up.
            keys = rng.random((mixed.sum(), len(members))) + ~free[mixed]
            ranks = keys.argsort(axis=1).argsort(axis=1)
            up[mixed] = ranks < ((total[rows] + n_free) // 2)[mixed, None]
            signs = layer.patterns[0, members]
            spins[rows, members] = np.where(free, np.where(up, signs, -signs), block)


def langevin(
    network: Network,
    X: np.ndarray,
    rng: np.random.Generator,
    *,
    clamp: bool,
    final_spins: np.ndarray | None,
) -> Iterator[list[np.ndarray]]:
    """Run once from each row of X, and yield Σ ξ_i sign(x_i) at every unit of time.

    Spins move between reflecting walls, by dx = h dt + √(2/β) dW. Where the field has
    an energy E, they settle into the density exp(-βE). Their last signs go to
    `final_spins`, shaped like X.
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
