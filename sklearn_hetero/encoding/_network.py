"""Training the one hidden layer that a learned hash reads."""

import numpy as np
from sklearn.metrics import pairwise_distances_chunked
from sklearn.neural_network import MLPClassifier

from .._utils.validation import check_size

# With few rows this many are shown in all, so that the network gets enough updates.
ROWS_SHOWN = 240_000
MIN_EPOCHS, MAX_EPOCHS = 3, 60
STEPS_PER_CALL = 32


def train_network(
    rows: np.ndarray,
    labels: np.ndarray,
    rng: np.random.Generator,
    *,
    n_hidden: int,
    n_epochs: int | None,
    learning_rate: float,
    alpha: float,
    jitter: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights and intercepts of the hidden layer, for rows of unit scale.

    They are averaged over the second half of training, which removes the noise of the
    last updates as a falling learning rate would.
    """
    if n_epochs is None:
        n_epochs = int(np.clip(ROWS_SHOWN // len(rows), MIN_EPOCHS, MAX_EPOCHS))
    batch_size = min(int(np.clip(len(rows) // 16, 32, 256)), len(rows))
    network = MLPClassifier(
        (n_hidden,),
        alpha=alpha * batch_size,  # scikit-learn divides it by the batch size
        batch_size=batch_size,
        learning_rate_init=learning_rate,
        shuffle=False,
        random_state=int(rng.integers(2**32)),
    )
    sigma = np.float32(jitter * _neighbour_distance(rows, rng))
    classes = np.arange(max(labels.max() + 1, 2))
    check_size(f"n_epochs={n_epochs:,}", 16 * n_epochs * len(rows), remedy="Use fewer.")
    order = np.concatenate([rng.permutation(len(rows)) for _ in range(n_epochs)])
    batches = order[: len(order) - len(order) % batch_size].reshape(-1, batch_size)
    calls = np.array_split(batches, max(len(batches) // STEPS_PER_CALL, 1))
    # Drawing fresh noise for every row would take as long as the training.
    noise = sigma * rng.standard_normal((calls[0].size, rows.shape[1]), np.float32)

    weights, intercepts = np.zeros((rows.shape[1], n_hidden)), np.zeros(n_hidden)
    for number, shown in enumerate(map(np.ravel, calls)):
        noisy = rows[shown] + noise[: len(shown)]
        network.partial_fit(noisy, labels[shown], classes=classes)
        if len(network.loss_curve_) <= number:
            raise KeyboardInterrupt  # which scikit-learn has turned into a warning
        if number >= len(calls) // 2:
            weights += network.coefs_[0]
            intercepts += network.intercepts_[0]
    n_summed = len(calls) - len(calls) // 2
    return weights / n_summed, intercepts / n_summed


def _neighbour_distance(rows: np.ndarray, rng: np.random.Generator) -> float:
    """Return the median distance to the nearest other row, per feature."""
    if len(rows) < 2:
        return 0.0
    some = rows[rng.permutation(len(rows))[:20_000]]
    nearest = pairwise_distances_chunked(
        some[:128], some, reduce_func=lambda d, _: np.partition(d, 1, axis=1)[:, 1]
    )
    return float(np.median(np.concatenate(list(nearest))) / np.sqrt(rows.shape[1]))
