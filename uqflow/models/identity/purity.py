"""Whether a function has no state that two threads could share. Any doubt counts as state."""

import sys
from pathlib import PurePath
from types import CellType, ModuleType

import numpy as np

from uqflow.models.identity.code import names_in, sets_variables
from uqflow.models.identity.survey import Survey

# Any other library may keep the problem that it solves in globals, as many solvers do.
_STATELESS = {"builtins", "math", "cmath", "numpy", "time"}
_STATELESS |= {"subprocess", "tempfile", "pathlib", "os", "shutil", "json", "re"}
_SETTING = {"seed", "set_state", "chdir", "environ", "putenv", "setattr"}
_HIDING = {"globals", "vars", "__dict__", "eval", "exec", "__import__"}


def is_pure(survey: Survey) -> bool:
    return survey.words.isdisjoint(_SETTING | _HIDING) and all(
        _has_no_state(each, survey) for each in survey.objects.values()
    )


def _has_no_state(value: object, survey: Survey) -> bool:
    if function := survey.functions.get(id(value)):
        imports = names_in(function.__code__).imports
        return not sets_variables(function.__code__) and all(
            not level and _is_stateless(module) for level, module, _ in imports
        )
    if isinstance(value, ModuleType):
        return id(vars(value)) in survey.namespaces or _is_stateless(value.__name__)
    if type(value) in (tuple, bytes, CellType, np.ufunc):
        return True
    if issubclass(type(value), np.number | PurePath):
        return True
    if not _is_stateless(str(type(value).__module__)):
        return False
    module, name = (str(getattr(value, each, "")) for each in ("__module__", "__name__"))
    return _is_stateless(module) and getattr(sys.modules.get(module), name, None) is value


def _is_stateless(module: str) -> bool:
    return module.partition(".")[0] in _STATELESS
