"""The hetero-associative memory.

The names outside `__all__` serve this library's other estimators, and are not public.
"""

from ._answer.stacking import HeldOut as HeldOut
from ._blocks import BlockMemory as BlockMemory
from ._blocks import calibrate as calibrate
from ._estimator import HeteroAssociativeMemory
from ._pipeline import complete
from ._storage.packing import PackedSpins as PackedSpins
from ._storage.packing import pack as pack

__all__ = ["HeteroAssociativeMemory", "complete"]
