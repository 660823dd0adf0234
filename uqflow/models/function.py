"""A Python function as a model."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from uqflow.errors import ModelError
from uqflow.models.attempts import run_each, run_vectorized
from uqflow.models.base import BaseModel, Outcomes, Points, Setting
from uqflow.models.calls import Caller
from uqflow.models.digests import declared_identity, digest
from uqflow.models.options import check_flag, check_version, set_limits
from uqflow.models.outputs import declare_outputs
from uqflow.models.sources import SourceFunction


class Model(BaseModel):
    def __init__(
        self,
        function: Callable[..., Any],
        *,
        outputs: str | Sequence[str] | Mapping[str, Any] = ("y",),
        vectorized: bool = False,
        timeout: float | None = None,
        retries: int = 0,
        version: str | float | None = None,
        cores: int = 1,
        isolate: bool | None = None,
    ) -> None:
        if not callable(function):
            raise ModelError(f"function: give a Python function, not {function!r}")
        self.function = function
        self.outputs = declare_outputs(outputs)
        self.vectorized = check_flag("vectorized", vectorized)
        self.version = check_version(version)
        self.isolate = None if isolate is None else check_flag("isolate", isolate)
        set_limits(self, timeout, retries, cores)

    def check_inputs(self, names: Sequence[str]) -> None:
        pass

    def check_ready(self) -> None:
        pass

    def identity(self) -> dict[str, str]:
        if isinstance(self.function, SourceFunction):
            code = self.function.identity()
        else:
            code = {"function": digest(getattr(self.function, "__code__", digest.__code__).co_code)}
        return code | declared_identity(self.outputs, self.version)

    def run(self, points: Points, outcomes: Outcomes, setting: Setting) -> None:
        calls = Caller(self.function, self.outputs, self.vectorized).results
        if self.vectorized:
            run_vectorized(calls, points, outcomes, self.retries, setting.call_size)
        else:
            run_each(calls, points, outcomes, self.retries)
