"""Checks of a distribution's keywords and numbers, with hints from other tools' words to ours."""

import difflib
import math
import numbers
import re
from collections.abc import Collection

import numpy as np

from uqflow.errors import UQFlowError
from uqflow.inputs.marginal import plain

OPTIONS = ("truncate", "units", "description")

# What a word may mean. A hint names each of its meanings that the distribution takes.
_MEANINGS = {
    "mu m": ("mean", "mu_log", "loc"),
    "mean average avg expectation mtbf mttf": ("mean",),
    "sigma s": ("std", "sigma_log", "scale"),
    "sd stdev stddev stdv standarddeviation stddeviation deviation": ("std",),
    "cv coefficientofvariation relativestd rsd": ("cov",),
    "meanlog logmean logmu muln": ("mu_log",),
    "sdlog stdlog logsd logstd logsigma sigmaln zeta": ("sigma_log",),
    "geometricmean gm": ("median",),
    "geometricstd": ("gsd",),
    "ef": ("error_factor",),
    "min minimum lower lowerbound left lb lo a": ("low",),
    "max maximum upper upperbound right ub hi b": ("high",),
    "peak likely mostlikely c": ("mode",),
    "lambda lam lambd": ("rate", "mu", "mu_log"),
    "rate": ("mu",),
    "k modulus m": ("shape",),
    "alpha shape1": ("a",),
    "beta shape2": ("b",),
    "theta eta": ("scale",),
    "location shift offset threshold": ("loc",),
    "nu dof degreesoffreedom": ("df",),
    "data samples sample observations measurements": ("values",),
    "p probabilities probs prob": ("weights",),
    "quantiles quantile": ("percentiles",),
    "path csv filename": ("file",),
}
# Where no keyword means the same: the words, the keyword that the advice needs, and the advice.
_ADVICE = (
    ("var variance", "std", "give std, which is its square root"),
    ("mean", "mu", "SciPy's mu is the mean of poisson; that of invgauss is mu × scale"),
    ("tau precision", "std", "give std, which is 1 / √precision"),
    (r"median [pq]\d+", "percentiles", "give percentiles, as in percentiles = {5: a, 50: b}"),
    ("rate", "scale", "give scale, which is 1 / rate"),
    ("bounds range limits interval", "low", "give low and high"),
    (
        "low high min minimum lower lowerbound lb max maximum upper upperbound ub bounds range",
        "truncate",
        "to cut the distribution, give truncate = [low, high]",
    ),
    ("shape xi", "c", "SciPy calls the shape c; for gev, c is −ξ"),
    ("alpha beta lambda a b", "shape", "books use it for the shape or the scale, so say which"),
    ("values file column", "truncate", "this distribution cannot be fitted to data"),
)
_DIGITS = r"(\d+([ ,._'’\xa0\u202f]\d{3})*([.,]\d*)?|[.,]\d+)"
# "007" is a label.
_NUMBER = re.compile(rf"[-+−–]?((?!0\d){_DIGITS}([eEdD][-+−]?\d+)?\s?%?|inf)")


def is_quoted_number(value: object) -> bool:
    return isinstance(value, str) and bool(_NUMBER.fullmatch(value.strip()))


def check_number(key: str, value: object) -> float:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        remedy = "; write a plain number, with no quotes" if is_quoted_number(value) else ""
        raise UQFlowError(f"{key} must be a finite number, not {plain(value)}{remedy}")
    return float(value)


def check_keys(
    name: str, given: Collection[str], required: Collection[str], optional: Collection[str] = ()
) -> None:
    takes = f"{name} takes {', '.join([*required, *optional])}"
    check_known(given, [*required, *optional], takes)
    if missing := [key for key in required if key not in given]:
        raise UQFlowError(f"{' and '.join(missing)} must be given; {takes}")


def check_known(given: Collection[str], known: Collection[str], takes: str) -> None:
    """`takes` is the sentence that lists the keywords."""
    for key in given:
        if key not in known:
            hint = _hint(key, [*known, *OPTIONS])
            raise UQFlowError(f"{key!r} is not known; {f'{hint} ({takes})' if hint else takes}")


def _hint(key: str, known: list[str]) -> str:
    word = re.sub(r"[\W_]", "", key.lower())
    meanings = [each for words, own in _MEANINGS.items() if word in words.split() for each in own]
    meant = [each for each in dict.fromkeys([key.lower(), *meanings]) if each in known]
    if not meant:
        for words, needed, advice in _ADVICE:
            if needed in known and re.fullmatch(words.replace(" ", "|"), word):
                return advice
    if not meant and not meanings and word != "median":  # a real word is no slip of the hand
        meant = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0.7)
    return f"did you mean {' or '.join(map(repr, meant))}?" if meant else ""
