"""An external solver as a model."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from uqflow.core.inputs_record import InputsRecord
from uqflow.core.outputs import declare_outputs
from uqflow.errors import ModelError, suggest, warn
from uqflow.io.text.decoding import PathLike
from uqflow.models.attempts import record
from uqflow.models.base import REPLAY_TOLERANCE, BaseModel, Outcomes, Setting
from uqflow.models.command.error_signs import read_error_signs
from uqflow.models.command.files import inside_run_folder, read_files
from uqflow.models.command.kept import KeptFolders
from uqflow.models.command.numbers import (
    DECK_WIDTH,
    NumberStyle,
    Short,
    check_number_format,
    decks,
    is_changed_by_a_cut,
)
from uqflow.models.command.program import Program, check_reachable, with_imports
from uqflow.models.command.readers import READER_KEYS, Reader
from uqflow.models.command.scratch import check_scratch, scratch_root
from uqflow.models.command.solver import Solver
from uqflow.models.command.templates import Template
from uqflow.models.formulas.formulas import Formulas
from uqflow.models.function.calls import Failure
from uqflow.models.identity.digests import digest, movable
from uqflow.models.identity.parts import FAIL_IF, Identity, declared
from uqflow.models.options import (
    check_flag,
    check_outage_wait,
    check_seed_is_free,
    check_version,
    set_limits,
    set_noise,
)
from uqflow.models.points import Points
from uqflow.models.seeds import SEED


class Command(BaseModel):
    """An external solver as a model: each attempt runs in a fresh folder, with no shell.

    A non-zero exit code, a time-out, a crash, or an output that is missing or NaN fails that run
    alone, and its folder is kept with the inputs, the exit code and the logs.

    Parameters
    ----------
    command
        The program and its arguments, in which `{{ R }}` becomes the value of the input R.
    outputs
        By name, where to find each: `file` ("stdout" by default), and one of `regex` (the first
        group of the last match; every match for a field), `key` (a dotted path in JSON) or `column`
        (a name, or a number from 1). `row` picks a row of a column, `section` is a regex for the
        part of the file to read, and `decimal` is its decimal mark. `reduce` makes one value of
        many, and `against` interpolates a curve. Also `dims`, `units` and `description`. An output
        with a `formula` is computed from the inputs and the other outputs, and costs no run.
    templates
        From a name in the run's folder to the file whose `{{ R }}` are filled in to make it. In a
        list, "deck.inp.in" makes "deck.inp".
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
        Whether to keep the folders of good runs too. A new or corrected output is read from them.
    stdin
        One of the templates or files, to feed to the solver.
    env
        More environment variables, in whose values `{{ R }}` works too.
    folder
        What relative paths start from: the current folder by default.
    stochastic
        The solver is noisy: `{{ seed }}` becomes an int that is its run's own. That placeholder
        alone says the same, unless an input has its name.
    replay_tolerance
        By how much, relative to its size, an output may differ when a stored run is made again.
    before, after
        Commands to run in the run's folder, in order, within the same `timeout`.
    fail_if
        Regexes that fail a run if its logs match; or tables of `file` and `regex`.
    number_format
        A Python format, such as ".10e", for placeholders that have none. By default a number has
        all its digits, or in an `.inp` deck at most 20 characters.
    derived
        Formulas of the inputs, by name, for placeholders.
    outage_wait
        The seconds to wait for the end of an outage, before the study stops. By default it is as
        long as ten runs take, from 30 s to an hour.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("uniform", low=0, high=1)})
    >>> echo = uq.Command(["echo", "y = {{ x }}"], outputs={"y": {"regex": "y = (.+)"}})
    >>> uq.evaluate(echo, uq.nataf(inputs, [[0.25], [0.5]]))["y"].values
    array([0.25, 0.5 ])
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
        before: Sequence[Sequence[PathLike | float]] | None = None,
        after: Sequence[Sequence[PathLike | float]] | None = None,
        fail_if: Sequence[str | Mapping[str, str]] | str | None = None,
        number_format: str | None = None,
        derived: Mapping[str, str] | None = None,
        outage_wait: float | None = None,
    ) -> None:
        set_noise(self, stochastic, replay_tolerance)
        set_limits(self, timeout, retries, cores)
        self.version = check_version(version)
        self.scratch = _path_text("scratch", scratch)
        self.folder = Path(os.path.normpath(Path(_path_text("folder", folder) or "").absolute()))
        self.outage_wait = check_outage_wait(outage_wait)
        self.number_format = check_number_format(number_format)
        named = declare_outputs(outputs, extra_keys=[*READER_KEYS, "formula"])
        self.formulas = Formulas(derived, named)
        options = outputs if isinstance(outputs, Mapping) else {}
        readers = [Reader.declare(output, options.get(output.name)) for output in self.own_outputs]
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
        numbers, narrow = NumberStyle(self.number_format), decks(placed)
        programs, present = [], {*placed, *(each.file for each in readers)}
        commands = _steps("before", before) | {"command": command} | _steps("after", after)
        for key, words in commands.items():
            programs.append(Program(key, words, self.folder, present, data, numbers))
            present = present | programs[-1].may_write()
        self.solver = Solver(
            programs=programs,
            files=placed,
            templates={
                name: Template.of_file(
                    file.data or b"",
                    file.origin.name,
                    replace(numbers, width=DECK_WIDTH) if name in narrow else numbers,
                )
                for name, file in filled.items()
            },
            readers=readers,
            error_signs=read_error_signs(fail_if),
            env=_environment(env, numbers),
            stdin=stdin,
            timeout=self.timeout,
            cores=self.cores,
            keep=check_flag("keep", keep),
        )
        self._placeholders = {name for text in self.solver.texts for name in text.names}
        self.solver = replace(self.solver, digest=self.identity().solver_digest)

    def __repr__(self) -> str:
        name = next(Path(p.words[0]).name for p in self.solver.programs if p.key == "command")
        return f"Command({name}, outputs={[output.name for output in self.outputs]})"

    def takes(self, name: str) -> bool:
        return name in self._placeholders

    def check(self, inputs: InputsRecord) -> None:
        super().check(inputs)
        # Not at the top: a worker that only makes runs would have to import the distributions.
        from uqflow.models.command.rounding import warn_of_rounding

        warn_of_rounding(self.solver.texts, inputs, self.with_derived)

    def check_inputs(self, names: Sequence[str]) -> None:
        used = self._used(names)
        if self.stochastic:
            check_seed_is_free([*names, *self.formulas.derived])
            if SEED not in used:
                raise ModelError("stochastic: no template or argument holds {{ seed }}; add it")
        used |= self.formulas.names
        if unused := [name for name in names if name not in used]:
            warn(
                f"no template or argument holds {', '.join(f'{{{{ {n} }}}}' for n in unused[:5])}"
                ", so the solver never sees it; add it, or remove the input"
            )

    def takes_seed(self, names: Sequence[str]) -> bool:
        return SEED not in (*names, *self.formulas.derived) and SEED in self._used(names)

    def _used(self, names: Sequence[str]) -> set[str]:
        known = [*names, *self.formulas.derived, SEED]
        return {name for text in self.solver.texts for name in text.used(known)}

    def check_ready(self) -> None:
        for program in self.solver.programs:
            program.check_ready(self.solver.search_path)
        for file in self.solver.files.values():
            check_reachable(file)
        if self.scratch:
            check_scratch(scratch_root(self.scratch, self.folder))

    def identity(self) -> Identity:
        solver = self.solver
        parts = {n: each for program in solver.programs for n, each in program.identity().items()}
        for name, file in solver.files.items():
            if name in solver.templates:
                parts[f"template {name}"] = digest(file.data)
            else:
                parts[f"file {name}"] = file.digest
        for name, value in solver.env.items():
            parts[f"variable {name}"] = digest(movable(value.text, str(self.folder)))
        if solver.stdin:
            parts["stdin"] = digest(solver.stdin)
        if self.number_format:
            parts["number_format"] = digest(self.number_format)
        if solver.error_signs:
            parts[FAIL_IF] = digest(sorted((each.regex, each.files) for each in solver.error_signs))
        parts |= self.formulas.identity(self.derived_taken())
        readers = {each.output.name: digest(each.recipe) for each in solver.readers}
        return Identity(parts | declared(self.version, stochastic=False), readers)

    def kept_folders(self, scratch: str | None) -> KeptFolders:
        """`scratch` is their place, if the model names none."""
        return KeptFolders(self._root(scratch))

    def has_long_numbers(self, points: Points) -> bool:
        """Whether the first point could be written with fewer digits."""
        values = self.with_derived(points).arguments(0)
        return any(
            isinstance(value, float) and (Short(value) != value or self.number_format)
            for name, value in values.items()
            if self.takes(name)
        )

    def hardest_to_read(self, points: Points) -> int:
        """The first row with the most exponents, which are what a cut does most harm to."""
        columns = self.with_derived(points).columns
        floats = [x for name, x in columns.items() if self.takes(name) and x.dtype.kind == "f"]
        counts = [sum("e" in str(x.item(row)) for x in floats) for row in range(len(points))]
        return counts.index(max(counts))

    def was_cut_short(self, points: Points) -> bool:
        """Whether a deck would have misread these points, when all their digits were written."""
        names = {n for t in self.solver.templates.values() if t.numbers.width for n in t.names}
        rows = (points.arguments(row) for row in range(len(points) if names else 0))
        return any(is_changed_by_a_cut(values.get(name, 0)) for values in rows for name in names)

    def _root(self, scratch: str | None) -> Path:
        return scratch_root(self.scratch or scratch, self.folder if self.scratch else Path.cwd())

    def _run(self, points: Points, outcomes: Outcomes, setting: Setting) -> None:
        self.check_ready()
        root = self._root(setting.scratch)
        for row, run in enumerate(points.ids.tolist()):
            values = points.arguments(row)
            if rewrite := setting.rewrite:
                values |= {n: rewrite(x) for n, x in values.items() if isinstance(x, float)}
            for left in range(self.retries, -1, -1):
                outcomes.check_stop()
                result = self.solver.attempt(
                    run, values, root, outcomes.check_stop, last=not left, remarks=setting.remarks
                )
                if not isinstance(result, Failure):
                    break
            record(outcomes, result)


