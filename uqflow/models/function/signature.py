"""Which arguments a function takes, and whether the inputs fit them."""

import inspect
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from inspect import Parameter
from typing import Self

from uqflow.errors import ModelError, suggest
from uqflow.models.seeds import SEED

_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_BY_KEYWORD = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


@dataclass(frozen=True)
class Signature:
    parameters: Sequence[Parameter] | None  # compiled code may not say

    @classmethod
    def of(cls, function: Callable[..., object]) -> Self:
        try:
            # A decorator may change the arguments: look through it only if it names none.
            inner = inspect.unwrap(function, stop=_has_own_arguments)
            signature = inspect.signature(inner, follow_wrapped=not _has_own_arguments(inner))
        except (TypeError, ValueError):
            return cls(None)
        # Defaults and annotations stay behind, as they may not go to a worker.
        return cls(
            [
                Parameter(p.name, p.kind, default=p.empty if p.default is p.empty else None)
                for p in signature.parameters.values()
            ]
        )

    def takes(self, name: str) -> bool:
        return self.parameters is None or any(
            each.kind == each.VAR_KEYWORD or (each.name == name and each.kind in _BY_KEYWORD)
            for each in self.parameters
        )

    def check(self, names: Sequence[str], *, array: bool, seeded: bool) -> None:
        """Refuse unless it can be called with these keywords, after the `array` if it gets one."""
        if self.parameters is None:
            return
        if seeded and not self.takes(SEED):
            raise ModelError(f"stochastic: the function must take {SEED!r}; add that argument")
        parameters = list(self.parameters)
        if array:
            if not parameters or parameters[0].kind >= Parameter.KEYWORD_ONLY:
                raise ModelError("array: the function takes no array; write def model(x)")
            if (first := parameters.pop(0)).name in names:
                raise ModelError(f"array: the array comes as {first.name!r}; rename that input")
        taken = [each.name for each in parameters if each.kind in _BY_KEYWORD]
        spare = [name for name in names if name not in taken]
        for each in parameters:
            if each.default is each.empty and each.kind not in _STARRED:
                self._check_given(each, names, spare, array)
        if spare and not self.takes(spare[0]):
            raise ModelError(
                f"the model does not take the input {spare[0]!r}; add it (or **others) to the "
                f"function's arguments ({', '.join(taken) or 'none'}), or remove the input"
            )

    def _check_given(
        self, parameter: Parameter, names: Sequence[str], spare: Sequence[str], array: bool
    ) -> None:
        name = parameter.name
        if parameter.kind == parameter.POSITIONAL_ONLY:
            raise ModelError(
                f"the model takes {name!r} by position only, but inputs come by keyword; "
                f"wrap it, as in lambda {', '.join(names[:3])}: ..., or set array=True"
            )
        if name in names:
            return
        remedy = suggest(name, spare) if spare else "add it to the inputs"
        if name == SEED:
            remedy = "set stochastic=True, and each run gets its own"
        elif array:
            raise ModelError(
                f"array: all uncertain inputs come in the first argument, and the model also needs "
                f"{name!r}; give it as a constant, or leave out array"
            )
        elif self.parameters and parameter is self.parameters[0] and len(spare) == len(names) > 1:
            remedy = (
                f"take each input by keyword, as in def model({', '.join(names)}), or set "
                "array=True to get them as one array"
            )
        raise ModelError(f"the model needs {name!r}, which is not an input; {remedy}")


def _has_own_arguments(wrapper: Callable[..., object]) -> bool:
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(wrapper, follow_wrapped=False).parameters.values()
        return any(each.kind not in _STARRED for each in parameters)
    return False
