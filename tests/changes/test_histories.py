"""In random histories of edits, kills, growth and resumes, each run is of its recorded model."""

import random
import subprocess
import sys
import time

import numpy as np
import pytest

import uqflow as uq
from tests.campaigns import descendants, kill

STEPS = 20
MODEL = """
    import os, time
    import calls

    K, UNUSED = float(open(os.path.dirname(__file__) + "/k.txt").read()), {unused}
    SEEN = [{seen}]

    def f(a):
        SEEN.append(calls.note(a))
        time.sleep(float(os.environ.get("PAUSE", 0)))
        return {factor} * K * a
"""
# Each pair of a value and of a factor in the code has a product of its own.
CHOICES = {"k": [1, 2, 3], "factor": [1, 5, 7], "unused": range(99), "seen": range(99)}
FLAGS = [{}, {}, {"accept_model_change": True}, {"rerun_older": True}]
DRIVERS = {
    "run": "uq.run('study.toml', workers=2, **{flags})",
    "evaluate": "study = uq.Study.from_file('study.toml')\n"
    "design = uq.sample(study.inputs, {size})\n"
    "uq.evaluate(study.model, design, store='study.zarr', **{flags}).compute()",
}


def stored(project):
    """The version and the gain of each run that is done, by its id; and the current version."""
    if not (project.store / "runs/zarr.json").exists():
        return {}, 1
    runs = uq.open_campaign(project.store).runs.compute()
    versions = runs.get("model_version", runs["run_status"] * 0 + 1)
    gains = np.round(runs["y"].values / runs["input_x"].values[:, 0], 9)
    done = np.flatnonzero(runs["run_status"] == 0)
    found = {run: (int(versions[run]), gains[run]) for run in done}
    return found, versions.attrs.get("current_version", 1)


def run_until_killed(project, size, flags, calls, delay):
    project.study_file(size)
    project.calls()
    code = "import os, uqflow as uq\nos.environ['PAUSE'] = '0.2'\n" + DRIVERS[project.driver]
    command = [sys.executable, "-c", code.format(size=size, flags=flags)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and len(project.log.read_text().split()) < calls:
            time.sleep(0.01)
        time.sleep(delay)
        kill([*descendants(process), process.pid])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_each_stored_run_is_what_its_recorded_model_gives(alone, client, seed):
    rng, size = random.Random(seed), 8
    now = {name: choices[0] for name, choices in CHOICES.items()}
    gain_of, before, version, seen = {}, {}, 1, set()
    for _ in range(STEPS):
        if name := rng.choice([*CHOICES, None, None]):
            now[name] = rng.choice(CHOICES[name])
        alone.write({"model.py": MODEL.format(**now), "k.txt": str(now["k"])})
        size += rng.choice([0, 5, 24])
        alone.driver, flags = rng.choice(list(DRIVERS)), rng.choice(FLAGS)
        gain, gain_of = now["k"] * now["factor"], gain_of if before else {}
        is_refused = not flags and gain_of.get(version, gain) != gain
        if is_refused:
            with alone.refusing("the model has changed"):
                alone.from_file(size)
        elif is_killed := rng.random() < 0.35:
            run_until_killed(alone, size, flags, rng.randint(1, 12), rng.uniform(0, 0.6))
        else:
            alone.from_file(size, **flags)
        after, version = stored(alone)
        gain_of.setdefault(version, gain)
        assert all(gain_of[made_by] == found for made_by, found in after.values())
        if "rerun_older" not in flags:
            assert before.items() <= after.items()
        if not is_refused and not is_killed:
            assert (len(after), gain_of[version]) == (size, gain)
            assert "rerun_older" not in flags or {each for _, each in after.values()} == {gain}
        before = after
        seen.add("refused" if is_refused else "killed" if is_killed else "finished")
    assert len(seen) == 3
    assert len(gain_of) > 1
