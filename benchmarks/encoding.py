"""Speed of encoding, against scikit-learn, faiss and the two bare matrix products."""

import warnings
from copy import deepcopy

import faiss
import numpy as np
from _timing import best_times, print_machine, verdict
from sklearn.decomposition import PCA
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.pipeline import make_pipeline
from sklearn.random_projection import GaussianRandomProjection
from threadpoolctl import threadpool_limits

from sklearn_hetero import SimHashEncoder

N_ROWS, N_FEATURES, N_COMPONENTS, N_SPINS = 200_000, 300, 32, 512
MOST_OVER_BARE = 1.5

if __name__ == "__main__":
    print_machine()
    # More projections than components is the point here.
    warnings.simplefilter("ignore", DataDimensionalityWarning)
    X = np.random.default_rng(0).standard_normal((N_ROWS, N_FEATURES), np.float32)
    train = X[:20_000]
    encoder = SimHashEncoder(N_COMPONENTS, n_spins=N_SPINS, n_jobs=-1).fit(train)
    alone = deepcopy(encoder).set_params(n_jobs=1)
    on_one_thread = threadpool_limits.wrap(limits=1)
    stock = make_pipeline(
        PCA(N_COMPONENTS, whiten=True), GaussianRandomProjection(N_SPINS)
    ).fit(train)
    index = faiss.IndexPreTransform(
        faiss.PCAMatrix(N_FEATURES, N_COMPONENTS, -0.5),
        faiss.IndexLSH(N_COMPONENTS, N_SPINS),
    )
    index.train(train)
    whitening = encoder.whitenings_[0].astype(np.float32)
    hyperplanes = encoder.hyperplanes_[0].astype(np.float32)

    ours, by_stock, by_faiss, bare, ours_alone, bare_alone = best_times(
        lambda: encoder.transform(X),
        lambda: np.sign(codes := stock.transform(X), out=codes),
        lambda: index.sa_encode(X),
        lambda: X @ whitening @ hyperplanes,
        on_one_thread(lambda: alone.transform(X)),
        on_one_thread(lambda: X @ whitening @ hyperplanes),
        repeats=7,
    )
    print(f"{N_ROWS} x {N_FEATURES} float32 to {N_SPINS} spins: {ours:.3f} s")
    print(f"  scikit-learn   {by_stock:.3f} s {verdict(by_stock / ours, 1.2)}")
    print(f"  faiss          {by_faiss:.3f} s {verdict(by_faiss / ours, 2)}")
    for label, seconds, limit in [
        ("every core", ours, bare),
        ("one thread", ours_alone, bare_alone),
    ]:
        met = "met" if seconds <= MOST_OVER_BARE * limit else "MISSED"
        print(
            f"On {label}: {seconds:.3f} s, {seconds / limit:.2f}x the {limit:.3f} s of "
            f"the bare products (at most {MOST_OVER_BARE}x: {met})"
        )
