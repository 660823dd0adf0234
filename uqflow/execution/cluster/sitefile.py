"""Site files: how to ask one site's batch system for workers."""

import datetime
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import yaml
from dask.utils import parse_bytes, parse_timedelta
from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from uqflow.errors import UQFlowError, suggest
from uqflow.execution.cluster.systems import SYSTEMS
from uqflow.io import read_text

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

Count = Annotated[int, Field(ge=1, le=100_000)]
Line = Annotated[str, Field(pattern=r"^[^\r\n]+$")]
# The seconds in each field of a wall time, by the number of fields. Each system has its own habit.
_CLOCKS = {
    "slurm": {1: (60,), 2: (60, 1), 3: (3600, 60, 1)},
    "pbs": {1: (1,), 2: (60, 1), 3: (3600, 60, 1)},
    "lsf": {1: (60,), 2: (3600, 60), 3: (3600, 60, 1)},
}


class Site(BaseModel):
    """The keys of a site file. Those that dask-jobqueue has too mean the same here."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)

    scheduler: Literal["slurm", "pbs", "lsf"]
    cores: Count
    memory: int  # bytes
    walltime: int = 3600  # seconds
    max_jobs: Count = 10
    processes: Count | None = None
    queue: Line | None = None
    account: Line | None = None
    job_extra_directives: list[Line] = []
    job_directives_skip: list[Line] = []
    job_script_prologue: list[str] = []
    resource_spec: Line | None = None
    lsf_units: Annotated[str, Field(pattern="^[kmgtKMGT][bB]?$")] | None = None
    python: Line | None = None
    interface: Line | None = None
    host: Line | None = None
    port: Annotated[int, Field(ge=0, le=65535)] = 0
    tls: bool = True
    shared_temp_directory: Line = "~/.cache/uqflow"
    local_directory: Line | None = None
    log_directory: Line = "uqflow-logs"
    death_timeout: Count = 60

    @field_validator("scheduler", mode="before")
    @classmethod
    def _known(cls, value: object) -> str:
        if str(value).lower() not in SYSTEMS:
            raise ValueError(f"{value!r} is not known; {suggest(value, SYSTEMS)}")
        return str(value).lower()

    @field_validator("memory", mode="before")
    @classmethod
    def _bytes(cls, value: object) -> int:
        if not re.fullmatch(r"\d+(\.\d+)? *([kmgt]i?b?)", str(value), re.IGNORECASE):
            raise ValueError(f'give an amount with its unit, such as "16GB", not {value!r}')
        if (size := parse_bytes(str(value))) < 10**8:
            raise ValueError(f"{value!r} is too little for a worker; ask for at least 500MB")
        return size

    @field_validator("walltime", mode="before")
    @classmethod
    def _seconds(cls, value: object, info: ValidationInfo) -> int:
        text = value.isoformat() if isinstance(value, datetime.time) else value
        seconds = 0.0
        if isinstance(text, str) and re.fullmatch(r"\d+(\.\d+)? *[smhd]", text):
            seconds = parse_timedelta(text)
        elif isinstance(text, str) and re.fullmatch(r"(\d+-)?\d+(:\d+){0,2}", text):
            days, _, clock = text.rpartition("-")
            fields = [int(field) for field in clock.split(":")]
            units = _CLOCKS[info.data.get("scheduler", "slurm")][3 if days else len(fields)]
            seconds = int(days or 0) * 86400 + sum(map(int.__mul__, fields, units))
        if seconds < 1:
            raise ValueError(f'give a time such as "02:00:00" or "2h", not {value!r}')
        return round(seconds)

    @field_validator("account", "queue", mode="before")
    @classmethod
    def _text(cls, value: object) -> object:
        return str(value) if type(value) is int else value

    @field_validator("log_directory")
    @classmethod
    def _one_word(cls, value: str) -> str:
        if re.search(r"\s", value):
            raise ValueError(f"a batch directive cannot hold {value!r}; use a path without spaces")
        return value


def read_site(path: Path) -> Site:
    """The site in a TOML file, or in a dask-jobqueue YAML file."""
    text = read_text(path)
    try:
        table = _from_yaml(text) if path.suffix in (".yaml", ".yml") else tomllib.loads(text)
        site = Site.model_validate({key.replace("-", "_"): table[key] for key in table})
    except ValidationError as error:
        raise UQFlowError("\n".join(f"{path}: {_explain(e)}" for e in error.errors())) from None
    except (ValueError, yaml.YAMLError) as error:
        raise UQFlowError(f"{path}: {error}") from None
    if site.host and site.interface:
        raise UQFlowError(f"{path}: host and interface exclude each other; give one of them")
    if site.processes and site.processes > site.cores:
        raise UQFlowError(f"{path}: processes: {site.processes} is above cores ({site.cores})")
    for key, system in {"resource_spec": "pbs", "lsf_units": "lsf"}.items():
        if getattr(site, key) and site.scheduler != system:
            raise UQFlowError(f"{path}: {key}: is for {system}, not {site.scheduler}; remove it")
    return site


class _Loader(yaml.SafeLoader):
    """Reads an unquoted 12:00:00 as text, where YAML would see a number in base 60."""


_Loader.add_constructor(
    "tag:yaml.org,2002:int",
    lambda loader, node: node.value if ":" in node.value else loader.construct_yaml_int(node),
)


def _from_yaml(text: str) -> dict[str, object]:
    table = yaml.load(text, _Loader)
    if isinstance(table, dict) and "jobqueue" in table:
        systems = table["jobqueue"]
        if not isinstance(systems, dict) or len(systems) != 1:
            raise ValueError("jobqueue: must hold one batch system, such as slurm")
        [(system, table)] = systems.items()
        if isinstance(table, dict):
            table = {"scheduler": system, **table}
            table.pop("name", None)
            if "project" in table:
                table["account"] = table.pop("project") or table.get("account")
    if not isinstance(table, dict):
        raise ValueError("must hold keys and values, such as `cores: 8`")
    return {str(key): value for key, value in table.items() if value not in (None, [], {})}


def _explain(error: "ErrorDetails") -> str:
    key = str(error["loc"][0])
    match error["type"]:
        case "extra_forbidden":
            return f"{key}: is not a key of a site file; {suggest(key, Site.model_fields)}"
        case "missing":
            example = {"scheduler": '"slurm"', "cores": "8", "memory": '"16GB"'}[key]
            return f"{key}: is missing; add a line such as {key} = {example}"
        case "string_pattern_mismatch":
            kind = 'a unit such as "mb"' if key == "lsf_units" else "one line of text"
            return f"{key}: must be {kind}, not {error['input']!r}"
        case "value_error":
            return f"{key}: {error['ctx']['error']}"
    return f"{key}: {error['msg'].replace('Input should', 'must')}, not {error['input']!r}"
