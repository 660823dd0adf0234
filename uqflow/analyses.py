"""The records of the analyses that `__init__.pyi` lists."""

import math
from functools import cache
from importlib import import_module

import uqflow
from uqflow.core.analysis import Analysis, Variable

SUBJECTS = ("uqflow.chaos.", "uqflow.statistics.", "uqflow.sensitivity.", "uqflow.reliability.")


@cache
def analyses() -> dict[str, Analysis]:
    """By name, in the order of reading: how much an output varies, then why."""
    modules = [import_module(home) for home in uqflow._HOMES.values() if home.startswith(SUBJECTS)]
    defined = (each for module in modules for each in vars(module).values())
    return {each.name: each for each in defined if isinstance(each, Analysis)}


def by_trust() -> list[Analysis]:
    """The analysis whose ranking of the inputs is most trusted first, and those with none last."""
    return sorted(
        analyses().values(), key=lambda each: each.ranking.place if each.ranking else math.inf
    )


def variable(name: str) -> Variable:
    described = (each for analysis in analyses().values() for each in analysis.variables)
    return next((each for each in described if each.name == name), Variable(name))
