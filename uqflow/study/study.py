"""A study: inputs, a model, a design and analyses. A wrong one is refused before any run."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Self

from uqflow.core.about import check_about
from uqflow.core.text import counted, listed
from uqflow.errors import PathLike, UQFlowError
from uqflow.execution.evaluate import check_model
from uqflow.inputs.joint import Inputs, check_inputs
from uqflow.io import read_text
from uqflow.models.base import BaseModel
from uqflow.store.location import Location, locate
from uqflow.study.analyses import needs_design, read_analyses
from uqflow.study.design import read_design
from uqflow.study.file import (
    SECTIONS,
    default_store,
    find_study,
    load_functions,
    read_inputs_section,
    read_model_section,
)
from uqflow.study.fits import with_stored_fits
from uqflow.study.syntax import check_table, parse_toml, warn_of_decimal_commas, within


class Study:
    """A study for `uq.run`: inputs, a model, a design of experiments, and analyses.

    It says in Python what a study file says, and a wrong one is refused before any run.

    Parameters
    ----------
    inputs
        The `uq.Inputs`.
    model
        A `uq.Model` or a `uq.Command`.
    design
        The keys of a study file's `[design]`. Taylor moments and a rare event need none.
    analyses
        A dict of options for each analysis, as under `[analysis]`; or a list of their names. By
        default, those that suit the design.
    title, description
        Plain text for the head of the report. A change to either costs no run.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("normal", mean=0, std=1), "k": 2})
    >>> model = uq.Model(lambda a, k: k * a)
    >>> uq.Study(inputs, model, design={"size": 256}, analyses={"sobol": {"order": 2}})
    <Study of y: 1 input, sobol design; chaos, sobol>
    """

    def __init__(
        self,
        inputs: Inputs,
        model: BaseModel,
        design: Mapping[str, object] | None = None,
        analyses: Mapping[str, object] | Sequence[str] | None = None,
        *,
        title: str = "",
        description: str = "",
    ) -> None:
        self._about = check_about(title, description)
        if isinstance(inputs, BaseModel):
            raise UQFlowError("a Study takes the inputs first, and then the model; swap them")
        self._inputs, self._model = check_inputs(inputs), check_model(model)
        model.check(inputs.describe())
        if isinstance(analyses, list | tuple):
            analyses = {str(name): {} for name in analyses}
        tables = check_table("analysis", {} if analyses is None else analyses)
        wanted = design is not None or needs_design(tables)
        self._design_for = partial(read_design, copy.copy(design), tables)
        self.design = self._design_for(inputs) if wanted else None
        self.requests = read_analyses(tables, inputs, model.outputs, self.design)
        self.path: Path | None = None
        self.text = ""
        self._beside: Path | None = None

    @classmethod
    def from_file(cls, path: PathLike) -> Self:
        """Read a study file. This makes no run.

        Parameters
        ----------
        path
            The file, or a folder that holds a `study.toml`.

        Returns
        -------
        Study
            Its default store is the file's name with `.zarr`, beside it.
        """
        return cls._read(path, None)

    @classmethod
    def _read(cls, path: PathLike, store: PathLike | None) -> Self:
        """The store stands in for a data file that is gone."""
        path = find_study(path)
        beside = default_store(path).absolute()
        text, folder = read_text(path), path.absolute().parent
        with within(str(path)):
            sections = check_table("", parse_toml(text), SECTIONS)
            warn_of_decimal_commas(text)
            if missing := [name for name in ("inputs", "model") if not sections.get(name)]:
                raise UQFlowError(
                    f"{missing[0]}: is missing; add [{missing[0]}], as `uqflow init` shows"
                )
            inputs = read_inputs_section(
                sections["inputs"], sections.get("correlation"), folder, store or beside
            )
            model = read_model_section(sections["model"], folder, inputs)
            tables = check_table("analysis", sections.get("analysis", {}))
            load_functions(tables, folder)
            about = {key: sections.get(key, "") for key in ("title", "description")}
            study = cls(inputs, model, sections.get("design"), tables, **about)
        study.path, study.text, study._beside = path, text, beside
        return study

    @property
    def inputs(self) -> Inputs:
        """The distributions, constants and correlation, for use in any step."""
        return self._inputs

    @property
    def model(self) -> BaseModel:
        """The `uq.Model` or `uq.Command`, for use in any step."""
        return self._model

    def location(self, store: PathLike | None) -> Location:
        """The store that is named, or else the one beside the study's file."""
        if store is None and self._beside is None:
            raise UQFlowError('store: a study with no file needs one; pass store="study.zarr"')
        return locate(self._beside if store is None else store)

    def __repr__(self) -> str:
        outputs = listed([output.name for output in self.model.outputs])
        design = f", {self.design.method.name} design" if self.design else ""
        names = ", ".join(dict.fromkeys(each.name for each in self.requests))
        return f"<Study of {outputs}: {counted(len(self.inputs.names), 'input')}{design}; {names}>"


def study_for_store(given: Study | PathLike, store: PathLike | None) -> Study:
    """The study, with the fitted parameters that the store's runs were made with."""
    study = given if isinstance(given, Study) else Study._read(given, store)
    inputs = with_stored_fits(study.inputs, study.location(store))
    if inputs is not study.inputs:
        study = copy.copy(study)
        study._inputs = inputs
        study.design = study.design and study._design_for(inputs)
    return study
