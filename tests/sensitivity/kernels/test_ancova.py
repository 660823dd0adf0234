import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.kernels import hermite_basis, hermite_matrix
from uqflow.sensitivity.kernels.ancova import Parts, indices, truncation, variance

BASIS = hermite_basis(3, 2)
SUBSETS = [(0,), (1,), (2,), (0, 1), (0, 2), (1, 2), (0, 1, 2)]
PARTS = Parts.of(BASIS, SUBSETS)
RNG = np.random.default_rng(0)
X = RNG.standard_normal((100, 3)) @ [[1, 0.6, 0], [0, 0.8, -0.6], [0, 0, 0.8]]
COEFFICIENT = RNG.standard_normal((2, len(BASIS)))


@pytest.mark.parametrize(
    "sums_of",
    [PARTS.sums_at, lambda x, coefficient: PARTS.sums_from(PARTS.gram(x), coefficient)],
    ids=["at the points", "from their Gram matrix"],
)
def test_the_sums_of_chunks_give_the_covariances_of_the_parts(sums_of):
    sums = sum(sums_of(x, COEFFICIENT) for x in np.split(X, [0, 30]))
    inputs = [tuple(np.flatnonzero(powers)) for powers in BASIS.multi_index]
    for coefficient, found in zip(COEFFICIENT, indices(sums, 100), strict=True):
        terms = hermite_matrix(BASIS, X) * coefficient
        parts = [terms[:, [each == subset for each in inputs]].sum(axis=1) for subset in SUBSETS]
        covariance = np.cov(parts) / terms.sum(axis=1).var(ddof=1)
        whole, alone = covariance.sum(axis=1), np.diag(covariance)
        assert_allclose(found, [whole, alone, whole - alone], atol=1e-13)


def test_an_output_that_is_constant_on_the_sample_has_no_variance():
    assert np.isnan(variance(PARTS.sums_at(np.tile(X[0], (100, 1)), COEFFICIENT), 100)).all()


def test_without_correlation_the_missing_variance_belongs_wholly_to_a_subset_or_not_at_all():
    x = np.array([[-1.0, -1], [-1, 1], [1, -1], [1, 1]])
    shares = np.array([[[0.25, 0.75], [0.25, 0.75], [0, 0]]])
    below, above = truncation(shares, np.array([0.2]), np.ones(1), x)
    assert_allclose([shares - below, shares + above], [0.8 * shares, 0.8 * shares + 0.2])
