"""Drawing correlated points, and converting a Pearson correlation to a Gaussian one."""

import numpy as np

from benchmarks.peers.race import Race, chain_correlation, names, openturns, within

LOG_DEVIATIONS = np.array([0.3, 0.5, 0.7, 0.9, 1.0])


def point_count(quick):
    return 10**5 if quick else 10**6


def summarise(x):
    """The two sides draw different points, so they are compared by their distribution."""
    return {"mean": x.mean(axis=0), "std": x.std(axis=0), "pearson": np.corrcoef(x.T)}


def points_by_uqflow(clock, quick):
    from scipy import stats

    from uqflow import Inputs, sample

    laws = [stats.norm(), stats.lognorm(0.5), stats.gamma(2), stats.beta(2, 5)]
    marginals = dict(zip(names(10), [*laws, stats.weibull_min(1.5)] * 2, strict=True))
    with clock:
        inputs = Inputs(marginals, gaussian=chain_correlation(10))
        x = sample(inputs, point_count(quick), design="random")["input_x"].values
    return summarise(x)


def points_by_openturns(clock, quick):
    ot = openturns()
    laws = [ot.Normal(), ot.LogNormal(0, 0.5), ot.Gamma(2, 1), ot.Beta(2, 5, 0, 1)]
    marginals = [*laws, ot.WeibullMin(1, 1.5)] * 2
    with clock:
        copula = ot.NormalCopula(ot.CorrelationMatrix(chain_correlation(10)))
        x = ot.JointDistribution(marginals, copula).getSample(point_count(quick))
    return summarise(np.asarray(x))


def points_by_scipy(clock, quick):
    from scipy import special, stats

    laws = [stats.norm(), stats.lognorm(0.5), stats.gamma(2), stats.beta(2, 5)]
    laws = [*laws, stats.weibull_min(1.5)] * 2
    with clock:
        u = np.random.default_rng(0).standard_normal((10, point_count(quick)))
        levels = special.ndtr(np.linalg.cholesky(chain_correlation(10)) @ u)
        x = np.transpose([law.ppf(each) for law, each in zip(laws, levels, strict=True)])
    return summarise(x)


def gaussian_by_uqflow(clock, quick):
    from scipy import stats

    from uqflow import Inputs

    laws = [stats.lognorm(sigma) for sigma in LOG_DEVIATIONS[: 2 if quick else 5]]
    marginals = dict(zip(names(len(laws)), laws, strict=True))
    with clock:
        corr_z = np.asarray(Inputs(marginals, pearson=chain_correlation(len(laws))).corr_z)
    return {"corr_z": corr_z}


def gaussian_by_uqpy(clock, quick):
    from UQpy.distributions import Lognormal
    from UQpy.transformations import Nataf

    laws = [Lognormal(s=float(sigma)) for sigma in LOG_DEVIATIONS[: 2 if quick else 5]]
    with clock:
        corr_z = Nataf(distributions=laws, corr_x=chain_correlation(len(laws))).corr_z
    return {"corr_z": corr_z}


def gaussian_by_formula(clock, quick):
    """Lognormals have a closed form."""
    sigma = LOG_DEVIATIONS[: 2 if quick else 5]
    with clock:
        cov = np.sqrt(np.expm1(sigma**2))
        corr_z = np.log1p(chain_correlation(len(cov)) * np.outer(cov, cov)) / np.outer(sigma, sigma)
    return {"corr_z": corr_z}


RACES = [
    Race(
        "points",
        "10⁶ × 10 correlated points",
        "openturns",
        points_by_uqflow,
        {"getSample": points_by_openturns},
        within(2e-2),
        points_by_scipy,
    ),
    # UQpy stops iterating once the Pearson matrix is within 1e-3 of the target.
    Race(
        "nataf",
        "Pearson to Gaussian correlation, 5 lognormals",
        "UQpy",
        gaussian_by_uqflow,
        {"Nataf": gaussian_by_uqpy},
        within(2e-3),
        gaussian_by_formula,
    ),
]