def _path_text(key: str, path: object) -> str | None:
    if path is not None and not isinstance(path, str | os.PathLike):
        raise ModelError(f"{key}: give the path of a folder, not {path!r}")
    return None if path is None else os.fspath(path)


def _steps(key: str, commands: object) -> dict[str, object]:
    commands = [] if commands is None else commands
    if not isinstance(commands, list | tuple) or not all(
        isinstance(command, list | tuple) for command in commands
    ):
        raise ModelError(
            f'{key}: give a list of commands, each a list of words, such as [["python", '
            f'"mesh.py"]], not {commands!r}'
        )
    return {f"{key}[{number}]": command for number, command in enumerate(commands, 1)}


def _environment(env: object, numbers: NumberStyle) -> dict[str, Template]:
    env = {} if env is None else env
    if not isinstance(env, Mapping) or not all(
        isinstance(name, str) and name and "=" not in name for name in env
    ):
        raise ModelError('env: give a table of variables, such as {LANG = "C"}')
    return {name: Template(str(value), f"env.{name}", numbers) for name, value in env.items()}


def _check_readers_differ(readers: Sequence[Reader]) -> None:
    bare = [each for each in readers if each.recipe == [("file", "stdout")]]
    if len(bare) > 1:
        raise ModelError(
            f"outputs.{bare[0].output.name}: say where the solver writes it, as in "
            "{file = \"stdout\", regex = 'y = (\\S+)'}, or with key or column"
        )
