"""How often the 95% intervals on indices of a chaos hold the truth, as a Markdown table.

The model is y = exp(w·x) in three inputs: no chaos is exact for it, all its inputs interact, and
every index has a closed form. A figure pools a variable's inputs, over 200 seeds.
"""

import argparse
import math
import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import dask
import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import uqflow as uq
from benchmarks.coverage import DESIGNS, cell
from benchmarks.truths import shapley_values

NAMES = ["x1", "x2", "x3"]
NORMAL_RATES, UNIFORM_RATES = np.array([0.3, 0.2, 0.25]), np.array([1.5, 1.0, 0.5])
CORRELATION = np.array([[1, 0.5, 0], [0.5, 1, -0.3], [0, -0.3, 1]])
RUNS, POINTS = 128, 2048


@cache
def correlated():
    """Standard normal inputs with a correlation, and the true indices."""
    w, everyone = NORMAL_RATES, (0, 1, 2)
    spread = w @ CORRELATION @ w

    def worth(known):
        seen = list(known)
        shared = (CORRELATION @ w)[seen]
        explained = shared @ np.linalg.solve(CORRELATION[np.ix_(seen, seen)], shared)
        return math.expm1(explained) / math.expm1(spread)

    # An input's own part is defined under independence: its mean is then exp(|w|² / 2).
    ratio = math.exp((w @ w - spread) / 2)
    whole = ratio * np.expm1(w * (CORRELATION @ w)) / math.expm1(spread)
    alone = ratio**2 * np.expm1(w**2) / math.expm1(spread)
    others = [everyone[:i] + everyone[i + 1 :] for i in everyone]
    return uq.Inputs(dict.fromkeys(NAMES, stats.norm()), gaussian=CORRELATION), {
        "ancova": whole,
        "uncorrelated": alone,
        "correlated": whole - alone,
        "shapley": shapley_values(worth, 3),
        "full_first_order": np.array([worth((i,)) for i in everyone]),
        "independent_total": np.array([1 - worth(rest) for rest in others]),
    }


@cache
def independent():
    """Uniform inputs on [0, 1], and the true moments and indices."""
    w, everyone = UNIFORM_RATES, (0, 1, 2)
    means = np.expm1(w) / w

    def central(power, known=everyone):
        """Of E[y | known] / E[y]."""
        factors = [np.expm1(k * w) / (k * w) / means**k for k in range(1, power + 1)]
        raw = [1] + [each[list(known)].prod() for each in factors]
        return sum(math.comb(power, k) * raw[k] * (-1) ** (power - k) for k in range(power + 1))

    truth = {"mean": means.prod(), "variance": central(2) * means.prod() ** 2}
    for name, power in (("skewness", 3), ("kurtosis", 4)):
        without = [central(power, everyone[:i] + everyone[i + 1 :]) for i in everyone]
        truth[name] = central(power) / central(2) ** (power / 2)
        truth[f"{name}_index"] = np.array([central(power, (i,)) for i in everyone]) / central(power)
        truth[f"{name}_total"] = 1 - np.array(without) / central(power)
    return uq.Inputs(dict.fromkeys(NAMES, stats.uniform())), truth


def runs_on(design, rates):
    return design.assign(y=("sample", np.exp(design["input_x"].values @ rates)))


@cache
def exact_chaos():
    inputs = correlated()[0].independent()
    runs = runs_on(uq.quadrature(inputs, degree=6), NORMAL_RATES)
    return uq.fit_chaos(runs, inputs, degree=6).compute()


def with_correlation(degree, design, seed):
    inputs, truth = correlated()
    if degree == "exact":
        chaos, points = exact_chaos(), uq.sample(inputs, POINTS, design=design, seed=seed)
    else:
        runs = runs_on(uq.sample(inputs, RUNS, design=design, seed=seed), NORMAL_RATES)
        chaos = uq.fit_chaos(runs, inputs, degree=degree).compute()
        points = uq.sample(inputs, 4 * POINTS, seed=seed + 10**6)
    return [uq.ancova(chaos, points), uq.shapley(chaos, inputs, size=POINTS, seed=seed)], truth


def without_correlation(degree, design, seed):
    inputs, truth = independent()
    runs = runs_on(uq.sample(inputs, RUNS, design=design, seed=seed), UNIFORM_RATES)
    chaos = uq.fit_chaos(runs, inputs, degree=degree).compute()
    moments = uq.moments(chaos)[["mean_low", "mean_high", "variance_low", "variance_high"]]
    return [moments, uq.moment_indices(chaos, order=1)], truth


CASES = {
    "sampling": ("Exact chaos: the sampling alone", partial(with_correlation, "exact")),
    "correlated": ("Degree 2 on 128 correlated runs", partial(with_correlation, 2)),
    "independent": ("Degree 3 on 128 independent runs", partial(without_correlation, 3)),
}


def trial(case, design, seed):
    """For each variable, whether each of its intervals holds the truth."""
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore", uq.UQFlowWarning)
        results, truth = CASES[case][1](design, seed)
        found = {name: each[name].values for each in dask.compute(*results) for name in each}
    return {
        name: (found[f"{name}_low"] <= true) & (true <= found[f"{name}_high"])
        for name, true in truth.items()
    }


def coverage(case, design, seeds, mapper=map):
    trials = list(mapper(partial(trial, case, design), range(seeds)))
    return {name: np.mean([each[name] for each in trials]) for name in trials[0]}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="extend", nargs="+", choices=CASES, help="these cases")
    parser.add_argument("--quick", action="store_true", help="10 seeds, not 200")
    options = parser.parse_args()
    seeds = 10 if options.quick else 200
    print("| Chaos | Variable | Random design | Sobol' design |\n|---|---|---|---|")
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for case in options.only or CASES:
            shares = {design: coverage(case, design, seeds, pool.map) for design in DESIGNS}
            for name in shares["random"]:
                cells = " | ".join(cell(shares[design][name], design) for design in DESIGNS)
                print(f"| {CASES[case][0]} | `{name}` | {cells} |", flush=True)
    print(f"\nPercent covered over {seeds} seeds; a figure off its target is in bold.")


if __name__ == "__main__":
    main()
