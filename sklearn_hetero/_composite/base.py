"""The steps that the classifier and the regressor both take."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import Tags

from .._base import PlainParamsMixin
from .._tables import Table, refuse_infinity
from .._utils.blocks import for_each_block, row_blocks
from .._utils.supervision import strata
from .._utils.validation import RandomStateLike, check_flag
from .._utils.views import Views, observed_views
from .._utils.warn import quiet
from ..encoding import BaseSimHashEncoder, BlockEncoder
from ..memory import HeteroAssociativeMemory, PackedRows, PackedSpins, pack
from ..preprocessing import ViewScreen
from ..preprocessing._screen import BlockScreen, failed_in_training
from .training import Fold, Training, for_each_fold, read_groups

# Enough rows that the product of their spins with the archetypes runs at full speed.
BLOCK_ROWS = 1024
# The default encoder copies its rows, and gains little from more than these.
ENCODER_ROWS = 20_000
# Rows of real data are noisy, and recall best under a ridge of about this size.
RECALL_RIDGE = 0.3
# The class to suggest for each part, where a search asks for one that was not passed.
PARTS = {
    "screen": "ViewScreen",
    "encoder": "RelevanceHashEncoder",
    "memory": "HeteroAssociativeMemory",
}


class BaseHeteroEstimator(PlainParamsMixin, BaseEstimator):
    """Passes rows through a screen and an encoder, block by block.

    Each part is fitted through its public `fit`, to a `Table` or to `PackedSpins`. For
    one call on new rows it is wrapped as a `BlockScreen`, a `BlockEncoder` or a
    `BlockMemory`, which take one block at a time, so that no table of spins is built.
    """

    views: Views
    screen: bool | ViewScreen
    random_state: RandomStateLike
    n_jobs: int | None
    encoder_: BaseSimHashEncoder

    # A search's groups go to its splitter alone, unless `set_fit_request` says so.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": False}

    def set_params(self, **params: Any) -> Self:
        """Set parameters, among them those of a part that was passed.

        Parameters
        ----------
        **params : dict
            Such as ``views=3`` or ``screen__threshold=2``.

        Returns
        -------
        self : object
            The estimator.
        """
        current = self.get_params(deep=False) | params
        for name in params:
            part, is_nested, _ = name.partition("__")
            given = current.get(part, self)
            if is_nested and part in PARTS and not isinstance(given, BaseEstimator):
                raise ValueError(
                    f"{name} cannot be set while {part}={given!r}, which leaves that "
                    f"part to fit. Pass one, as in {part}={PARTS[part]}()."
                )
        return super().set_params(**params)

    def _screen_rows(self, table: Table, y: np.ndarray, groups: Any) -> Training:
        """Fit the screen, and hide the views that are missing or have failed."""
        groups, screen = read_groups(groups, y), self.screen
        table, self.screen_ = table.hide(_missing_views(table)), None
        if isinstance(screen, ViewScreen) or check_flag("screen", screen):
            screen = clone(screen) if isinstance(screen, ViewScreen) else ViewScreen()
            self.screen_ = screen.set_params(views=table.views).fit(table, y)
            table = table.hide(failed_in_training(self.screen_, table, y))
        return Training(table, y, strata(y), groups)

    def _fit_encoder(
        self, encoder: BaseSimHashEncoder, training: Training
    ) -> PackedRows:
        """Fit `encoder_`, and return the codes of all rows."""
        is_default = getattr(self, "encoder", None) is None
        some = training.sample(ENCODER_ROWS) if is_default else training
        self.encoder_ = encoder.fit(some.table, some.y)
        return encode(encoder, training)

    def _encode_folds(
        self, sample: Training, folds: list[Fold]
    ) -> list[tuple[PackedRows, PackedRows]]:
        """An encoder has seen the targets, so give each fold one of its own."""

        def encode_fold(train: np.ndarray, test: np.ndarray) -> Any:
            known = sample.take(train)
            own = clone(self.encoder_).set_params(n_jobs=1).fit(known.table, known.y)
            return encode(own, known), encode(own, sample.take(test))

        return for_each_fold(encode_fold, folds, self.n_jobs)

    def _fill_in(self, part: Any, seed: int, **params: Any) -> Any:
        """Clone a part, and give it this estimator's threads and, if need be, seed."""
        if part.random_state is None:
            params["random_state"] = seed
        if self.n_jobs is not None:
            params["n_jobs"] = self.n_jobs
        return clone(part).set_params(**params)

    def _for_each_encoded(
        self,
        X: np.ndarray,
        work: Callable[[slice, np.ndarray], None],
        row_bytes: int,
    ) -> None:
        """Call `work` with each block's rows and spins, in which failed views are NaN.

        `row_bytes` is what `work` itself needs for a row.
        """
        screen = BlockScreen(self.screen_) if self.screen_ else None
        spins_of = BlockEncoder(self.encoder_)

        def pass_on(rows: slice) -> None:
            block = X[rows]
            work(rows, spins_of(block, screen.hidden(block) if screen else None))

        row_bytes += spins_of.row_bytes
        for_each_block(
            pass_on, len(X), row_bytes, n_jobs=self.n_jobs, min_rows=BLOCK_ROWS
        )
        if screen:
            screen.warn()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def encode(encoder: BaseSimHashEncoder, training: Training) -> PackedRows:
    """Encode training rows block by block, keeping two bits for each spin."""
    spins_of, table = BlockEncoder(encoder), training.table
    bits = np.empty((len(table), 2 * -(-spins_of.n_spins // 8)), dtype=np.uint8)

    def work(rows: slice) -> None:
        block = table.take(rows)
        bits[rows] = pack(spins_of(block.values, block.hidden))

    for_each_block(work, len(table), spins_of.row_bytes, n_jobs=encoder.n_jobs)
    return PackedRows(bits, training.strata, np.ones(len(bits)))


def memory_of_rows(readout: str) -> HeteroAssociativeMemory:
    """Return a memory that stores rows, and recalls by kernel ridge regression."""
    # A second step would draw a recalled view towards a single stored row.
    return HeteroAssociativeMemory(
        rule="kernel",
        gamma=RECALL_RIDGE,
        n_steps=1,
        n_archetypes=None,
        max_archetypes="auto",
        readout=readout,
    )


def store(
    memory: HeteroAssociativeMemory, spins: PackedSpins, labels: np.ndarray
) -> HeteroAssociativeMemory:
    """Fit a memory, with one layer for each view of the spins."""
    # It would warn of views that tell little, which cross-validation discounts anyway.
    with quiet():
        return memory.set_params(views=spins.layer_sizes).fit(spins, labels)


def _missing_views(table: Table) -> np.ndarray:
    missing = np.empty((len(table), len(table.views)), dtype=bool)
    used = np.unique(np.concatenate(table.views))
    for rows in row_blocks(len(table), 16 * table.values.shape[1]):
        refuse_infinity(table.values[rows][:, used])
        missing[rows] = ~observed_views(table.values[rows], table.views)
    return missing
