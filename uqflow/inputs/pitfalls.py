"""Forms that are legal, but nearly always mean something else than their user does."""

import re
from collections.abc import Callable, Collection

from uqflow.inputs.continuous import Truncated
from uqflow.inputs.marginal import Marginal

NO_CUT = 6  # standard deviations, beyond which a bound removes nothing
WIDEST_LOG = 5  # of a lognormal, whose 1% and 99% points are then ten decades apart
LEAST_LEFT = 1e-3  # of a distribution, after a cut
_PREFIXED = re.compile("[GMkcmµμu]?(Pa|N|Nm|m|g|s|W|J|V|A|Hz|bar)")


def pitfalls(law: Marginal, given: Collection[str]) -> tuple[str, ...]:
    """Warnings for a law in SciPy's terms, of which the keywords `given` were not defaults."""
    return tuple(text for check in _CHECKS.get(law.family, ()) if (text := check(law, given)))


def little_left(law: Marginal) -> tuple[str, ...]:
    if not isinstance(law, Truncated) or law.mass >= LEAST_LEFT:
        return ()
    return (
        f"truncate keeps only {law.mass:.1g} of {law.parent.text}, so the input has mean "
        f"{law.mean:.4g}; the bounds are in the input's own units, and not in standard deviations",
    )


def other_prefix(given: object, of_file: str) -> tuple[str, ...]:
    """Other units, such as N/mm2 and MPa, may be two names for one."""
    own, theirs = (_PREFIXED.fullmatch(str(each)) for each in (given, of_file))
    if not own or not theirs or own[1] != theirs[1] or given == of_file:
        return ()
    return (
        f"the file gives its values in {of_file}, and they are used as they stand, though units "
        f"says {given}; convert them, or correct units",
    )


def _bounds_in_own_units(law: Marginal, given: Collection[str]) -> str:
    a, b, loc, scale = (law.parameters[key] for key in ("a", "b", "loc", "scale"))
    if not a < loc < b or (a, b) == law.support:
        return ""
    only_cuts_in_units = min(loc - a, b - loc) / scale < NO_CUT < min(-a, b)
    only_wide_in_units = b - a < 1 < (b - a) / scale
    if a < 0 < b and not only_cuts_in_units and not only_wide_in_units:
        return ""
    low, high = law.support
    return (
        f"{law.text} runs from {low:g} to {high:g} and has mean {law.mean:.4g}, since a and b "
        f"count standard deviations from loc; for bounds in the input's own units, give normal "
        f"with mean = {loc:g}, std = {scale:g}, truncate = [{a:g}, {b:g}]"
    )


def _upper_end_as_scale(law: Marginal, given: Collection[str]) -> str:
    loc, scale = law.parameters["loc"], law.parameters["scale"]
    if "scale" not in given or not (loc == -scale or loc < scale < 1.5 * loc):
        return ""
    return (
        f"{law.text} runs from {loc:g} to {loc + scale:g}, since scale is its width; to end at "
        f"{scale:g}, or to say that this is meant, give uniform with low and high"
    )


def _scale_as_loc(law: Marginal, given: Collection[str]) -> str:
    loc = law.parameters["loc"]
    if "scale" in given or loc <= 0:
        return ""
    return (
        f"{law.text} starts at {loc:g} and has a scale of 1, since loc only shifts it; give "
        "scale by its name, or mean and std"
    )


def _std_as_shape(law: Marginal, given: Collection[str]) -> str:
    if law.parameters["s"] <= WIDEST_LOG:
        return ""
    return (
        f"{law.text} spreads over more than ten decades, since s is the standard deviation of "
        "its logarithm; for that of the input itself, give lognormal with mean and std"
    )


_CHECKS: dict[str, list[Callable[[Marginal, Collection[str]], str]]] = {
    "truncnorm": [_bounds_in_own_units],
    "uniform": [_upper_end_as_scale],
    "lognorm": [_scale_as_loc, _std_as_shape],
    **{
        name: [_scale_as_loc]
        for name in ("expon", "gamma", "rayleigh", "weibull_min", "invweibull", "fisk")
    },
}
