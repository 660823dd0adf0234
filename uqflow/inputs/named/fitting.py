"""A distribution fitted to data by maximum likelihood, and chosen among several by BIC."""

import hashlib
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from uqflow.core.text import listed
from uqflow.errors import UQFlowError
from uqflow.inputs.fit import Candidate, Fit
from uqflow.inputs.kernels.goodness_of_fit import is_rejected, unrounded
from uqflow.inputs.keywords import check_known
from uqflow.inputs.marginal import Marginal
from uqflow.inputs.named.catalogue import LAWS, folded
from uqflow.inputs.named.data import DATA_KEYS, FILE_OPTIONS, read_data
from uqflow.inputs.named.estimator import NO_ESTIMATE, UNCUT, Estimator
from uqflow.inputs.named.forms import read_values, stated_law
from uqflow.inputs.named.names import find_law

MIN_VALUES, FEW_VALUES, FEW_DISTINCT = 3, 20, 4
DIGITS = 10  # those beyond are the solver's rounding, which differs between machines
MAX_TIED = 0.75  # the share of one value that coarse rounding may explain
UNROUNDING_STEPS = 4
MAX_BINS, MAX_POINTS = 40, 100
RANGE = ("low", "high")
MOST_OUTSIDE = 0.05  # of the data, beyond a cut
LEAST_CENSORED = 3


def fitted_law(
    names: Sequence[object], given: Mapping[str, Any], cut: tuple[float, float]
) -> Marginal:
    """The whole distribution, which the caller is to `cut`."""
    estimators = _estimators(names, given)
    data, units, cautions = read_data("a fit", given)
    x = np.sort(data) + 0  # adding zero turns −0 into 0
    if len(x) < MIN_VALUES or math.isclose(x[0], x[-1], rel_tol=1e-13):
        raise UQFlowError(
            f"a fit needs at least {MIN_VALUES} values, not all equal; give more, or state the "
            "distribution by mean and std, or give one number for a constant"
        )
    # Data that reach beyond the cut are a sample of the whole distribution.
    if not (outside := int(((x < cut[0]) | (x > cut[1])).sum())):
        estimators = [replace(each, cut=cut) for each in estimators]
    elif outside > MOST_OUTSIDE * len(x):
        cautions += (
            f"{outside:,} of the {len(x):,} values lie outside truncate, so the input is narrower "
            "than its data; check the bounds, and their units",
        )
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        marginal, fit = _choose(estimators, x)
    fit = replace(fit, cut=[end if math.isfinite(end) else None for end in cut])
    marginal.units = units
    marginal.text, marginal.fit, marginal.cautions = fit.text, fit, (*cautions, *fit.cautions)
    return marginal


def _estimators(names: Sequence[object], given: Mapping[str, Any]) -> list[Estimator]:
    if not names or not all(isinstance(name, str) for name in names):
        raise UQFlowError(f"{list(names)!r} is not a distribution, or a list of names to fit")
    estimators = {}
    for name in map(str, names):
        if folded(name).startswith("trunc"):
            raise UQFlowError(
                f"{name} cannot stand in a list; list whole distributions, and cut them all with "
                "truncate = [low, high]"
            )
        is_listed = folded(name) in ("choice", "empirical")
        if is_listed or not (law := find_law(name)).fit:
            raise UQFlowError(
                f"{name} cannot be fitted to data; use empirical on its own, or any of "
                f"{', '.join(each.name for each in LAWS if each.fit)}"
            )
        defaults = law.forms[0].defaults
        ends = {key: given.get(key, defaults[key]) for key in RANGE if key in defaults}
        estimators[law.name] = Estimator(law, read_values(law, ends))
    known = [*DATA_KEYS, *(key for each in estimators.values() for key in each.ends)]
    takes = f"a fit takes {', '.join(known)}"
    stated = {key for each in estimators.values() for key in each.law.keys}
    if fixed := [key for key in given if key in stated - {*known, *RANGE}]:
        raise UQFlowError(f"{listed(fixed)} cannot be mixed with a fit to data; {takes}")
    check_known(given, [*known, *FILE_OPTIONS], takes)
    return [estimators[name] for name in sorted(estimators)]


def _choose(estimators: Sequence[Estimator], x: np.ndarray) -> tuple[Marginal, Fit]:
    found, unfit = [], {}
    for estimator in estimators:
        try:
            found.append((*_candidate(estimator, x), estimator))
        except UQFlowError as error:
            unfit[estimator.name] = str(error)
    reasons = [f"{name} cannot hold the data: {reason}" for name, reason in unfit.items()]
    if not found:
        raise UQFlowError(f"{'; '.join(reasons)}; correct the data, or name another distribution")
    found.sort(key=lambda each: each[0].bic)
    _, marginal, estimator = found[0]
    fitted = x if estimator.cut == UNCUT else np.append(x, estimator.cut)
    digest = hashlib.sha256(fitted.astype("<f8").tobytes()).hexdigest()[:12]
    smooth = _unrounded(estimator, x)
    is_poor = _is_poor(estimator, x, smooth, np.random.default_rng(int(digest, 16)))
    counts, edges = np.histogram(smooth, min(MAX_BINS, math.ceil(2 * len(x) ** (1 / 3))))
    values, scores = _order_statistics(x)
    return marginal, Fit(
        digest=digest,
        size=len(x),
        candidates=[candidate for candidate, _, _ in found],
        unfit=unfit,
        is_poor=is_poor,
        cautions=[*reasons, *_cautions(estimator.law.name, x, is_poor)],
        points=np.percentile(x, [1, 99], method="hazen").tolist(),
        edges=edges.tolist(),
        counts=counts.tolist(),
        values=values.tolist(),
        scores=scores.tolist(),
    )


