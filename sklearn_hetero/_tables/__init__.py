"""All reading and writing of users' tables.

`as_table` wraps X once, as `Columns`, whichever library it comes from. Reading turns
that into an array of numbers, and writing turns an array back into the user's table.
"""

from .categories import n_categories, recorded_coding
from .columns import Columns, as_table, column_labels, is_missing
from .joining import as_columns, join_tables
from .reading import (
    Table,
    check_fitted_table,
    check_table,
    input_feature_names,
    read_floats,
    read_spins,
    read_table,
    read_training_table,
    refuse_infinity,
)
from .targets import (
    check_labels,
    class_numbers,
    holds_classes,
    refuse_masked,
    warn_if_reordered,
)
from .writing import blank_cells, blank_views, fill_categories, read_views

__all__ = [
    "Columns",
    "Table",
    "as_columns",
    "as_table",
    "blank_cells",
    "blank_views",
    "check_fitted_table",
    "check_labels",
    "check_table",
    "class_numbers",
    "column_labels",
    "fill_categories",
    "holds_classes",
    "input_feature_names",
    "is_missing",
    "join_tables",
    "n_categories",
    "read_floats",
    "read_spins",
    "read_table",
    "read_training_table",
    "read_views",
    "recorded_coding",
    "refuse_infinity",
    "refuse_masked",
    "warn_if_reordered",
]
