import dask
from scipy import stats

import uqflow as uq
from uqflow.core.result import Result

N = stats.norm()
PAIR = uq.Inputs({"a": N, "b": N})
METHODS = ["active", "form", "importance", "subset"]


def rare(function, inputs=PAIR, **options):
    """The result for the one output, of a vectorized function or of a model."""
    model = uq.Model(function, vectorized=True) if callable(function) else function
    with dask.config.set(scheduler="sync"):
        return uq.rare_event(model, inputs, **{"batch": 4} | options).isel(output=0)


def solve(problem, **options):
    return rare(problem.model(), problem.inputs(), below=0, **options)


def holds(result, truth):
    return bool(result["probability_low"] <= truth <= result["probability_high"])


def said(result):
    from uqflow.reliability.findings import verdict

    return verdict(Result(result))
