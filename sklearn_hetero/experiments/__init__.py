"""The paper's protocols, as functions that return results with their intervals."""

from ._capacity import CapacityResult, storage_capacity
from ._protocols import (
    easy_disentanglement,
    flip_spins,
    mix_patterns,
    mixture_disentanglement,
    pattern_completion,
)
from ._runs import RetrievalResult
from ._scaling import FiniteSizeFit, critical_load, finite_size_fit
from ._statistics import Estimate, SuccessRate
from ._sweeps import SweepResult, beta_sweep, parameter_sweep
from ._theory import mean_field_overlap, retrieval_boundary

__all__ = [
    "CapacityResult",
    "Estimate",
    "FiniteSizeFit",
    "RetrievalResult",
    "SuccessRate",
    "SweepResult",
    "beta_sweep",
    "critical_load",
    "easy_disentanglement",
    "finite_size_fit",
    "flip_spins",
    "mean_field_overlap",
    "mix_patterns",
    "mixture_disentanglement",
    "parameter_sweep",
    "pattern_completion",
    "retrieval_boundary",
    "storage_capacity",
]
