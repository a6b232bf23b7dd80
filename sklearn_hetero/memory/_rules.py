"""Coupling rules: from the layers' overlaps to the weight of each archetype in a field.

A rule returns c, and the field on the target layer a is h_a = Σ_μ c^μ ξ_a^μ. Overlaps
and c have one row per archetype and one column per run.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._utils.exact import product, round_matrix

Overlaps = Sequence[np.ndarray]


@dataclass(frozen=True)
class Couplings:
    """All that a rule may depend on, apart from the state."""

    weights: np.ndarray
    inverse_grams: Sequence[np.ndarray]
    sharpness: float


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
    values, vectors = np.linalg.eigh(patterns @ patterns.T / patterns.shape[1])
    keep = values > 1e-11 * values[-1]
    vectors = vectors[:, keep]
    return round_matrix(vectors / (values[keep] + gamma) @ vectors.T)


def hebbian(couplings: Couplings, overlaps: Overlaps, target: int) -> np.ndarray:
    """c = Σ_b w_ab m_b."""
    return _drive(couplings.weights[target], overlaps.__getitem__)


def pseudo_inverse(couplings: Couplings, overlaps: Overlaps, target: int) -> np.ndarray:
    """c = (G_a + γI)⁻¹ Σ_b w_ab m_b."""
    drive = hebbian(couplings, overlaps, target)
    return product(couplings.inverse_grams[target], drive)


def projection(couplings: Couplings, overlaps: Overlaps, target: int) -> np.ndarray:
    """c = Σ_b w_ab (G_b + γI)⁻¹ m_b."""
    return _drive(
        couplings.weights[target],
        lambda source: product(couplings.inverse_grams[source], overlaps[source]),
    )


def dense(couplings: Couplings, overlaps: Overlaps, target: int) -> np.ndarray:
    """c = softmax(sharpness Σ_b w_ab m_b) Σ_b |w_ab|.

    The last factor gives a retrieved archetype the field that it has under the linear
    rules, so that β means the same.
    """
    weights = hebbian(couplings, overlaps, target)
    weights -= weights.max(axis=0)
    weights *= couplings.sharpness
    # The floor avoids subnormal numbers, which are slow and round to 0 anyway.
    np.exp(np.maximum(weights, -60, out=weights), out=weights)
    weights *= np.abs(couplings.weights[target]).sum() / weights.sum(axis=0)
    return weights


def _drive(weights: np.ndarray, source: Callable[[int], np.ndarray]) -> np.ndarray:
    """Return Σ_b weights[b] source(b), without evaluating the uncoupled layers."""
    first, *others = np.flatnonzero(weights).tolist() or [0]
    drive = weights[first] * source(first)
    for layer in others:
        drive += weights[layer] * source(layer)
    return drive


Rule = Callable[[Couplings, Overlaps, int], np.ndarray]
RULES: dict[str, Rule] = {
    rule.__name__: rule for rule in (hebbian, pseudo_inverse, projection, dense)
}
NEEDS_GRAM = {"pseudo_inverse", "projection"}
