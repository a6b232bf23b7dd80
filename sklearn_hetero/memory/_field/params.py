"""From the memory's parameters, as users give them, to checked arrays."""

from typing import Any, NamedTuple

import numpy as np

from ..._utils.validation import (
    check_flag,
    check_integer,
    check_option,
    check_real,
    check_size,
)
from .rules import NONLINEAR, RULE_NAMES

UPDATES = ("parallel", "sequential", "langevin")


class Dynamics(NamedTuple):
    """The checked parameters that take effect without a refit."""

    rule: str
    update: str
    betas: np.ndarray
    step_size: float
    coupling: np.ndarray
    self_coupling: bool
    sharpness: float
    gamma: float

    @property
    def drops_diagonal(self) -> bool:
        """Whether there are couplings of spins to themselves, to be left out."""
        return len(self.coupling) == 1 and not self.self_coupling

    @property
    def reads_spins(self) -> bool:
        """Whether a sweep needs each spin's old value, and not just the overlaps."""
        lone = len(self.coupling) == 1
        return self.drops_diagonal or (lone and self.update == "sequential")


def check_dynamics(memory: Any, n_views: int) -> Dynamics:
    """Read the parameters of a memory's dynamics, as they are now."""
    dynamics = Dynamics(
        check_option("rule", memory.rule, RULE_NAMES),
        check_option("update", memory.update, UPDATES),
        beta_schedule(memory.beta, memory.n_steps),
        check_real("step_size", memory.step_size, minimum=1e-4, maximum=1),
        coupling_matrix(memory.coupling, n_views),
        check_flag("self_coupling", memory.self_coupling),
        check_real("sharpness", memory.sharpness, include_minimum=False),
        check_real("gamma", memory.gamma),
    )
    if dynamics.rule in NONLINEAR and dynamics.drops_diagonal:
        raise ValueError(
            f"self_coupling=False needs a linear rule: rule={dynamics.rule!r} has no "
            "couplings between pairs of spins, and so none to remove. Use "
            "'hebbian', 'pseudo_inverse' or 'projection'."
        )
    if dynamics.rule == "kernel" and (dynamics.coupling < 0).any():
        raise ValueError(
            "rule='kernel' averages the layers in proportion to their coupling, which "
            "therefore cannot be negative. Use another rule for layers that repel."
        )
    return dynamics


def beta_schedule(beta: Any, n_steps: Any) -> np.ndarray:
    """Return the inverse temperature of each step."""
    n_steps = check_integer("n_steps", n_steps)
    check_size(f"n_steps={n_steps:,}", 8 * n_steps, remedy="Use fewer steps.")
    is_pair = isinstance(beta, tuple | list) or np.ndim(beta) > 0
    ends = list(beta) if is_pair else [beta, beta]
    if len(ends) != 2:
        raise ValueError(f"beta must be a number or a pair (low, high); got {beta!r}.")
    low, high = (check_real("beta", end) for end in ends)
    if low > high:
        raise ValueError(f"beta must be (low, high), to cool the spins; got {beta!r}.")
    if low == high:
        return np.full(n_steps, high)
    return np.linspace(high, low, n_steps)[::-1]


def coupling_matrix(coupling: Any, n_views: int) -> np.ndarray:
    """Return g. Its diagonal is 0, unless a lone layer couples to itself."""
    check_size(
        f"The couplings of {n_views:,} views",
        32 * n_views**2,
        remedy="Put the columns into fewer views.",
    )
    if np.isscalar(coupling):
        strength = check_real("coupling", coupling, minimum=-np.inf)
        matrix = np.full((n_views, n_views), strength)
    else:
        matrix = _symmetric_matrix(coupling, n_views)
    if n_views > 1:
        np.fill_diagonal(matrix, 0)
    return matrix


def _symmetric_matrix(coupling: Any, n_views: int) -> np.ndarray:
    try:
        matrix = np.array(coupling, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"coupling must hold numbers; got {coupling!r}.") from error
    if matrix.shape != (n_views, n_views):
        raise ValueError(
            f"coupling must be a number or a {n_views} x {n_views} matrix, one row per "
            f"view; got shape {matrix.shape}."
        )
    if not np.isfinite(matrix).all() or not np.allclose(matrix, matrix.T, atol=0):
        raise ValueError(f"coupling must be finite and symmetric; got {coupling!r}.")
    return matrix
