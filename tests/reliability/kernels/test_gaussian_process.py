import numpy as np
import pytest
from scipy import optimize, special

from uqflow.reliability.kernels.gaussian_process import Features, GaussianProcess, _misfit


def features(seed, count):
    u = np.random.default_rng(seed).standard_normal((count, 3))
    return Features(u, u / 3)


def response(points):
    return np.sin(points.position[:, 0]) + points.position[:, 1] * points.position[:, 2]


def matern(process, a, b):
    """From the definition, with Bessel's function."""
    nu, (*lengths, trend, _) = 1.5 if process.rough else 2.5, np.exp(process.parameters)
    r = np.sqrt(2 * nu) * np.linalg.norm((a.position[:, None] - b.position) / lengths, axis=-1)
    r = np.maximum(r, 1e-12)
    return (
        2 ** (1 - nu) / special.gamma(nu) * r**nu * special.kv(nu, r)
        + trend * a.trend @ b.trend.T
        + 1
    )


@pytest.mark.parametrize("rough", [False, True])
def test_the_likelihood_has_the_gradient_of_finite_differences(rough):
    known, parameters = features(0, 20), np.log([1, 2, 3, 0.3, 1e-3])
    arguments = known, response(known), rough
    slopes = optimize.approx_fprime(parameters, lambda p: _misfit(p, *arguments)[0], 1e-6)
    np.testing.assert_allclose(_misfit(parameters, *arguments)[1], slopes, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("rough", [False, True])
def test_predictions_are_those_of_the_conditional_normal_distribution(rough):
    known, new = features(1, 25), features(2, 6)
    process = GaussianProcess.fit(known, y := response(known), rough)
    nugget, cross = np.exp(process.parameters[-1]), matern(process, new, known)
    own = matern(process, known, known) + nugget * np.eye(25)
    mean = y.mean() + cross @ np.linalg.solve(own, y - y.mean())
    left = matern(process, new, new) + nugget * np.eye(6) - cross @ np.linalg.solve(own, cross.T)
    left *= process.variance
    np.testing.assert_allclose(process.mean(new), mean, atol=1e-6)
    np.testing.assert_allclose(process.predict(new), [mean, np.sqrt(left.diagonal())], atol=1e-5)
    np.testing.assert_allclose(process.covariance(new), left, atol=1e-6)

    weights = np.linalg.solve(own[1:, 1:], own[0, 1:])
    error = (y[0] - y.mean()) - weights @ (y[1:] - y.mean())
    deviation = np.sqrt(process.variance * (own[0, 0] - weights @ own[0, 1:]))
    assert process.leave_one_out()[0] == pytest.approx(error / deviation, rel=1e-4)
