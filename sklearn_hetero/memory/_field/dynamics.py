"""Retrieval on one block of rows: Monte Carlo, mean field, and the first response."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..._tables import read_spins
from ..._utils.blocks import row_blocks
from .kernel import Classes, LabelLayer
from .network import COLDEST, Hold, Network
from .rules import Overlaps
from .updates import draw_totals, mean_totals, scatter_totals

Update = Callable[[np.ndarray, np.ndarray], np.ndarray]
State = tuple[list[np.ndarray], list[np.ndarray]]  # each layer's Σ ξ_i s_i, and totals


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
        probabilities = labels.probabilities(overlaps, (sizes - unknown) / sizes)
        network = network.with_classes(Classes(labels.labels, probabilities.T))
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
