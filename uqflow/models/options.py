"""The options that both kinds of model take."""

import math

from uqflow.errors import UQFlowError, check_integer, check_positive
from uqflow.models.base import BaseModel

# The largest file that travels inside a model; workers must be able to reach a larger one.
MAX_CARRIED = 32 * 2**20


def set_limits(model: BaseModel, timeout: object, retries: object, cores: object) -> None:
    seconds = math.inf if timeout is None else check_positive("timeout", timeout)
    model.timeout = seconds if math.isfinite(seconds) else None
    model.retries = check_integer("retries", retries, 0)
    model.cores = check_integer("cores", cores, 1)


def check_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise UQFlowError(f"{name}: must be true or false, not {value!r}")
    return value


def check_version(version: object) -> str | None:
    if version is not None and not isinstance(version, str | int | float):
        raise UQFlowError(f"version: give a text or a number, such as '2.1', not {version!r}")
    return None if version is None else str(version)
