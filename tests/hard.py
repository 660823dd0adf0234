"""Shorthands for the tests of models that are hard for a surrogate."""

import warnings
from contextlib import contextmanager
from string import ascii_lowercase

import numpy as np
from scipy import stats

import uqflow as uq

U, N, ANGLE = stats.uniform(), stats.norm(), stats.uniform(-np.pi, 2 * np.pi)


def inputs_of(*laws, **correlation):
    """They are named a, b, c, and so on."""
    names = ascii_lowercase if len(laws) <= 26 else [f"r{i}" for i in range(len(laws))]
    return uq.Inputs(dict(zip(names, laws, strict=False)), **correlation)


def runs_of(function, points, size=None, **options):
    """On a design, or on a sample of some inputs."""
    points = (uq.sample(points, size, **options) if size else points).compute()
    return points.assign(y=("sample", function(*points["input_x"].values.T)))


def chaos_of(function, inputs, size, **options):
    return uq.fit_chaos(runs_of(function, inputs, size, **options), inputs).compute()


def silent(result):
    """The result of the only output, which must come with no warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", uq.UQFlowWarning)
        result = result.compute().isel(output=0)
    assert not result["warning"].item()
    return result


@contextmanager
def unheard():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", uq.UQFlowWarning)
        yield


def said(result):
    """The warnings that a result carries."""
    with unheard():
        return result["warning"].values.item()


def holds(result, name, truth, slack=0.0):
    low, high = (result[name + end].values for end in ("_low", "_high"))
    return bool(np.all((low - slack <= truth) & (truth <= high + slack)))


def ishigami(a, b, c, *_idle):
    return np.sin(a) * (1 + 0.1 * c**4) + 7 * np.sin(b) ** 2
