"""The member of a family that has a given mean and deviation, or two given percentiles."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats

from uqflow.errors import UQFlowError
from uqflow.inputs.scipy_law import Law

Percentiles = dict[float, float]  # two values by their levels in percent, both rising


def scipy_law(family: str, **parameters: float) -> Law:
    return Law(family, parameters)


class Matcher(ABC):
    """The parameters of these methods are the keywords of `distribution`."""

    @abstractmethod
    def by_std(self, mean: float, std: float) -> Law: ...

    def by_cov(self, mean: float, cov: float) -> Law:
        return self.by_std(mean, _std(mean, cov))

    @abstractmethod
    def by_percentiles(self, percentiles: Percentiles) -> Law: ...


@dataclass(frozen=True)
class LocationScale(Matcher):
    family: str

    def by_std(self, mean: float, std: float) -> Law:
        own_mean, own_variance = getattr(stats, self.family).stats()
        scale = std / math.sqrt(own_variance)
        return scipy_law(self.family, loc=mean - scale * own_mean, scale=scale)

    def by_percentiles(self, percentiles: Percentiles) -> Law:
        p, x = _pair(percentiles)
        z = getattr(stats, self.family).ppf(p)
        scale = np.ptp(x) / np.ptp(z)
        return scipy_law(self.family, loc=x[0] - scale * z[0], scale=scale)


@dataclass(frozen=True)
class ScaleOnly(Matcher):
    """One parameter, so the spread follows from the mean."""

    family: str
    shifted: str  # the name of its twin with two

    def by_mean(self, mean: float) -> Law:
        return scipy_law(self.family, scale=mean / getattr(stats, self.family).mean())

    def by_std(self, mean: float, std: float) -> Law:
        law = self.by_mean(mean)
        if not math.isclose(std, own := float(law.call("std")), rel_tol=1e-3):
            raise UQFlowError(
                f"with mean {mean:g}, std can only be {own:.4g} (cov {own / mean:.4g}); give the "
                f"mean alone, or use {self.shifted}, which need not start at 0"
            )
        return law

    def by_percentiles(self, percentiles: Percentiles) -> Law:
        if len(percentiles) != 1:
            raise UQFlowError(
                f"percentiles: one fixes this distribution; give one, or use {self.shifted}, "
                "which need not start at 0"
            )
        ((level, x),) = percentiles.items()
        return scipy_law(self.family, scale=x / getattr(stats, self.family).ppf(level / 100))


@dataclass(frozen=True)
class Power(Matcher):
    """X = scale Y^(1 / shape), for a fixed Y."""

    family: str
    shape: str
    log_moment: Callable[[float], float]  # log E[Y^t]
    least_shape: float  # that has a variance

    def by_std(self, mean: float, std: float) -> Law:
        def cov(shape: float) -> float:
            excess = self.log_moment(2 / shape) - 2 * self.log_moment(1 / shape)
            return math.sqrt(math.expm1(excess))

        shape = _solve(cov, std / mean, self.least_shape * (1 + 1e-6), 1e5, "cov (std / mean)")
        scale = mean / math.exp(self.log_moment(1 / shape))
        return Law(self.family, {self.shape: shape, "scale": scale})

    def by_percentiles(self, percentiles: Percentiles) -> Law:
        p, x = _pair(percentiles)
        y = getattr(stats, self.family).ppf(p, 1)
        shape = math.log(y[1] / y[0]) / math.log(x[1] / x[0])
        return Law(self.family, {self.shape: shape, "scale": x[0] / y[0] ** (1 / shape)})


class Lognormal(Matcher):
    def by_median(self, median: float, sigma_log: float) -> Law:
        return scipy_law("lognorm", s=sigma_log, scale=median)

    def by_logarithm(self, mu_log: float, sigma_log: float) -> Law:
        if abs(mu_log) > 700:
            raise UQFlowError(
                f"mu_log ({mu_log:g}) is too large for a logarithm; give mean and std"
            )
        return self.by_median(math.exp(mu_log), sigma_log)

    def by_median_and_cov(self, median: float, cov: float) -> Law:
        return self.by_median(median, math.sqrt(math.log1p(cov**2)))

    def by_median_and_std(self, median: float, std: float) -> Law:
        square = (std / median) ** 2  # which is cov² (1 + cov²)
        return self.by_median_and_cov(median, math.sqrt(square / (0.5 + math.sqrt(0.25 + square))))

    def by_gsd(self, median: float, gsd: float) -> Law:
        return self.by_median(median, math.log(gsd))

    def by_error_factor(self, median: float, error_factor: float) -> Law:
        return self.by_percentiles({50: median, 95: median * error_factor})

    def by_mean_and_error_factor(self, mean: float, error_factor: float) -> Law:
        sigma = math.log(error_factor) / special.ndtri(0.95)
        return self.by_median(mean * math.exp(-(sigma**2) / 2), sigma)

    def by_std(self, mean: float, std: float) -> Law:
        variance = math.log1p((std / mean) ** 2)
        return self.by_median(math.exp(math.log(mean) - variance / 2), math.sqrt(variance))

    def by_percentiles(self, percentiles: Percentiles) -> Law:
        p, x = _pair(percentiles)
        z = special.ndtri(p)
        sigma = math.log(x[1] / x[0]) / np.ptp(z)
        return self.by_median(x[0] * math.exp(-sigma * z[0]), sigma)


class Loguniform(Matcher):
    def by_std(self, mean: float, std: float) -> Law:
        def cov(width: float) -> float:
            return math.sqrt(width / 2 / math.tanh(width / 2) - 1)

        width = _solve(cov, std / mean, 1e-4, 200, "cov (std / mean)")  # of the logarithm
        low = mean * width / math.expm1(width)
        return scipy_law("loguniform", a=low, b=low * math.exp(width))

    def by_percentiles(self, percentiles: Percentiles) -> Law:
        p, x = _pair(percentiles)
        width = math.log(x[1] / x[0]) / np.ptp(p)
        low = x[0] * math.exp(-width * p[0])
        return scipy_law("loguniform", a=low, b=low * math.exp(width))


class Gamma(Matcher):
    def by_std(self, mean: float, std: float) -> Law:
        return scipy_law("gamma", a=(mean / std) ** 2, scale=std * (std / mean))

    def by_percentiles(self, percentiles: Percentiles) -> Law:
        p, x = _pair(percentiles)

        def ratio(shape: float) -> float:
            return special.gammaincinv(shape, p[1]) / special.gammaincinv(shape, p[0])

        least = max(-math.log(p[0]) / 500, 1e-3)  # below it, the lower value underflows
        shape = _solve(ratio, x[1] / x[0], least, 1e12, "the ratio of the percentiles")
        return scipy_law("gamma", a=shape, scale=x[1] / special.gammaincinv(shape, p[1]))


class Beta(Matcher):
    def by_shapes(self, a: float, b: float, low: float = 0, high: float = 1) -> Law:
        return scipy_law("beta", a=a, b=b, loc=low, scale=high - low)

    def by_mode(self, low: float, mode: float, high: float) -> Law:
        """PERT, whose mean is (low + 4 mode + high) / 6."""
        share = (mode - low) / (high - low)
        return self.by_shapes(1 + 4 * share, 5 - 4 * share, low, high)

    def by_std(self, mean: float, std: float, low: float = 0, high: float = 1) -> Law:
        share = self._share("mean", mean, low, high)
        widest = (high - low) * math.sqrt(share * (1 - share))
        if std >= widest:
            cov = f", and cov below {widest / abs(mean):.4g}" if mean else ""
            raise UQFlowError(
                f"with mean {mean:g} between {low:g} and {high:g}, std ({std:g}) must be below "
                f"{widest:.4g}{cov}; lower it, or widen the range"
            )
        total = (widest / std) ** 2 - 1
        return self.by_shapes(share * total, (1 - share) * total, low, high)

    def by_cov(self, mean: float, cov: float, low: float = 0, high: float = 1) -> Law:
        return self.by_std(mean, _std(mean, cov), low, high)

    def by_percentiles(self, percentiles: Percentiles, low: float = 0, high: float = 1) -> Law:
        p, x = _pair(percentiles)
        u = [self._share("a percentile", each, low, high) for each in x]

        def b_for(a: float) -> float:
            return _solve(lambda b: special.betainc(a, b, u[0]), p[0], 1e-30, 1e30, "a level")

        try:
            a = _solve(lambda a: special.betainc(a, b_for(a), u[1]), p[1], 1e-3, 1e10, "a level")
        except UQFlowError:
            raise UQFlowError(
                f"percentiles: no beta between {low:g} and {high:g} has values so near to each "
                "other or to its ends; change them or the range"
            ) from None
        return self.by_shapes(a, b_for(a), low, high)

    def _share(self, what: str, x: float, low: float, high: float) -> float:
        if not low < x < high:
            raise UQFlowError(
                f"{what} ({x:g}) must lie between low ({low:g}) and high ({high:g}), ends "
                "excluded; give the range as low and high"
            )
        return (x - low) / (high - low)


def student_by_std(df: float, mean: float, std: float) -> Law:
    if df <= 2:
        raise UQFlowError(f"df ({df:g}) must be above 2 for a std to exist; or give loc and scale")
    return scipy_law("t", df=df, loc=mean, scale=std * math.sqrt(1 - 2 / df))


def student_by_cov(df: float, mean: float, cov: float) -> Law:
    return student_by_std(df, mean, _std(mean, cov))


def _std(mean: float, cov: float) -> float:
    if not mean:
        raise UQFlowError("cov is std / mean, and the mean is 0; give std")
    return cov * abs(mean)


def _pair(percentiles: Percentiles) -> tuple[np.ndarray, np.ndarray]:
    if len(percentiles) != 2:
        raise UQFlowError(
            f"percentiles: two fix this distribution, not {len(percentiles)}; give exactly two"
        )
    return np.array(list(percentiles)) / 100, np.array(list(percentiles.values()))


def _solve(
    function: Callable[[float], float], wanted: float, low: float, high: float, what: str
) -> float:
    """Where a monotone function of a positive shape has the wanted value."""

    def miss(log_shape: float) -> float:
        return function(math.exp(log_shape)) - wanted

    ends = math.log(low), math.log(high)
    least, most = sorted(function(math.exp(end)) for end in ends)
    if not least <= wanted <= most:
        raise UQFlowError(
            f"{what} is {wanted:.8g}, and for this distribution it must lie between "
            f"{least:.8g} and {most:.4g}; correct it, or use another distribution"
        )
    return math.exp(optimize.brentq(miss, *ends, xtol=1e-15, maxiter=500))
