"""An external solver as a model."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from uqflow.core.outputs import declare_outputs
from uqflow.errors import ModelError, suggest, warn
from uqflow.io.text.decoding import PathLike
from uqflow.models.attempts import record
from uqflow.models.base import REPLAY_TOLERANCE, BaseModel, Outcomes, Points, Setting
from uqflow.models.command.files import inside_run_folder, read_files
from uqflow.models.command.program import Program, check_reachable, with_imports
from uqflow.models.command.readers import READER_KEYS, Reader
from uqflow.models.command.scratch import check_scratch, scratch_root
from uqflow.models.command.solver import Solver
from uqflow.models.command.templates import Template
from uqflow.models.function.calls import Failure
from uqflow.models.identity.digests import digest, movable
from uqflow.models.identity.parts import Identity, declared
from uqflow.models.options import (
    check_flag,
    check_seed_is_free,
    check_version,
    set_limits,
    set_noise,
)
from uqflow.models.seeds import SEED


class Command(BaseModel):
    """An external solver as a model: each attempt runs in a fresh folder, with no shell.

    A non-zero exit code, a time-out, a crash, or an output that is missing or NaN fails that run
    alone, and its folder is kept with the inputs, the exit code and the logs.

    Parameters
    ----------
    command
        The program and its arguments, in which ``{{ R }}`` becomes the value of the input R.
    outputs
        By name, where to find each: `file` ("stdout" by default), and one of `regex` (the first
        group of the last match; every match for a field), `key` (a dotted path in JSON) or
        `column` (a name, or a number from 1). Also `dims`, `units` and `description`.
    templates
        From a name in the run's folder to the file whose ``{{ R }}`` are filled in to make it.
    files
        Files, folders or patterns to copy into each run's folder.
    timeout
        The seconds after which the solver and all that it started are killed.
    retries
        How many more times a failed run is tried.
    version
        Part of the model's identity in a store. Change it when the installed solver changes.
    cores
        The cores that one run uses; it gets as many BLAS and OpenMP threads.
    scratch
        Where the runs' folders are made. `$VARIABLES` are expanded on the worker.
    keep
        Whether to keep the folders of good runs too.
    stdin
        A file in the run's folder to feed to the solver.
    env
        More environment variables, in whose values ``{{ R }}`` works too.
    folder
        What relative paths start from: the current folder by default.
    stochastic
        The solver is noisy: ``{{ seed }}`` becomes an int that is its run's own. That placeholder
        alone says the same, unless an input has its name.
    replay_tolerance
        By how much, relative to its size, an output may differ when a stored run is made again.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})
    >>> echo = uq.Command(["echo", "y = {{ x }}"], outputs={"y": {"regex": "y = (.+)"}})
    >>> runs = uq.evaluate(echo, uq.sample(inputs, 4)).compute()
    >>> bool((runs["y"] == runs["input_x"].sel(input="x")).all())
    True
    """

    def __init__(
        self,
        command: Sequence[PathLike | float],
        *,
        outputs: Mapping[str, object] | Sequence[str] | str = ("y",),
        templates: Mapping[str, PathLike] | Sequence[PathLike] | None = None,
        files: Mapping[str, PathLike] | Sequence[PathLike] | None = None,
        timeout: float | None = None,
        retries: int = 0,
        version: str | float | None = None,
        cores: int = 1,
        scratch: PathLike | None = None,
        keep: bool = False,
        stdin: str | None = None,
        env: Mapping[str, str | float] | None = None,
        folder: PathLike | None = None,
        stochastic: bool = False,
        replay_tolerance: float = REPLAY_TOLERANCE,
    ) -> None:
        set_noise(self, stochastic, replay_tolerance)
        set_limits(self, timeout, retries, cores)
        self.version = check_version(version)
        self.scratch = _path_text("scratch", scratch)
        self.folder = Path(os.path.normpath(Path(_path_text("folder", folder) or "").absolute()))
        self.outputs = declare_outputs(outputs, extra_keys=READER_KEYS)
        options = outputs if isinstance(outputs, Mapping) else {}
        readers = [Reader.declare(output, options.get(output.name)) for output in self.outputs]
        _check_readers_differ(readers)
        placed = read_files("files", files, self.folder)
        for name, file in list(placed.items()):
            for module, each in with_imports(Path(name).name, file).items():
                placed.setdefault((Path(name).parent / module).as_posix(), each)
        filled = read_files("templates", templates, self.folder)
        data = [file for name, file in placed.items() if name not in filled]
        placed |= filled
        if stdin is not None and (stdin := inside_run_folder("stdin", stdin)) not in placed:
            remedy = suggest(stdin, placed) if placed else "add it there"
            raise ModelError(f"stdin: {stdin!r} is not among the templates or files; {remedy}")
        self.solver = Solver(
            program=Program(
                command, self.folder, {*placed, *(each.file for each in readers)}, data
            ),
            files=placed,
            templates={
                name: Template.of_file(file.data or b"", file.origin.name)
                for name, file in filled.items()
            },
            readers=readers,
            env=_environment(env),
            stdin=stdin,
            timeout=self.timeout,
            cores=self.cores,
            keep=check_flag("keep", keep),
        )

    def __repr__(self) -> str:
        name = Path(self.solver.program.words[0]).name
        return f"Command({name}, outputs={[output.name for output in self.outputs]})"

    def check_inputs(self, names: Sequence[str]) -> None:
        used = self._used(names)
        if self.stochastic:
            check_seed_is_free(names)
            if SEED not in used:
                raise ModelError("stochastic: no template or argument holds {{ seed }}; add it")
        if unused := [name for name in names if name not in used]:
            warn(
                f"no template or argument holds {', '.join(f'{{{{ {n} }}}}' for n in unused[:5])}"
                ", so the solver never sees it; add it, or remove the input"
            )

    def takes_seed(self, names: Sequence[str]) -> bool:
        return SEED not in names and SEED in self._used(names)

    def _used(self, names: Sequence[str]) -> set[str]:
        solver = self.solver
        texts = [*solver.program.arguments, *solver.templates.values(), *solver.env.values()]
        return {name for text in texts for name in text.used([*names, SEED])}

    def check_ready(self) -> None:
        self.solver.program.check_ready(self.solver.search_path)
        for file in self.solver.files.values():
            check_reachable(file)
        if self.scratch:
            check_scratch(scratch_root(self.scratch, self.folder))

    def identity(self) -> Identity:
        solver = self.solver
        parts = solver.program.identity()
        for name, file in solver.files.items():
            if name in solver.templates:
                parts[f"template {name}"] = digest(file.data)
            else:
                parts[f"file {name}"] = file.digest
        for name, value in solver.env.items():
            parts[f"variable {name}"] = digest(movable(value.text, str(self.folder)))
        if solver.stdin:
            parts["stdin"] = digest(solver.stdin)
        readers = {each.output.name: digest(each.recipe) for each in solver.readers}
        return Identity(parts | declared(self.version, stochastic=False), readers)

    def run(self, points: Points, outcomes: Outcomes, setting: Setting) -> None:
        self.check_ready()
        base = self.folder if self.scratch else Path.cwd()
        root = scratch_root(self.scratch or setting.scratch, base)
        for row, run in enumerate(points.ids.tolist()):
            for left in range(self.retries, -1, -1):
                outcomes.check_stop()
                values = points.arguments(row)
                result = self.solver.attempt(run, values, root, outcomes.check_stop, last=not left)
                if not isinstance(result, Failure):
                    break
            record(outcomes, result)


def _path_text(key: str, path: object) -> str | None:
    if path is not None and not isinstance(path, str | os.PathLike):
        raise ModelError(f"{key}: give the path of a folder, not {path!r}")
    return None if path is None else os.fspath(path)


def _environment(env: object) -> dict[str, Template]:
    env = {} if env is None else env
    if not isinstance(env, Mapping) or not all(
        isinstance(name, str) and name and "=" not in name for name in env
    ):
        raise ModelError('env: give a table of variables, such as {LANG = "C"}')
    return {name: Template(str(value), f"env.{name}") for name, value in env.items()}


def _check_readers_differ(readers: Sequence[Reader]) -> None:
    bare = [each for each in readers if each.recipe == [("file", "stdout")]]
    if len(bare) > 1:
        raise ModelError(
            f"outputs.{bare[0].output.name}: say where the solver writes it, as in "
            "{file = \"stdout\", regex = 'y = (\\S+)'}, or with key or column"
        )
