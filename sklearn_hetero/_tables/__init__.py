"""All reading and writing of users' tables.

`as_table` wraps X once, as `Columns`, whichever library it comes from. Reading turns
that into an array of numbers, and writing turns an array back into the user's table.
"""

from .categories import n_categories as n_categories
from .categories import recorded_coding as recorded_coding
from .columns import Columns as Columns
from .columns import as_table as as_table
from .columns import is_missing as is_missing
from .joining import as_columns as as_columns
from .joining import join_tables as join_tables
from .reading import Table as Table
from .reading import check_fitted_table as check_fitted_table
from .reading import check_table as check_table
from .reading import input_feature_names as input_feature_names
from .reading import read_floats as read_floats
from .reading import read_spins as read_spins
from .reading import read_table as read_table
from .reading import read_training_table as read_training_table
from .reading import refuse_infinity as refuse_infinity
from .targets import check_labels as check_labels
from .targets import class_numbers as class_numbers
from .targets import holds_classes as holds_classes
from .targets import refuse_masked as refuse_masked
from .targets import warn_if_reordered as warn_if_reordered
from .writing import TableOutputMixin as TableOutputMixin
from .writing import blank_cells as blank_cells
from .writing import blank_views as blank_views
from .writing import fill_categories as fill_categories
from .writing import read_views as read_views
