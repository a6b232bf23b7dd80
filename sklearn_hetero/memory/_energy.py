"""The energy of a state, where the field is the gradient of one."""

import numpy as np
from scipy.special import logsumexp

from ._network import Network
from ._rules import dense, hebbian


def check_gradient(network: Network) -> None:
    """Refuse a network whose layers do not act on each other symmetrically."""
    if len(network.layers) == 1 or network.rule is hebbian:
        return
    if network.rule is dense:
        raise ValueError(
            "rule='dense' has no energy with several views: each layer takes a softmax "
            "of its own, over the other layers' overlaps, so the field is not a "
            "gradient. Use a single view, or rule='hebbian'."
        )
    inverses = network.couplings.inverse_grams
    for a, b in np.argwhere(np.triu(network.couplings.weights)):
        if np.abs(inverses[a] - inverses[b]).max() > 1e-6 * np.abs(inverses[a]).max():
            raise ValueError(
                f"rule={network.rule.__name__!r} has no energy here: views {a} and {b} "
                "have different Gram matrices, so their couplings are not symmetric "
                "and the field is not a gradient. Use rule='hebbian', a single view, "
                "or views that share one Gram matrix."
            )


def state_energy(network: Network, X: np.ndarray) -> np.ndarray:
    """Return the energy of each row of X."""
    couplings = network.couplings
    overlaps = [layer.measure(X)[0] for layer in network.layers]
    if network.rule is dense:
        weight, sharpness = couplings.weights[0, 0], couplings.sharpness
        soft_maximum = logsumexp(sharpness * weight * overlaps[0], axis=0) / sharpness
        return -np.sign(weight) * network.layers[0].size * soft_maximum
    # The field on a layer is divided by 1 + ρ. Undoing that makes couplings symmetric.
    scales = (1 + network.rho) / (1 + network.rho.mean())
    energy = np.zeros(len(X))
    for a, layer in enumerate(network.layers):
        weights = network.rule(couplings, overlaps, a)
        energy -= scales[a] * layer.size / 2 * (weights * overlaps[a]).sum(axis=0)
    return energy
