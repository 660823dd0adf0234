import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from uqflow.inputs.kernels.copula import Copula, independent_blocks

CORRELATION = np.array([[1, 0, 0.6, 0], [0, 1, 0, 0], [0.6, 0, 1, -0.4], [0, 0, -0.4, 1]])


def test_inputs_linked_through_another_share_a_block():
    assert [block.tolist() for block in independent_blocks(CORRELATION)] == [[0, 2, 3], [1]]


def test_a_redraw_keeps_the_distribution_and_shares_only_the_conditional_mean():
    # A redraw is linear, so points whose products are exactly the correlation give exact moments.
    z, other = np.linalg.cholesky(CORRELATION) @ np.eye(8).reshape(2, 1, 4, 8)
    known = np.array([False, True, True, False])
    drawn = Copula(CORRELATION, {}).redraw(z, other, known[None], np.random.default_rng(0))[0]
    assert_allclose(drawn[known], z[0, known], atol=1e-15)
    assert_allclose(drawn @ drawn.T, CORRELATION, atol=1e-15)
    assert_allclose(drawn @ z[0].T, CORRELATION[:, known] @ CORRELATION[known], atol=1e-15)


def test_a_known_discrete_input_keeps_its_cell_and_forgets_its_score():
    rng, size = np.random.default_rng(0), 20_000
    copula = Copula(np.array([[1, 0.8], [0.8, 1]]), {0: np.array([0.0])})
    z, other = copula.cholesky @ rng.standard_normal((2, 1, 2, size))
    drawn = copula.redraw(z, other, np.array([[True, False]]), rng)[0]
    assert_array_equal(drawn[0] > 0, z[0, 0] > 0)
    assert stats.kstest(drawn[0], "norm").pvalue > 0.001
    # E[z₁ | sign z₀] = ±0.8 √(2/π). The standard error is 0.008; a kept score would give 0.64.
    assert abs(drawn[1] @ z[0, 1] / size - 0.64 * 2 / np.pi) < 0.03


def test_a_discrete_score_is_redrawn_given_the_other_known_scores():
    rng, correlation = np.random.default_rng(0), np.where(np.eye(3), 1, 0.8)
    copula = Copula(correlation, {0: np.array([-0.5, 1.0])})
    z, other = copula.cholesky @ rng.standard_normal((2, 1, 3, 40_000))
    drawn = copula.redraw(z, other, np.array([[True, True, False]]), rng)[0]
    assert_array_equal(np.digitize(drawn[0], [-0.5, 1]), np.digitize(z[0, 0], [-0.5, 1]))
    assert_allclose(np.corrcoef(drawn), correlation, atol=0.007)  # four standard errors
