"""The options that both kinds of model take."""

import math
from collections.abc import Sequence

from uqflow.errors import ModelError, UQFlowError, check_integer, check_positive
from uqflow.models.base import BaseModel
from uqflow.models.seeds import SEED

# The largest file that travels with a solver; workers must be able to reach a larger one.
MAX_CARRIED = 32 * 2**20


def set_limits(model: BaseModel, timeout: object, retries: object, cores: object) -> None:
    seconds = math.inf if timeout is None else check_positive("timeout", timeout)
    model.timeout = seconds if math.isfinite(seconds) else None
    model.retries = check_integer("retries", retries, 0)
    model.cores = check_integer("cores", cores, 1)


def check_outage_wait(seconds: object) -> float | None:
    return None if seconds is None else _zero_or_more("outage_wait", seconds)


def set_noise(model: BaseModel, stochastic: object, replay_tolerance: object) -> None:
    model.stochastic = check_flag("stochastic", stochastic)
    model.replay_tolerance = _zero_or_more("replay_tolerance", replay_tolerance)


def _zero_or_more(name: str, value: object) -> float:
    return 0 if type(value) in (int, float) and value == 0 else check_positive(name, value)


def check_seed_is_free(names: Sequence[str]) -> None:
    if SEED in names:
        raise ModelError(
            f"stochastic: uqflow gives each run its {SEED}, and an input has that name; "
            "remove or rename the input"
        )


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise UQFlowError(f"{name}: must be true or false, not {value!r}")
    return value


def check_version(version: object) -> str | None:
    if version is not None and not isinstance(version, str | int | float):
        raise UQFlowError(f"version: give a text or a number, such as '2.1', not {version!r}")
    return None if version is None else str(version)
