import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from uqflow.inputs.kernels.nearest_correlation import is_definite, nearest_correlation, translate

VALID = np.array([[1, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]])


def of_uniforms(gaussian):
    return 6 / np.pi * np.arcsin(gaussian / 2)


def test_a_valid_matrix_stays_and_a_singular_one_is_not_definite():
    assert is_definite(VALID)
    assert not is_definite(np.ones((2, 2)))
    assert_array_equal(nearest_correlation(VALID), VALID)


def test_highams_example_has_his_answer():
    found = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    assert_allclose(found[np.triu_indices(3, 1)], [0.7607, 0.1573, 0.7607], atol=5e-5)


@given(st.integers(0, 999), st.integers(3, 8))
def test_any_repaired_matrix_is_a_correlation_matrix(seed, size):
    upper = np.triu(np.random.default_rng(seed).uniform(-1, 1, (size, size)), 1)
    found = nearest_correlation(upper + upper.T + np.eye(size))
    assert_array_equal(found, found.T)
    assert_array_equal(np.diag(found), 1)
    assert np.linalg.eigvalsh(found)[0] > 0


def test_itam_inverts_the_distortion_of_uniforms():
    found = translate(VALID, of_uniforms)
    assert found.converged
    assert_allclose(found.gaussian, 2 * np.sin(np.pi / 6 * VALID), atol=1e-10)


def test_itam_stays_valid_and_does_not_converge_on_an_impossible_target():
    found = translate(np.where(np.eye(3), 1, -0.499), of_uniforms, max_iter=5)
    assert not found.converged
    assert len(found.error1) == 5
    # Three scores cannot all be correlated below −1/2, and a repair stops 1e-6 short of singular.
    assert_allclose(found.gaussian, np.where(np.eye(3), 1, -0.5), atol=1e-6)


def test_itams_errors_are_the_distance_from_the_target_and_its_relative_change():
    found = translate(VALID, of_uniforms, max_iter=2)
    second = VALID**2 / np.where(VALID, of_uniforms(VALID), 1)
    before, after = (np.linalg.norm(of_uniforms(each) - VALID) for each in (VALID, second))
    assert_allclose(found.error1, [before, after], rtol=1e-10)
    assert_allclose(found.error2, [1, (before - after) / after], rtol=1e-10)
