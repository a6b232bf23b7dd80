"""The hetero-associative memory.

The names outside `__all__` serve this library's other estimators, and are not public.
"""

from ._answer.cues import view_sets as view_sets
from ._answer.regression import KernelRegression as KernelRegression
from ._answer.stacking_fit import HeldOut as HeldOut
from ._blocks import BlockMemory as BlockMemory
from ._blocks import calibrate as calibrate
from ._estimator import HeteroAssociativeMemory
from ._pipeline import complete
from ._storage.packing import PackedSpins as PackedSpins
from ._storage.packing import pack as pack

__all__ = ["HeteroAssociativeMemory", "complete"]
