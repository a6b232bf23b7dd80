"""The energy of a state, where the field is the gradient of one."""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import logsumexp

from ..._tables import read_spins
from .network import Network
from .rules import NEEDS_GRAM


def check_gradient(network: Network) -> None:
    """Refuse a network whose layers do not act on each other symmetrically."""
    rule = network.dynamics.rule
    if rule == "kernel":
        raise ValueError(
            "rule='kernel' has no energy: its field is a regression on the overlaps, "
            "and not a gradient. Use rule='hebbian', or 'dense' with a single view."
        )
    if rule == "dense" and len(network.layers) > 1:
        raise ValueError(
            "rule='dense' has no energy with several views: each layer takes a softmax "
            "of its own, over the other layers' overlaps, so the field is not a "
            "gradient. Use a single view, or rule='hebbian'."
        )
    if rule not in NEEDS_GRAM:
        return
    inverses = network.couplings.inverse_grams
    _, components = connected_components(network.couplings.weights != 0)
    firsts = np.unique(components, return_index=True)[1]
    for b, a in enumerate(firsts[components]):
        if np.abs(inverses[a] - inverses[b]).max() > 1e-6 * np.abs(inverses[a]).max():
            raise ValueError(
                f"rule={rule!r} has no energy here: views {a} and {b} have different "
                "Gram matrices, so the couplings are not symmetric and the field is "
                "not a gradient. Use rule='hebbian', a single view, or views that "
                "share one Gram matrix."
            )


def state_energy(network: Network, X: np.ndarray) -> np.ndarray:
    """Return the energy of each row of X."""
    layers, dynamics = network.layers, network.dynamics
    overlaps = [layer.measure(X)[0] for layer in layers]
    if dynamics.rule == "dense":
        weight, sharpness = network.couplings.weights[0, 0], dynamics.sharpness
        soft_maximum = logsumexp(_by_row(sharpness * weight * overlaps[0]), axis=1)
        return -np.sign(weight) * layers[0].size * soft_maximum / sharpness

    messages, energy = network.messages(overlaps), np.zeros(len(X))
    # The field on a layer is divided by 1 + ρ. Undoing that makes couplings symmetric.
    scales = (1 + network.rho) / (1 + network.rho.mean())
    for a, layer in enumerate(layers):
        alignment = _by_row(messages.weights(a) * overlaps[a]).sum(axis=1)
        energy -= scales[a] * layer.size * alignment / 2
    if dynamics.drops_diagonal:
        _, known = read_spins(X[:, layers[0].columns])
        energy += _by_row(network.diagonal[:, None] * known.T).sum(axis=1) / 2
    return energy


def _by_row(columns: np.ndarray) -> np.ndarray:
    """Transpose into contiguous rows, which NumPy sums in one order in any batch."""
    return np.ascontiguousarray(columns.T)
