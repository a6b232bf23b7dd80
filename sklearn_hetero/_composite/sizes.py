"""How many archetypes and spins a table gets.

Fitting costs about rows × archetypes × (spins + archetypes). A small table needs many
of both, and can afford them. As the rows grow, each of the two gives way in proportion,
so that neither `fit` nor `predict` jumps at any number of rows. The budgets are what
the targets of ``benchmarks/estimators.py`` leave room for.
"""

import numpy as np

from .._tables import Table

# Beyond this many rows, networks make better codes for classes than a learnt metric.
LARGE_TABLE = 15_000

# Up to this many rows, all are stored. Beyond, least squares on all rows costs as much
# with three quarters as many archetypes, and then rows × archetypes is held constant.
ALL_ROWS, MAX_ARCHETYPES, KERNEL_CELLS = 4000, 3000, 14_000_000
# Each set of views has a solve of its own. With more sets than three views have, there
# are fewer archetypes, so that all solves together take no longer.
USUAL_SETS = 7
# Rows × spins. On Scene-15, 1,024 spins a view in place of 4,096 cost 1.2 points.
SPIN_CELLS, MAX_SPINS = 40_000_000, 24_576
SPINS_PER_FEATURE, MIN_VIEW_SPINS, MAX_VIEW_SPINS = 256, 256, 4096
# The views are weighed on folds of this many rows, whose every code can be stored.
CROSS_VALIDATION_ROWS, N_FOLDS = 1600, 4


def n_archetypes(table: Table, *, least: int) -> int:
    """Return the most rows to store."""
    share = np.sqrt(min(USUAL_SETS / (len(table.views) + 1), 1))
    if len(table) <= share * ALL_ROWS:
        return len(table)
    most = share * min(KERNEL_CELLS / len(table), MAX_ARCHETYPES)
    # A network's codes have few axes, so beyond the line the archetypes fall quickly.
    most *= min(LARGE_TABLE / len(table), 1) ** 2
    return int(min(max(most, least), MAX_ARCHETYPES))


def n_spins(table: Table) -> list[int]:
    """Return the spins of each view, in multiples of 64."""
    share = min(SPIN_CELLS // len(table), MAX_SPINS) // len(table.views) // 64 * 64
    most = np.clip(share, MIN_VIEW_SPINS, MAX_VIEW_SPINS)
    widths = np.maximum(table.n_categories, 1)
    return [int(min(SPINS_PER_FEATURE * widths[v].sum(), most)) for v in table.views]
