"""Seeded generators: each process has its own copy, so all of them draw the same numbers."""

import random
import re
from collections.abc import Iterator, Sequence
from types import BuiltinMethodType, MethodType, ModuleType

import numpy as np

from uqflow.models.identity.code import names_in
from uqflow.models.identity.survey import Survey, title

_SEEDING = ("seed", "set_state", "setstate")
_SEEDS_ON_IMPORT = re.compile(rb"(?m)^(?:random\.)?seed\([^)]")


def shared_generators() -> dict[str, object]:
    """Those behind `np.random.rand` and `random.random`, by their modules."""
    return {"numpy.random": np.random.rand.__self__, "random": random.random.__self__}  # type: ignore[attr-defined]


def is_unseeded(generator: object) -> bool:
    """Whether it took its seed from the system. Python's own generator does not say."""
    if isinstance(generator, random.SystemRandom):
        return True
    bits = getattr(generator, "bit_generator", getattr(generator, "_bit_generator", generator))
    entropy = getattr(getattr(bits, "seed_seq", None), "entropy", None)
    return isinstance(entropy, int) and entropy > 2**96


def seeded_generators(survey: Survey, sources: Sequence[bytes]) -> list[str]:
    """Those that the model draws from, and that are seeded once and not for each run."""
    shared = shared_generators().values()
    is_left_unseeded = any(b"Random()" in source for source in sources)
    return _seeded_shared(survey, sources) + [
        title(held)
        for held in survey.generators.values()
        if not (is_unseeded(held.value) or held.value in shared or _is_reseeded(survey))
        if not (isinstance(held.value, random.Random) and is_left_unseeded)
    ]


def _seeded_shared(survey: Survey, sources: Sequence[bytes]) -> list[str]:
    used = set(_shared_methods(survey))
    if "rvs" in survey.words and "random_state" not in survey.words:
        used.add(("numpy.random", "rvs"))
    seeds_on_import = any(map(_SEEDS_ON_IMPORT.search, sources))
    return [
        module
        for module, generator in shared_generators().items()
        if (methods := {method for owner, method in used if owner == module})
        if methods.isdisjoint(_SEEDING)
        if (seeds_on_import if module == "random" else not is_unseeded(generator))
    ]


def _is_reseeded(survey: Survey) -> bool:
    return any("seed" in function.__code__.co_names for function in survey.functions.values())


def _shared_methods(survey: Survey) -> Iterator[tuple[str, str]]:
    for function in survey.functions.values():
        for name, *attributes in names_in(function.__code__).dotted:
            found = function.__globals__.get(name)
            for name in attributes:
                if not isinstance(found, ModuleType):
                    break
                found = vars(found).get(name)
            if found is np.random.seed:
                yield "numpy.random", "seed"
            elif isinstance(found, MethodType | BuiltinMethodType):
                owners = shared_generators().items()
                yield from ((name, found.__name__) for name, own in owners if own is found.__self__)
