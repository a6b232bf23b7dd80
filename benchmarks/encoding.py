"""Speed of encoding, against scikit-learn, faiss and the two bare matrix products."""

import warnings

import faiss
import numpy as np
from _timing import best_times, print_machine, verdict
from sklearn.decomposition import PCA
from sklearn.exceptions import DataDimensionalityWarning
from sklearn.pipeline import make_pipeline
from sklearn.random_projection import GaussianRandomProjection

from sklearn_hetero import SimHashEncoder

N_ROWS, N_FEATURES, N_COMPONENTS, N_SPINS = 200_000, 300, 32, 512

if __name__ == "__main__":
    print_machine()
    # More projections than components is the point here.
    warnings.simplefilter("ignore", DataDimensionalityWarning)
    X = np.random.default_rng(0).standard_normal((N_ROWS, N_FEATURES), np.float32)
    train = X[:20_000]
    encoder = SimHashEncoder(N_COMPONENTS, n_spins=N_SPINS, n_jobs=-1).fit(train)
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

    ours, by_stock, by_faiss, bare = best_times(
        lambda: encoder.transform(X),
        lambda: np.sign(codes := stock.transform(X), out=codes),
        lambda: index.sa_encode(X),
        lambda: X @ whitening @ hyperplanes,
        repeats=7,
    )
    print(f"{N_ROWS} x {N_FEATURES} float32 to {N_SPINS} spins: {ours:.3f} s")
    print(f"  scikit-learn   {by_stock:.3f} s {verdict(by_stock / ours, 1.2)}")
    print(f"  faiss          {by_faiss:.3f} s {verdict(by_faiss / ours, 2)}")
    print(f"  bare products  {bare:.3f} s {bare / ours:6.1f}x")
