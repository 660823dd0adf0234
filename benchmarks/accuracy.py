"""How near the default chaos comes to the true Sobol' indices of fifty problems, as Markdown.

It also runs the first release on the same runs, and times both on the flood study. True indices
and the release's fits are kept in build/accuracy, since they do not change.
"""

import argparse
import json
import os
import subprocess
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product

import dask
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import uqflow as uq
from benchmarks.accuracy_problems import problems
from benchmarks.speed import ROOT, unpack

KEPT = ROOT / "build" / "accuracy"
RELEASE = "31e60d1"
KINDS = ("first_order", "total_order")
NEAR, VERY_NEAR, FAR_OUTSIDE = 0.03, 0.01, 0.02


def truth(name: str) -> np.ndarray:
    path = KEPT / f"{name}.npy"
    if not path.exists():
        np.save(path, problems()[name].truth())
    return np.load(path)


def trial(name: str, per_input: int, seed: int) -> dict:
    problem = problems()[name]
    inputs = problem.inputs()
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore", uq.UQFlowWarning)
        runs = uq.sample(inputs, per_input * len(inputs.names), seed=seed).compute()
        runs["y"] = ("sample", problem.function(runs["input_x"].values))
        chaos = uq.fit_chaos(runs, inputs).compute()
        found = uq.sobol(chaos).compute()
    value, low, high = (
        np.array([found[kind + end].values[0] for kind in KINDS]) for end in ("", "_low", "_high")
    )
    true = truth(name)
    return {
        "problem": name,
        "runs": per_input,
        "seed": seed,
        "q2": chaos["q2"].item(),
        "error": np.nan_to_num(np.abs(value - true), nan=1).max(),
        "outside": np.nan_to_num(np.maximum(low - true, true - high)).clip(0).max(),
        "width": np.nan_to_num(high - low).max(),
        "warning": found["warning"].item() or found["reason"].item(),
    }


def trials(sizes: list[int], seeds: int, workers: int) -> pd.DataFrame:
    cases = list(product(problems(), sizes, range(seeds)))
    with ProcessPoolExecutor(workers, initializer=threadpool_limits, initargs=(1,)) as pool:
        list(pool.map(truth, problems()))
        return pd.DataFrame(pool.map(trial, *zip(*cases, strict=True)))


def flood_seconds() -> float:
    """The quickest of twenty default fits to the runs of pipelines/flood/correlated.toml."""
    from tests.problems import flood, flood_inputs

    inputs, times = flood_inputs(correlated=True), []
    runs = uq.evaluate(uq.Model(flood, vectorized=True), uq.sample(inputs, 4096, seed=1)).compute()
    for _ in range(20):
        start = time.perf_counter()
        uq.fit_chaos(runs, inputs).compute()
        times.append(time.perf_counter() - start)
    return min(times)


def in_release(call: str) -> str:
    """Print a call of this module in a process that imports the release as `uqflow`."""
    folder = KEPT / RELEASE
    if not folder.exists():
        unpack(RELEASE, folder)
    code = f"from benchmarks.accuracy import *; print({call})"
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    return subprocess.check_output(
        [sys.executable, "-c", code], cwd=folder, env=environment
    ).decode()


def release_trials(size: int, seeds: int, workers: int) -> pd.DataFrame:
    path = KEPT / f"{RELEASE}-{size}-{seeds}.json"
    if not path.exists():
        path.write_text(in_release(f"trials([{size}], {seeds}, {workers}).to_json()"))
    return pd.DataFrame(json.loads(path.read_text()))


def scores(fits: pd.DataFrame) -> list[str]:
    warned = fits["warning"] != ""
    silent = (fits["outside"] > FAR_OUTSIDE) & ~warned
    shares = [fits["error"] <= NEAR, warned, warned & (fits["error"] <= VERY_NEAR)]
    return [str(len(fits)), str(silent.sum()), *(f"{each.mean():.1%}" for each in shares)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, nargs="+", default=[10, 30, 100], help="for each input")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    options = parser.parse_args()
    KEPT.mkdir(parents=True, exist_ok=True)
    now = trials(options.runs, options.seeds, options.workers)
    now.to_csv(KEPT / "fits.csv", index=False)
    release = partial(release_trials, seeds=options.seeds, workers=options.workers)
    versions = {RELEASE: pd.concat(map(release, options.runs)), "now": now}
    halves = {"held out": list(problems())[1::2], "for thresholds": list(problems())[::2]}
    print(
        f"| Problems | Runs an input | Version | Fits | Over {FAR_OUTSIDE} outside, unwarned | "
        f"Within {NEAR} | Warned | Warned, though within {VERY_NEAR} |\n" + "|---" * 8 + "|"
    )
    for half, size, version in product(halves, options.runs, versions):
        fits = versions[version]
        fits = fits[fits["problem"].isin(halves[half]) & (fits["runs"] == size)]
        print(f"| {half} | {size} | {version} | {' | '.join(scores(fits))} |")
    ratio = flood_seconds() / float(in_release("flood_seconds()"))
    print(f"\nThe default fit of the flood study takes {ratio:.2f} times as long as in {RELEASE}.")


if __name__ == "__main__":
    main()
