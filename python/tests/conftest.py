import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def ring(rng):
    """Makes a noisy unit ring with some points in its hole."""

    def make(n, outliers=0):
        angles = rng.uniform(0, 2 * np.pi, n)
        points = np.c_[np.cos(angles), np.sin(angles)] + rng.normal(0, 0.05, (n, 2))
        return rng.permutation(np.r_[points, rng.normal(0, 0.02, (outliers, 2))])

    return make
