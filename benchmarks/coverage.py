"""How often each kind of 95% interval holds the truth, over many seeds, as a Markdown table.

A figure pools a variable's entries (inputs, subsets or quantiles). The target is 90% to 99% on a
random design and at least 90% on a Sobol' design; a figure outside it is in bold.
"""

import argparse
import os
import warnings
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import dask
import numpy as np
from threadpoolctl import threadpool_limits

import uqflow as uq
from benchmarks.truths import PROBLEMS, QUANTILES, Problem

DESIGNS = ("random", "sobol")
SAMPLE_RUNS = 256
BASE_POINTS = 256
CHAOS_RUNS = 128
CHAOS_POINTS = 2048


def evaluated(problem: Problem, design):
    return uq.evaluate(uq.Model(problem.function, vectorized=True), design).compute()


def from_sample(problem: Problem, design: str, seed: int):
    runs = evaluated(problem, uq.sample(problem.inputs, SAMPLE_RUNS, design=design, seed=seed))
    return {
        "moments": uq.moments(runs),
        "quantiles": uq.quantiles(runs, QUANTILES),
        "exceedance": uq.exceedance(runs, problem.truth["quantiles", "value"]),
        "pcc": uq.pcc(runs),
        "prcc": uq.prcc(runs),
        "correlation_ratio": uq.correlation_ratio(runs),
    }


def from_pick_freeze(problem: Problem, design: str, seed: int):
    points = uq.sample(problem.inputs, BASE_POINTS, design="pick_freeze", seed=seed)
    if design == "random":  # `sample` draws the base points from a Sobol' sequence
        pairs = uq.sample(problem.inputs, 2 * BASE_POINTS, design="random", seed=seed)
        a, b = np.split(pairs["input_x"].values, 2)
        mixed = [np.where(swap, b, a) for swap in np.eye(a.shape[1], dtype=bool)]
        x = np.stack([a, b, *mixed], axis=1).reshape(-1, a.shape[1])
        points = points.drop_vars(["input_u", "input_z"]).assign(input_x=(("sample", "input"), x))
    return {"sobol of pick-freeze runs": uq.sobol(evaluated(problem, points))}


def from_chaos(degree: int | None, problem: Problem, design: str, seed: int):
    inputs = problem.inputs
    runs = evaluated(problem, uq.sample(inputs, CHAOS_RUNS, design=design, seed=seed))
    chaos = uq.fit_chaos(runs, inputs, degree=degree).compute()
    points = uq.sample(inputs, CHAOS_POINTS, design=design, seed=seed + 10**6)
    steps = {
        "moments": uq.moments,
        "sobol": uq.sobol,
        "ancova": partial(uq.ancova, design=points),
        "shapley": partial(uq.shapley, inputs=inputs, size=CHAOS_POINTS // 4, seed=seed),
        "moment_indices": partial(uq.moment_indices, order=1),
    }
    known = {analysis for analysis, _ in problem.truth}
    kind = "a sparse chaos" if degree is None else "a least-squares chaos"
    return {f"{name} of {kind}": step(chaos) for name, step in steps.items() if name in known}


ROUTES = {
    "sample": (from_sample, ["flood", "Ishigami"]),
    "pick-freeze": (from_pick_freeze, ["Ishigami", "G-function"]),
    "sparse": (partial(from_chaos, None), ["Ishigami", "G-function", "correlated"]),
    "least-squares": (partial(from_chaos, 3), ["Ishigami", "G-function", "correlated"]),
}


def trial(route: str, name: str, design: str, seed: int) -> dict[tuple[str, str], np.ndarray]:
    """For each (analysis, variable), whether each of its intervals holds the truth."""
    problem = PROBLEMS[name]()
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore", uq.UQFlowWarning)
        (results,) = dask.compute(ROUTES[route][0](problem, design, seed))
    hits = {}
    for title, result in results.items():
        for (analysis, variable), truth in problem.truth.items():
            if analysis == title.split()[0]:
                low, high = (result[variable + end].values.ravel() for end in ("_low", "_high"))
                hits[title, variable] = (low <= truth + 1e-12) & (truth - 1e-12 <= high)
    return hits


def coverage(route: str, name: str, design: str, seeds: int, mapper=map) -> dict:
    trials = list(mapper(partial(trial, route, name, design), range(seeds)))
    return {key: np.mean([each[key] for each in trials]) for key in trials[0]}


def cell(share: float, design: str) -> str:
    met = 0.9 <= share <= (0.99 if design == "random" else 1)
    return f"{100 * share:.1f}" if met else f"**{100 * share:.1f}**"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("routes", nargs="*", help=f"any of {', '.join(ROUTES)}; all by default")
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--quick", dest="seeds", action="store_const", const=10, help="10 seeds")
    arguments = parser.parse_args()
    if unknown := set(arguments.routes) - set(ROUTES):
        parser.error(f"{unknown.pop()} is not one of {', '.join(ROUTES)}")
    seeds = arguments.seeds
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for route in arguments.routes or ROUTES:
            names, rows = ROUTES[route][1], defaultdict(dict)
            for name in names:
                shares = [coverage(route, name, each, seeds, pool.map) for each in DESIGNS]
                for key in shares[0]:
                    cells = (cell(s[key], each) for s, each in zip(shares, DESIGNS, strict=True))
                    rows[key][name] = " / ".join(cells)
            print(f"\n| Analysis | Variable | {' | '.join(names)} |")
            print("|---|---|" + "---|" * len(names))
            for (title, variable), row in rows.items():
                figures = " | ".join(row.get(name, "") for name in names)
                print(f"| {title} | `{variable}` | {figures} |", flush=True)
    print(f"\nPercent covered over {seeds} seeds: random design / Sobol' design.")


if __name__ == "__main__":
    main()
