"""Coupling rules: from the layers' overlaps to the weight of each archetype in a field.

The field on layer a is h_a = Σ_μ c^μ ξ_a^μ, with c = receive_a(Σ_b w_ab send_b(m_b)).
A rule is its two steps, `send` and `receive`. Overlaps and c have one row per archetype
and one column per run. The kernel rule depends on which layers are there, and has a
module of its own.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._utils.exact import product, round_matrix

Overlaps = Sequence[np.ndarray]

# Above this, one total over all layers is cheaper than a sum for each target.
FEW_LAYERS = 8


@dataclass(frozen=True)
class Couplings:
    """All that a rule may depend on, apart from the state."""

    weights: np.ndarray
    inverse_grams: Sequence[np.ndarray]
    sharpness: float
    uniform: bool  # whether all pairs of layers have the same strength g, and not 0


def layer_weights(
    coupling: np.ndarray, sizes: np.ndarray, rho: np.ndarray
) -> np.ndarray:
    """Return w_ab = g_ab α_ab √N_b / (√N_a (1 + ρ_a)), every scalar of the field."""
    alpha = np.sqrt(np.outer(1 + rho, 1 + rho))
    return coupling * alpha * np.sqrt(sizes) / (np.sqrt(sizes) * (1 + rho))[:, None]


def inverse_gram(patterns: np.ndarray, gamma: float) -> np.ndarray:
    """Return (G + γI)⁻¹ without the null directions of G.

    No field depends on those, and dropping them keeps any γ, even 0, well conditioned.
    """
    patterns = patterns.astype(np.float64, copy=False)
    values, vectors = np.linalg.eigh(patterns @ patterns.T / patterns.shape[1])
    keep = values > 1e-11 * values[-1]
    vectors = vectors[:, keep]
    return round_matrix(vectors / (values[keep] + gamma) @ vectors.T)


def keep(couplings: Couplings, values: np.ndarray, layer: int) -> np.ndarray:
    """Return x."""
    return values


def unmix(couplings: Couplings, values: np.ndarray, layer: int) -> np.ndarray:
    """Return (G + γI)⁻¹ x, with the layer's Gram matrix."""
    inverse = couplings.inverse_grams[layer]
    return inverse @ values if inverse.dtype == np.float32 else product(inverse, values)


def compete(couplings: Couplings, values: np.ndarray, layer: int) -> np.ndarray:
    """Return softmax(sharpness x) Σ_b |w_ab|, in place.

    The last factor gives a retrieved archetype the field that it has under the linear
    rules, so that β means the same.
    """
    values -= values.max(axis=0)
    values *= couplings.sharpness
    # The floor avoids subnormal numbers, which are slow and round to 0 anyway.
    np.exp(np.maximum(values, -60, out=values), out=values)
    values *= np.abs(couplings.weights[layer]).sum() / values.sum(axis=0)
    return values


class Rule(NamedTuple):
    """What a layer does to its own overlaps, and to the sum that reaches it."""

    send: Callable[[Couplings, np.ndarray, int], np.ndarray]
    receive: Callable[[Couplings, np.ndarray, int], np.ndarray]


RULES = {
    "hebbian": Rule(send=keep, receive=keep),
    "pseudo_inverse": Rule(send=keep, receive=unmix),
    "projection": Rule(send=unmix, receive=keep),
    "dense": Rule(send=keep, receive=compete),
}
RULE_NAMES = [*RULES, "kernel"]
NONLINEAR = {"dense", "kernel"}
NEEDS_GRAM = {name for name, rule in RULES.items() if unmix in rule}


class Messages:
    """What every layer sends in one state of the network."""

    def __init__(self, couplings: Couplings, rule: Rule, overlaps: Overlaps) -> None:
        self.couplings, self.rule = couplings, rule
        self.sent = np.array(
            [rule.send(couplings, m, b) for b, m in enumerate(overlaps)]
        )
        self.total = None
        if couplings.uniform and len(overlaps) > FEW_LAYERS:
            # Off the diagonal, every row of w is then a multiple of these shares.
            weights = couplings.weights
            self.shares = weights[1] / weights[1, 0]
            self.shares[1] = weights[2, 1] / weights[2, 0]
            self.total = np.einsum("b,bkr->kr", self.shares, self.sent)

    def resend(self, layer: int, overlaps: np.ndarray) -> None:
        """Take note that one layer has moved."""
        sent = self.rule.send(self.couplings, overlaps, layer)
        if self.total is not None:
            self.total += self.shares[layer] * (sent - self.sent[layer])
        self.sent[layer] = sent

    def weights(self, target: int) -> np.ndarray:
        """Return c, the weight of each archetype in the target layer's field."""
        weights = self.couplings.weights[target]
        if self.total is None:
            drive = np.einsum("b,bkr->kr", weights, self.sent)
        else:
            drive = self.total - self.shares[target] * self.sent[target]
            drive *= weights[target - 1] / self.shares[target - 1]
        return self.rule.receive(self.couplings, drive, target)
