"""The parts that a classifier takes where the user passes none."""

from .._composite import sizes
from .._composite.base import memory_of_rows
from .._composite.choice import SCALING, choose_options
from .._composite.cross_validation import Training
from .._tables import Table
from ..encoding import LearnedHashEncoder
from ..memory import HeteroAssociativeMemory

# The networks' settings were chosen on the band powers of 43 sleepers, who are not
# among those of the accuracy benchmark. They see this many rows in all.
ROWS_SHOWN, MIN_EPOCHS = 170_000, 3
LEARNING_RATE, JITTER = 8e-3, 1.0
# Their codes have one axis fewer than there are classes. Residual axes make up at least
# this many, and from `MANY_CLASSES` on the codes get twice the spins.
MIN_AXES, NETWORK_SPINS, MANY_CLASSES = 3, 512, 17
# A network makes up for its scaling, so another must be better by two standard errors.
NETWORK_MARGIN = 2.0
# Networks that are trained on few rows say little about those trained on all.
NETWORK_CROSS_VALIDATION_ROWS, NETWORK_FOLDS = 12_000, 3
# On the band powers, these are as accurate as three times as many.
MIN_ARCHETYPES, MIN_ARCHETYPES_PER_CLASS = 128, 8


def choose_networks(
    training: Training, n_classes: int, n_jobs: int | None
) -> LearnedHashEncoder:
    """Return the encoder for a large table, with the scaling that suits each view."""
    options = choose_options(
        training, [SCALING._replace(margin=NETWORK_MARGIN)], n_jobs
    )
    return LearnedHashEncoder(
        n_epochs=max(ROWS_SHOWN // len(training.y), MIN_EPOCHS),
        learning_rate=LEARNING_RATE,
        jitter=JITTER,
        n_residual=max(MIN_AXES - (n_classes - 1), 0),
        standardize=options["standardize"],
        power=options["power"],
        n_spins=NETWORK_SPINS if n_classes < MANY_CLASSES else 2 * NETWORK_SPINS,
        offsets=True,
    )


def choose_memory(table: Table, n_classes: int) -> HeteroAssociativeMemory:
    """Return a memory of rows, with the readout that suits the table's encoder.

    On the codes of networks, a logistic regression has a tenth less log-loss.
    """
    readout = "kernel" if len(table) <= sizes.LARGE_TABLE else "logistic"
    least = fewest_archetypes(n_classes)
    return memory_of_rows(readout, sizes.n_archetypes(table, least=least))


def fewest_archetypes(n_classes: int) -> int:
    """Return how many archetypes are enough for the codes of networks."""
    return max(MIN_ARCHETYPES, MIN_ARCHETYPES_PER_CLASS * n_classes)
