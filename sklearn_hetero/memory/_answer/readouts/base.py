"""What a readout is given, and what it must do."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np

from ..._storage.packing import PackedRows
from ..._storage.votes import Votes
from ..cues import Cues, Stored

# A view needs this many rows, and this many more for each class, before its archetypes
# serve new rows nearly as well as the rows that made them.
SCARCE_ROWS, SCARCE_ROWS_PER_CLASS = 80, 4

Prior = Literal["added", "included", "uniform"]


class Training(NamedTuple):
    """The rows behind the archetypes."""

    rows: PackedRows  # of the last batch, with classes for groups
    votes: Votes  # of all batches
    class_counts: np.ndarray
    class_weight: np.ndarray


@dataclass(eq=False)
class Readout(ABC):
    """Scores classes. Its fields are the plain arrays that a memory stores."""

    name: ClassVar[str]
    # Whether `fit` reads the votes alone, so that rows can come in batches.
    incremental: ClassVar[bool] = False
    needs_network: ClassVar[bool] = False
    # Whether a memory calibrates it by stacking, rather than by temperature scaling.
    is_stacked: ClassVar[bool] = False
    # Whether the log prior is added to the scores, is part of them, or is left out.
    prior: ClassVar[Prior] = "added"

    @staticmethod
    def working_bytes(n_stored: int, n_views: int) -> int:
        """Return the size of the matrices that `fit` builds, with their copies."""
        return 0

    @classmethod
    @abstractmethod
    def fit(cls, stored: Stored, training: Training) -> Self:
        """Return a fitted readout."""

    @abstractmethod
    def score(self, stored: Stored, cues: Cues, views: Sequence[int]) -> np.ndarray:
        """Return scores, (n_rows, n_classes), from the given views alone.

        Under stacking, `views` is one of `view_sets`, and every row has them
        all.
        """


def scarcity(support: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the variance that each view's scores gain for lack of training rows.

    It is relative to their own variance: 0 for the view that most rows have, and about
    1 for a view that a few dozen rows have out of many.
    """
    n_rows = np.maximum(support.sum(axis=0), 1)
    needed = SCARCE_ROWS + SCARCE_ROWS_PER_CLASS * n_classes
    return (needed * (1 / n_rows - 1 / n_rows.max())) ** 2
