"""How near a chaos with no options comes to the true Sobol' indices, on few runs."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import dask
import numpy as np

import uqflow as uq
from tests import problems


@dataclass(frozen=True)
class Case:
    name: str
    inputs: uq.Inputs
    function: Callable[..., np.ndarray]
    truth: dict
    runs: int
    tolerance: float


FLOOD = ("flood", problems.flood_inputs(), problems.flood, problems.FLOOD)
CASES = [
    Case("Ishigami", problems.ishigami_inputs(), problems.ishigami, problems.ISHIGAMI, 100, 0.005),
    Case(*FLOOD, 50, 0.02),
    Case(*FLOOD, 100, 0.005),
]


def worst_error(case: Case, design: str, seed: int) -> float:
    """Over the first-order and total indices of all inputs."""
    points = uq.sample(case.inputs, case.runs, design=design, seed=seed)
    runs = uq.evaluate(uq.Model(case.function, vectorized=True), points)
    with warnings.catch_warnings(), dask.config.set(scheduler="sync"):
        warnings.simplefilter("ignore", uq.UQFlowWarning)
        found = uq.sobol(uq.fit_chaos(runs, case.inputs)).compute()
    names = ("first_order", "total_order")
    return max(np.abs(found[name].values[0] - case.truth[name]).max() for name in names)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = parser.parse_args().seeds
    print("| Problem | Runs | Design | Tolerance | Seeds within it | Median error | Largest |")
    print("|---|---|---|---|---|---|---|")
    for case in CASES:
        for design in ("sobol", "lhs", "random"):
            errors = np.array([worst_error(case, design, seed) for seed in range(seeds)])
            cells = [case.name, case.runs, f"`{design}`", case.tolerance]
            cells += [f"{(errors <= case.tolerance).sum()} of {seeds}"]
            cells += [f"{np.median(errors):.1g}", f"{errors.max():.1g}"]
            print("| " + " | ".join(map(str, cells)) + " |", flush=True)


if __name__ == "__main__":
    main()
