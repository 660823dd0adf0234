"""A user's folder and notebook, with the model y = k a, under either driver."""

import importlib
import textwrap
from contextlib import contextmanager

import numpy as np
import pytest
from click.testing import CliRunner

import uqflow as uq
from tests.campaigns import contents
from tests.models.helpers import write
from uqflow.cli import commands

INPUTS = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
STUDY = """\
[inputs]
a = {{ distribution = "uniform", low = 0, high = 1{units} }}
[design]
size = {size}
seed = {seed}
[analysis.moments]
[model]
{model}
"""
CALLS = """\
def note(a):
    with open({log!r}, "a") as log:
        log.write(f"{{a!r}}\\n")
    return a
"""


class Project:
    """A model counts its calls by `calls.note(a)`."""

    def __init__(self, root):
        self.folder, self.log = root / "project", root / "calls.log"
        self.store = self.folder / "study.zarr"
        self.driver = "evaluate"
        self.model = 'python = "model.py:f"'  # the study file's table
        self.units = ""
        self.notebook = {"__name__": "__main__"}
        self.log.touch()
        self.write({"calls.py": CALLS.format(log=str(self.log))})

    def write(self, files):
        write(self.folder, files)
        importlib.invalidate_caches()

    def edit(self, file, old, new):
        text = (self.folder / file).read_text()
        assert old in text
        (self.folder / file).write_text(text.replace(old, new))

    def cell(self, text):
        exec(compile(textwrap.dedent(text), "<cell>", "exec"), self.notebook)

    def study_file(self, size=8, seed=0):
        text = STUDY.format(size=size, seed=seed, model=self.model, units=self.units)
        self.write({"study.toml": text})
        return self.folder / "study.toml"

    def from_file(self, size=8, store=None, seed=0, **flags):
        """The runs of the study file."""
        study = uq.Study.from_file(self.study_file(size, seed))
        return self._drive(study, size, seed, store or self.store, flags)

    def from_model(self, model, size=8, store=None, seed=0, **flags):
        design = {"size": size, "seed": seed}
        study = uq.Study(INPUTS, model, design=design, analyses={"moments": {}})
        return self._drive(study, size, seed, store or self.store, flags)

    def from_notebook(self, size=8, store=None, **flags):
        """The runs of the notebook's function `f`."""
        return self.from_model(uq.Model(self.notebook["f"]), size, store, **flags)

    def calls(self):
        """Since the last time that this was asked."""
        count = len(self.log.read_text().split())
        self.log.write_text("")
        return count

    def command(self, *words):
        """What the command line prints."""
        ended = CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False)
        assert ended.exit_code == 0, ended.output
        return ended

    @contextmanager
    def refusing(self, words):
        before = self._stored()
        with pytest.raises(uq.StoreError, match=words):
            yield
        assert self._stored() == before

    def _stored(self):
        """Without what a killed driver has left, which the next one sweeps away."""
        files = contents(self.store).items()
        return {p: data for p, data in files if p.parent.name != "locks" and p.suffix != ".partial"}

    def _drive(self, study, size, seed, store, flags):
        if self.driver == "run":
            return uq.run(study, store=store, **flags).runs.compute()
        design = uq.sample(study.inputs, size, seed=seed)
        return uq.evaluate(study.model, design, store=store, **flags).compute()


def gains(runs, output="y"):
    """The k of each run, which must all be done."""
    assert not runs["run_status"].any()
    return np.round(runs[output].values / runs["input_x"].values[:, 0], 9).tolist()


def gain(runs, output="y"):
    (k,) = set(gains(runs, output))
    return k
