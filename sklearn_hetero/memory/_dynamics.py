"""Retrieval on one block of rows: Monte Carlo, mean field, and the first response."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._utils.blocks import row_blocks
from .._utils.input import read_spins
from ._network import Hold, Layer, Network
from ._rules import Overlaps
from ._updates import draw_totals, mean_totals, scatter_totals

Update = Callable[[np.ndarray, np.ndarray], np.ndarray]
State = tuple[list[np.ndarray], list[np.ndarray]]  # each layer's overlaps, and totals


def sweep(
    network: Network, state: State, holds: list[Hold], beta: float, update: Update
) -> State:
    """Update every free spin once, and return the new state.

    Spins of one layer do not feel each other, so updating them at once is exactly a
    spin-by-spin sweep. A lone layer, which couples to itself, is the exception.
    """
    if network.spin_by_spin:
        return _sweep_spin_by_spin(network, state, holds[0], beta, update)
    overlaps, totals = list(state[0]), list(state[1])
    seen = overlaps if network.sequential else state[0]
    for a, (layer, hold) in enumerate(zip(network.layers, holds, strict=True)):
        if hold.free.any():
            totals[a] = update(_drive(network.field(seen, a), beta), hold.free)
            overlaps[a] = layer.overlaps(hold, totals[a])
    return overlaps, totals


def _sweep_spin_by_spin(
    network: Network, state: State, hold: Hold, beta: float, update: Update
) -> State:
    layer = network.layers[0]
    overlaps, spins = state[0][0].copy(), state[1][0].copy()
    for i in np.flatnonzero(hold.free.any(axis=1)):
        spin = slice(i, i + 1)
        new = update(_drive(network.field([overlaps], 0, spin), beta), hold.free[spin])
        overlaps += layer.kinds[:, spin] * (new - spins[spin]) / np.float64(layer.size)
        spins[spin] = new
    return [layer.overlaps(hold, spins)], [spins]


def _drive(field: np.ndarray, beta: float) -> np.ndarray:
    """Return βh, in place. The cap is zero temperature to any field in float32."""
    field *= min(float(beta), 1e20)
    return field


def _start(network: Network, cues: list[Hold], update: Update) -> State:
    """Let the unknown spins answer a zero field: at random, or with their mean of 0."""
    totals = [update(np.zeros(cue.free.shape, np.float32), cue.free) for cue in cues]
    return list(map(Layer.overlaps, network.layers, cues, totals)), totals


def _release(network: Network, state: State, X: np.ndarray) -> tuple[State, list[Hold]]:
    """Free the cue's spins as well."""
    if network.spin_by_spin:
        # Only there does a sweep read the spins' old values, and not just overlaps.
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
    history: np.ndarray,
    final_spins: np.ndarray | None,
) -> None:
    """Run the stochastic dynamics once from each row of X.

    The overlaps of the last steps go to `history`, of shape (n_rows, n_kept, n_views,
    n_stored), and the last state to `final_spins`, shaped like X.
    """
    update = partial(draw_totals, rng=rng)
    holds = [layer.read(X) for layer in network.layers]
    state = _start(network, holds, update)
    if not clamp:
        state, holds = _release(network, state, X)

    n_steps = len(network.betas)
    for step in range(n_steps + 1):
        if step:
            state = sweep(network, state, holds, network.betas[step - 1], update)
        if n_steps - step < history.shape[1]:
            for a, overlaps in enumerate(state[0]):
                history[:, step - n_steps - 1, a] = overlaps.T

    if final_spins is not None:
        for layer, totals in zip(network.layers, state[1], strict=True):
            for rows in row_blocks(len(X), 8 * layer.size):
                spins, _ = read_spins(X[rows, layer.columns])
                spins *= clamp
                scatter_totals(layer, totals[:, rows], spins, rng)
                final_spins[rows, layer.columns] = spins


def mean_field(
    network: Network, X: np.ndarray, *, clamp: bool, out: np.ndarray
) -> None:
    """Iterate <s> = tanh(βh) from each row of X, and write the final signs to `out`."""
    holds = [layer.read(X) for layer in network.layers]
    state = _start(network, holds, mean_totals)
    if not clamp:
        # Unknown layers answer first. They would otherwise erase the cue with zeros.
        state = sweep(network, state, holds, network.betas[0], mean_totals)
        state, holds = _release(network, state, X)
    totals = _settle(network, state, holds)

    for layer, total in zip(network.layers, totals, strict=True):
        for rows in row_blocks(len(X), 24 * layer.size):
            cue, known = read_spins(X[rows, layer.columns])
            recalled = 2 * (layer.per_spin(total[:, rows]) > 0).view(np.int8) - 1
            out[rows, layer.columns] = cue + recalled * ~known if clamp else recalled


def _settle(network: Network, state: State, holds: list[Hold]) -> list[np.ndarray]:
    """Return the totals after all steps, dropping runs that have stopped moving."""
    final = [np.empty_like(totals) for totals in state[1]]
    active = np.arange(final[0].shape[1])
    annealed = np.ptp(network.betas) > 0
    # Whatever determines the next sweep must have stayed exactly as it was.
    part = 1 if network.spin_by_spin else 0

    for step, beta in enumerate(network.betas, start=1):
        before, state = state, sweep(network, state, holds, beta, mean_totals)
        changed = zip(before[part], state[part], strict=True)
        moving = np.any([(old != new).any(axis=0) for old, new in changed], axis=0)
        moving = (moving | annealed) & (step < len(network.betas))
        if moving.mean() > 0.75:
            continue
        for done, totals in zip(final, state[1], strict=True):
            done[:, active[~moving]] = totals[:, ~moving]
        if not moving.any():
            break
        active = active[moving]
        state = _keep(state[0], moving), _keep(state[1], moving)
        holds = [Hold(*_keep(list(hold), moving)) for hold in holds]
    return final


def _keep(arrays: list[np.ndarray], runs: np.ndarray) -> list[np.ndarray]:
    """Select runs. An array with a single column serves all of them."""
    return [a if a.shape[1] == 1 else a.compress(runs, axis=1) for a in arrays]


def first_response(network: Network, cue: Overlaps) -> list[np.ndarray]:
    """Return the overlaps of every layer's mean answer to the cue, at the final β."""
    responses = []
    for a, layer in enumerate(network.layers):
        hold = layer.released()
        totals = mean_totals(
            _drive(network.field(cue, a), network.betas[-1]), hold.free
        )
        responses.append(layer.overlaps(hold, totals))
    return responses
