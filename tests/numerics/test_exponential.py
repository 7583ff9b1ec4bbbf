import numpy as np

from rayrcd.numerics.arrays import EPSILON
from rayrcd.numerics.exponential import expm1, sigmoid, softplus


def test_the_exponential_is_as_exact_as_numpys():
    for x in np.concatenate([np.random.default_rng(0).normal(size=300) * 30, [0, 1e-12, -1e-300, -800, 700]]):
        found = expm1(-abs(x)), sigmoid(x), softplus(x)
        expected = np.expm1(-abs(x)), np.exp(min(x, 0)) / (1 + np.exp(-abs(x))), np.logaddexp(0, x)
        np.testing.assert_allclose(found, expected, rtol=4 * EPSILON, atol=1e-300)
