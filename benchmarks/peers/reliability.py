"""OpenTURNS' FORM and subset simulation, on a problem of `rare_event_problems`.

It gets the limit state in standard normal scores, mapped by SciPy, so that both sides have the very
same distributions.
"""

import math

import numpy as np
import openturns as ot
from scipy import special

from benchmarks.rare_event_problems import Problem

ot.Log.Show(ot.Log.NONE)


def _event(problem: Problem) -> tuple[ot.ThresholdEvent, list[int]]:
    """With a list that gets the size of each call of the model."""
    width, lower, calls = len(problem.laws), np.linalg.cholesky(problem.correlation()), []

    def g(points: ot.Sample) -> np.ndarray:
        z = np.array(points) @ lower.T
        calls.append(len(z))
        x = [
            np.where(each > 0, law.isf(special.ndtr(-each)), law.ppf(special.ndtr(each)))
            for law, each in zip(problem.laws, z.T, strict=True)
        ]
        with np.errstate(all="ignore"):
            return problem.g(*x)[:, None]

    function = ot.PythonFunction(width, 1, func_sample=g)
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(width)))
    return ot.ThresholdEvent(output, ot.Less(), 0.0), calls


def form(problem: Problem, _seed: int = 0) -> dict[str, float]:
    """From the medians, by the first of its solvers that converges."""
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        event, calls = _event(problem)
        solver.setStartingPoint([0.0] * len(problem.laws))
        solver.setMaximumIterationNumber(1_000)
        solver.setMaximumCallsNumber(20_000)
        try:
            (algorithm := ot.FORM(solver, event)).run()
        except (RuntimeError, TypeError):
            continue
        result = algorithm.getResult()
        beta = result.getGeneralisedReliabilityIndex()
        return {"probability": result.getEventProbability(), "beta": beta, "runs": sum(calls)}
    return {"probability": math.nan, "beta": math.nan, "runs": sum(calls)}


def subset(problem: Problem, seed: int) -> dict[str, float]:
    """With 2,000 runs a level and levels of 0.1, as uqflow has."""
    ot.RandomGenerator.SetSeed(seed)
    event, calls = _event(problem)
    algorithm = ot.SubsetSampling(event)
    algorithm.setConditionalProbability(0.1)
    algorithm.setMaximumOuterSampling(10)
    algorithm.setBlockSize(200)
    try:
        algorithm.run()
    except (RuntimeError, TypeError):
        return {"probability": math.nan, "runs": sum(calls)}
    return {"probability": algorithm.getResult().getProbabilityEstimate(), "runs": sum(calls)}