def _candidate(estimator: Estimator, x: np.ndarray) -> tuple[Candidate, Marginal]:
    low, high = estimator.support
    holds_low = estimator.law.sign == "non-negative"
    if (outside := (x < low if holds_low else x <= low) | (x >= high)).any():
        where = f"between {low:g} and {high:g}" if estimator.ends else estimator.law.sign
        raise UQFlowError(
            f"its values are {where}, unlike {outside.sum():,} of these, such as "
            f"{x[outside][0]:g}{' (give its range as low and high)' if estimator.ends else ''}"
        )
    try:
        parameters = estimator.parameters(x)
        log_likelihood = estimator.density(parameters).log_likelihood(x)
    except NO_ESTIMATE:
        log_likelihood = math.nan
    if not math.isfinite(log_likelihood) or len(x) <= len(parameters):
        within = "" if estimator.cut == UNCUT else " within its bounds"
        raise UQFlowError(f"its likelihood has no maximum for these values{within}")
    digits = DIGITS + round(math.log10(max(np.abs(x).max() / np.ptp(x), 1)))
    rounded = {
        key: value if value in (x[0], x[-1]) else float(f"{value:.{digits}g}")
        for key, value in parameters.items()
    }
    marginal = stated_law(estimator.law.name, rounded | estimator.ends)
    bic = len(parameters) * math.log(len(x)) - 2 * log_likelihood
    points = estimator.density(rounded).quantile(np.array([0.01, 0.99])).tolist()
    return Candidate(estimator.name, marginal.text, bic, points), marginal


def _unrounded(estimator: Estimator, x: np.ndarray) -> np.ndarray:
    """The data as they may have been before rounding, which must not count as a misfit."""
    support = (
        max(estimator.support[0], estimator.cut[0]),
        min(estimator.support[1], estimator.cut[1]),
    )
    smooth = unrounded(x, support)
    with suppress(*NO_ESTIMATE):
        for _ in range(0 if np.diff(x).all() else UNROUNDING_STEPS):
            law = estimator.density(estimator.parameters(smooth))
            smooth = unrounded(x, support, law.cdf, law.quantile)
    return smooth


def _is_poor(
    estimator: Estimator, x: np.ndarray, smooth: np.ndarray, rng: np.random.Generator
) -> bool:
    if _lumpiness(x):  # spread out, they would pass for anything
        return True
    law = estimator.density(estimator.parameters(x))
    return is_rejected(smooth, estimator.fitted_cdf, law.quantile, rng)


def _lumpiness(x: np.ndarray) -> str:
    """Why the data are too lumpy for any density, if they are."""
    values, counts = np.unique(x, return_counts=True)
    if len(x) < FEW_VALUES:
        return ""
    if len(values) < FEW_DISTINCT:
        return f"only {len(values)} of them differ"
    if counts.max() > MAX_TIED * len(x):
        return f"{counts.max():,} of them are {values[counts.argmax()]:g}"
    return ""


def _cautions(name: str, x: np.ndarray, is_poor: bool) -> Iterator[str]:
    if len(x) < FEW_VALUES:
        yield (
            f"{name} is fitted to only {len(x)} values, so few that its spread is uncertain by "
            f"{1 / math.sqrt(2 * len(x)):.0%} or more, and its tails far more; the results take "
            "the fit as exact, so give more values, or try a wider distribution too"
        )
    counts = np.unique(x, return_counts=True)[1]
    if counts[-1] >= LEAST_CENSORED and counts[-1] > 2 * counts[:-1].max() and len(counts) > 10:
        yield (
            f"{counts[-1]:,} values equal the largest, {x[-1]:g}, as when tests are stopped there; "
            "the fit takes them as exact, which is wrong for censored data, so fit those elsewhere"
        )
    if is_poor:
        why = _lumpiness(x) or "Anderson–Darling test, at 1%"
        yield (
            f"{name} is a poor fit to the {len(x):,} values ({why}); look for outliers, list "
            "other distributions to choose from, or use empirical"
        )


def _order_statistics(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values and their normal scores. Those left out are in the body, where they lie densest."""
    scores = special.ndtri((np.arange(len(x)) + 0.5) / len(x))
    if len(x) > MAX_POINTS:
        kept = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], MAX_POINTS)))
        x, scores = x[kept], scores[kept]
    return x, scores.round(4)
