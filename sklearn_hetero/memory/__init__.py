"""The hetero-associative memory.

The names outside `__all__` serve this library's other estimators, and are not public.
"""

from ._answer.cases import Case as Case
from ._answer.cases import StandIn as StandIn
from ._answer.cases import can_stand_for as can_stand_for
from ._answer.cases import distinct_rows as distinct_rows
from ._answer.cases import draw_masks as draw_masks
from ._answer.cases import stand_ins as stand_ins
from ._answer.cases import view_sets as view_sets
from ._answer.cases import views_of as views_of
from ._answer.cues import Block as Block
from ._answer.held_out import HeldOutNumbers as HeldOutNumbers
from ._answer.kernel_ridge import MAX_ARCHETYPES as MAX_ARCHETYPES
from ._answer.kernel_ridge import CodedFold as CodedFold
from ._answer.kernel_ridge import KernelRegression as KernelRegression
from ._answer.least_squares import Examples as Examples
from ._answer.stacking import Answer as Answer
from ._answer.stacking import HeldOut as HeldOut
from ._answer.stacking import Stacking as Stacking
from ._answer.stacking import Term as Term
from ._estimator import BlockMemory as BlockMemory
from ._estimator import HeteroAssociativeMemory
from ._retrieval import complete
from ._rows import PackedRows as PackedRows
from ._rows import PackedSpins as PackedSpins
from ._rows import known_classes as known_classes
from ._rows import observed_layers as observed_layers
from ._rows import pack as pack
from ._rows import take as take
from ._state import as_examples as as_examples

__all__ = ["HeteroAssociativeMemory", "complete"]
