"""The hetero-associative memory.

The names outside `__all__` serve this library's other estimators, and are not public.
"""

from ._answer import cases as cases
from ._answer.cues import Block as Block
from ._answer.held_out import HeldOutNumbers as HeldOutNumbers
from ._answer.kernel_ridge import Examples as Examples
from ._answer.kernel_ridge import KernelRegression as KernelRegression
from ._answer.stacking import Answer as Answer
from ._answer.stacking import HeldOut as HeldOut
from ._answer.stacking import Stacking as Stacking
from ._answer.stacking import Term as Term
from ._blocks import BlockMemory as BlockMemory
from ._estimator import HeteroAssociativeMemory
from ._pipeline import complete
from ._state import as_examples as as_examples
from ._storage.packing import PackedRows as PackedRows
from ._storage.packing import PackedSpins as PackedSpins
from ._storage.packing import pack as pack
from ._storage.votes import known_classes as known_classes

__all__ = ["HeteroAssociativeMemory", "complete"]
