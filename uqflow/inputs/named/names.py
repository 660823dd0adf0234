"""A distribution's record by its name, or else a hint that leads to the right one."""

import difflib
import re

from uqflow.errors import UQFlowError
from uqflow.inputs.named.catalogue import LAWS, NamedLaw, folded, laws_by_name

# Other tools' names, folded, where the nearest spelling would suggest another distribution.
_MEANT = {
    "choice": "categorical category discrete finitediscrete userdefined list set",
    "empirical": "data sample samples bootstrap ecdf",
    "normal": "n",
    "lognormal": "ln logn lnorm",
    "uniform": "u unif flat",
    "loguniform": "logunif",
    "triangular": "tri",
    "exponential": "exp",
    "weibull": "wbl gumbel3 gumbeliii gumbeltype3 gumbeltypeiii",
    "frechet": "gumbel2 gumbelii gumbeltype2 gumbeltypeii",
    "integer": "int intuniform uniformint randomint",
    "chi_squared": "chisq",
    "rice": "rician",
    "gengamma": "generalizedgamma generalisedgamma",
    "genpareto": "gpd generalizedpareto generalisedpareto",
    "truncated_normal": "tnorm trnorm boundednormal",
}
_ADVICE = {
    r"dirichlet|multinom.*": (
        "each input has a distribution of its own; for shares that sum to 1, give each a gamma "
        "with scale = 1, and divide by their sum in the model"
    ),
    r"multi.*|mv.*|bivariate.*|joint.*|.*wishart|.*copula": (
        "each input has a distribution of its own; give one to each, and join them by a correlation"
    ),
    r"const(ant)?|fixed|deterministic|dirac|delta": "for a constant, give the number alone",
    r"(extreme(value)?|evd?|type)(type)?(1|2|3|i+)?(max|min|largest|smallest)?": (
        "say which: gumbel (type I, of maxima), gumbel_min (of minima), frechet (type II), "
        "weibull (type III, of minima) or gev"
    ),
    r"hist(ogram)?.*|kde|kernel.*": "for data, use empirical, or fit a distribution to the values",
    r"logpearson.*": "give pearson3 for the logarithm, and take its exp in the model",
    r".*mixture": "in Python, pass a scipy.stats.Mixture",
    r"auto|best(fit)?|fit(ted)?": "list the names to choose from, and give values or a file",
}
# R's rnorm and dnorm, NumPy's standard_normal, Dakota's normal_uncertain, weibull3 and the like.
_DECORATED = re.compile(r"(?:[rd]|standard|\dp|\w+parameter)?(.+?)(?:uncertain|rnd|dist|\dp?)?")


def find_law(name: str) -> NamedLaw:
    if law := laws_by_name().get(folded(name)):
        return law
    raise UQFlowError(f"the distribution {name!r} is not known; {_hint(folded(name))}")


def _hint(word: str) -> str:
    for pattern, advice in _ADVICE.items():
        if re.fullmatch(pattern, word):
            return advice
    meant = {
        each: name for name, words in _MEANT.items() for each in (folded(name), *words.split())
    }
    meant |= {each: law.name for each, law in laws_by_name().items()}
    bare = _DECORATED.fullmatch(word)
    nearest = [each for each in (word, bare[1] if bare else "") if each in meant]
    if nearest := nearest or difflib.get_close_matches(word, meant, n=1, cutoff=0.75):
        return f"did you mean {meant[nearest[0]]!r}?"
    common = ", ".join(law.name for law in LAWS if law.forms)
    return f"use one of {common}, choice, empirical, or a name in scipy.stats"
