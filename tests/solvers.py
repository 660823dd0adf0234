"""A study on a solver that is a shell script, and that notes each of its starts."""

import textwrap
from pathlib import Path

import numpy as np

import uqflow as uq
from tests.models.helpers import write

INPUTS = """\
[inputs]
a = { distribution = "uniform", low = 1, high = 2 }
b = { distribution = "uniform", low = 3, high = 4 }
"""


class Solver:
    """`script` gets a and b as $1 and $2, and the number of its starts so far as $CALLS."""

    def __init__(self, folder, script, outputs, model="", rest="", size=16):
        self.folder, self.log = Path(folder), Path(folder) / "calls.log"
        self.path, self.store = self.folder / "study.toml", self.folder / "study.zarr"
        self.log.touch()
        start = f'echo "$1" >>{self.log}\nCALLS=$(wc -l <{self.log})\n'
        study = (
            f'{INPUTS}[model]\ncommand = ["sh", "solver.sh", "{{{{ a }}}}", "{{{{ b }}}}"]\n'
            f"{model}\n[model.outputs]\n{outputs}\n[design]\nsize = {size}\n"
            f"[analysis]\n{rest}\n[analysis.moments]\n"
        )
        write(self.folder, {"solver.sh": start + textwrap.dedent(script), "study.toml": study})

    def edit(self, old, new):
        assert old in self.path.read_text()
        self.path.write_text(self.path.read_text().replace(old, new))

    def calls(self):
        return len(self.log.read_text().split())

    def evaluate(self, **flags):
        study = uq.Study.from_file(self.path)
        design = uq.sample(study.inputs, study.design.size)
        return uq.evaluate(study.model, design, store=self.store, **flags).compute()

    def run(self, **flags):
        return uq.run(self.path, **flags).runs.compute()

    def stored(self):
        return uq.open_campaign(self.store).runs.compute()


def a_and_b(runs):
    return np.transpose(runs["input_x"].values)
