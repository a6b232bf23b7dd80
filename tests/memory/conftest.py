import numpy as np
import pytest


@pytest.fixture(scope="session")
def noisy_codes():
    """Make rows that are their class's pattern with some spins flipped."""

    def make(sizes, n_classes=3, n_rows=60, flips=0.2, seed=0):
        rng = np.random.default_rng(seed)
        patterns = rng.choice([-1.0, 1.0], (n_classes, sum(sizes)))
        y = np.arange(n_rows) % n_classes
        rates = np.repeat(np.broadcast_to(flips, len(sizes)), sizes)
        flipped = rng.random((n_rows, sum(sizes))) < rates
        return np.where(flipped, -patterns[y], patterns[y]), y, patterns

    return make


@pytest.fixture(scope="session")
def literal_field():
    """The paper's field on one layer, term by term, with none of the package's code."""

    def field(memory, state, a):
        xi, rho = memory.archetypes_, memory.rho_
        L, K = len(xi), len(xi[0])
        N = [patterns.shape[1] for patterns in xi]
        g = np.broadcast_to(memory.coupling, (L, L))
        s = np.split(state, np.cumsum(N)[:-1])

        def inverse(b):
            return np.linalg.inv(xi[b] @ xi[b].T / N[b] + memory.gamma * np.eye(K))

        C, scale = np.zeros(K), 0.0
        sources = [b for b in range(L) if (b != a or L == 1) and s[b].any() and g[a, b]]
        for b in range(L):
            if b != a or L == 1:
                m = np.array([xi[b][mu] @ s[b] / N[b] for mu in range(K)])
                if memory.rule == "projection":
                    m = inverse(b) @ m
                factor = g[a, b] * np.sqrt(N[b]) * np.sqrt((1 + rho[a]) * (1 + rho[b]))
                C += factor * m
                scale += abs(factor)
        if memory.rule == "pseudo_inverse":
            C = inverse(a) @ C
        if memory.rule == "dense":
            boltzmann = np.exp(memory.sharpness * C / np.sqrt(N[a]) / (1 + rho[a]))
            C = scale * boltzmann / boltzmann.sum()
        if memory.rule == "kernel" and sources:
            total = sum(g[a, b] for b in sources)
            m = sum(g[a, b] * xi[b] @ s[b] / N[b] for b in sources) / total
            G = sum(g[a, b] * xi[b] @ xi[b].T / N[b] for b in sources) / total
            system = np.exp(2 * (G - 1)) + memory.gamma * np.eye(K)
            C = np.linalg.solve(system, np.exp(2 * (m - 1)))
            C = scale * (C + (1 - C.sum()) / K)
        elif memory.rule == "kernel":
            C = np.full(K, scale / K)
        W = xi[a] / (1 + rho[a])
        return sum(W[mu] * C[mu] for mu in range(K)) / np.sqrt(N[a])

    return field
