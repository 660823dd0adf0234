"""Results written out by hand, for the tests of tables, plots and pages."""

from types import SimpleNamespace

import numpy as np
import xarray as xr


def result(output="y", *, reason="", warning="", units="", coords=None, **variables):
    """One output's result. A variable is a number, or (dims, values) without `output`."""
    variables |= {"reason": np.array(reason, object), "warning": np.array(warning, object)}
    data = xr.Dataset(variables, coords).expand_dims(output=np.array([output], object))
    return data.assign_coords(output_units=("output", [units])) if units else data


def with_interval(name, dims, values, half_width):
    values = np.asarray(values, float)
    return {
        name: (dims, values, {"interval": "normal", "level": 0.95}),
        f"{name}_low": (dims, values - half_width),
        f"{name}_high": (dims, values + half_width),
    }


def sobol_result(first, total=None, half_width=0.01, **options):
    """Sobol' indices from a dict of first-order indices by input."""
    values = list(first.values())
    return result(
        coords={"input": np.array(list(first), object)},
        **with_interval("first_order", "input", values, half_width),
        **with_interval("total_order", "input", total or values, half_width),
        **options,
    )


def tree(**analyses):
    return xr.DataTree.from_dict({f"{name}/leaf": data for name, data in analyses.items()})


def of_outputs(outputs):
    """A tree from each output's results by analysis."""
    return xr.DataTree.from_dict(
        {f"{name}/{of}": data for of, found in outputs.items() for name, data in found.items()}
    )


def summary(total=100, failures=(), pending=0, **options):
    failed = sum(group.count for group in failures)
    counts = {
        "total": total,
        "done": total - failed - pending,
        "failed": failed,
        "pending": pending,
    }
    quiet = {"live": False, "rate": None, "seconds_left": None, "note": "", "older": []}
    return SimpleNamespace(**counts, failures=list(failures), **quiet | options)


def failure(count=3, message="ValueError: <b>dry", detail="Traceback\n  line 7"):
    examples = {17: {"Q": 0.1234567890123456, "kind": "[red]"}}
    return SimpleNamespace(
        cause="exception", message=message, detail=detail, count=count, examples=examples
    )
