"""What release 0.1.0 offered keeps working. Additions pass; a removal or a change fails.

`released_interface.json` holds what the `*_now` functions below returned under that release
(commit 31e60d1). It is a promise to users: add to it, but never regenerate it from later code.
Only public names are used here, so that the private modules stay free to change.
"""

import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import click
import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner
from scipy import stats

import uqflow as uq
from uqflow.cli import commands

RELEASED = json.loads(Path(__file__).with_name("released_interface.json").read_text())
MODULES = {"uqflow": uq, "uqflow.plot": uq.plot}

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")


def restricted(now, released):
    """`now` without the keys, at any depth, that were added since the release."""
    if isinstance(now, dict) and isinstance(released, dict):
        return {key: restricted(now[key], released[key]) for key in released if key in now}
    return now


def invoke(*words):
    ended = CliRunner().invoke(commands, list(map(str, words)), catch_exceptions=False)
    assert ended.exit_code == 0, ended.output
    return ended.stdout


# The Python API


def parameters_now(name):
    """A keyword-only parameter has no position that a caller could rely on."""
    module, _, attribute = name.rpartition(".")
    found = {}
    parameters = inspect.signature(getattr(MODULES[module], attribute)).parameters
    for position, each in enumerate(parameters.values()):
        words = [each.kind.description]
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            words.append(f"at {position}")
        if each.default is not each.empty:
            words.append(f"default {each.default!r}")
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            words.append("required")
        found[each.name] = ", ".join(words)
    return found


@pytest.mark.parametrize("module", MODULES)
def test_every_released_name_is_still_exported(module):
    released = RELEASED["names"][module]
    assert set(released) <= set(MODULES[module].__all__)
    assert [name for name in released if not hasattr(MODULES[module], name)] == []


@pytest.mark.parametrize("name", RELEASED["parameters"])
def test_a_callable_keeps_its_parameters_and_needs_no_new_one(name):
    now, released = parameters_now(name), RELEASED["parameters"][name]
    assert restricted(now, released) == released
    assert [key for key in now.keys() - released if now[key].endswith("required")] == []


def test_the_errors_keep_their_bases():
    derived = uq.ModelError, uq.StoreError, uq.FailedRunsError
    assert issubclass(uq.UQFlowError, Exception)
    assert issubclass(uq.UQFlowWarning, UserWarning)
    assert not issubclass(uq.UQFlowWarning, uq.UQFlowError)
    for error in derived:
        assert issubclass(error, uq.UQFlowError)
        assert [other for other in derived if issubclass(error, other)] == [error]


def test_a_distribution_keeps_its_attributes():
    law = uq.distribution("lognormal", mean=3, std=0.5, units="Pa", description="stiffness")
    assert (law.mean, law.std) == pytest.approx((3, 0.5), rel=1e-12)
    assert (law.units, law.description) == ("Pa", "stiffness")


def test_inputs_keep_their_attributes():
    law = stats.lognorm(1)
    inputs = uq.Inputs({"a": law, "g": 9.81, "b": law}, pearson={("a", "b"): 0.5})
    assert (inputs.names, inputs.constants) == (["a", "b"], {"g": 9.81})
    rho = np.log1p(0.5 * (np.e - 1))
    for matrix, expected in [
        (inputs.corr_x, [[1, 0.5], [0.5, 1]]),
        (inputs.corr_z, [[1, rho], [rho, 1]]),
        (inputs.cholesky, [[1, 0], [rho, np.sqrt(1 - rho**2)]]),
        (inputs.independent().corr_z, np.eye(2)),
    ]:
        assert matrix.dims == ("input", "input2")
        np.testing.assert_allclose(matrix.sel(input=["a", "b"], input2=["a", "b"]), expected)
    assert inputs.independent().constants == {"g": 9.81}


# The command line


def command_now(name):
    """Arguments by position, and options by each of their spellings."""
    command = commands.commands[name] if name else commands
    context = click.Context(commands, **commands.context_settings)
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    found = {}
    for each in command.get_params(context):
        if isinstance(each, click.Argument):
            spellings, takes = [f"argument {arguments.index(each)}"], "value"
        else:
            spellings, takes = each.opts, "flag" if each.is_flag else "value"
        found |= dict.fromkeys(spellings, f"{takes}, {'required' if each.required else 'optional'}")
    return found


@pytest.mark.parametrize("name", RELEASED["commands"], ids=lambda name: name or "uqflow")
def test_a_command_keeps_its_arguments_and_flags_and_needs_no_new_one(name):
    now, released = command_now(name), RELEASED["commands"][name]
    assert restricted(now, released) == released
    assert [key for key in now.keys() - released if now[key].endswith("required")] == []


def worker_flags_now():
    """Those that take a value and may be left out."""
    command = [sys.executable, "-m", "uqflow.cluster.worker", "--help"]
    root = Path(uq.__file__).parents[1]
    usage = subprocess.run(command, cwd=root, capture_output=True, text=True, check=True).stdout
    return re.findall(r"\[(--[\w-]+)\s+[^\]]+\]", usage)


def test_the_worker_takes_the_flags_that_job_scripts_pass():
    assert set(RELEASED["worker"]) <= set(worker_flags_now())


# The study file, and the JSON of its results

MODEL = """
def model(a, b, c):
    return {"y": a + c * b**2}

def gradient(a, b, c):
    return [1, 2 * c * b]

def hessian(a, b, c):
    return [[0, 0], [0, 2 * c]]
"""
EVERY_ANALYSIS = """
[inputs]
a = { distribution = "uniform", low = 0, high = 1 }
b = { distribution = "normal", mean = 1, std = 0.5 }
c = 2

[model]
python = "model.py:model"
outputs = { y = { units = "m", description = "height" } }
vectorized = true
timeout = 60
retries = 1
version = 2
cores = 1
isolate = true

[design]
method = "sobol"
size = 64
seed = 1

[analysis]
failed = "refuse"
"""
ANALYSES = {
    "moments": "level = 0.9",
    "quantiles": "level = 0.9\nq = [0.25, 0.5]",
    "exceedance": "level = 0.9\nthreshold = [2.5]",
    "pcc": "level = 0.9",
    "prcc": "level = 0.9",
    "chaos": 'degree = 2\nbasis = "hyperbolic"\nmethod = "least_squares"\nq = 0.75',
    "sobol": 'level = 0.9\norder = 2\ngroups = { first = ["a"], second = ["b"] }',
    "ancova": "level = 0.9\norder = 2\nsize = 256\nseed = 2",
    "shapley": "level = 0.9\nsize = 256\nseed = 2",
    "moment_indices": "level = 0.9\norder = 2\npoints = 5",
    "taylor": (
        'order = 2\nstep = 0.01\ngradient = "model.py:gradient"\nhessian = "model.py:hessian"'
    ),
}


def write_study(folder):
    """Every analysis, each with every key that it takes."""
    tables = [
        f'[analysis.{name}]\noutputs = ["y"]\nfailed = "drop"\n{keys}\n'
        for name, keys in ANALYSES.items()
    ]
    (folder / "model.py").write_text(MODEL)
    (folder / "study.toml").write_text(EVERY_ANALYSIS + "".join(tables))
    return folder / "study.toml"


def keys_now(document):
    """The keys at every depth. Of a value, only whether it is a list."""
    if isinstance(document, dict):
        return {key: keys_now(value) for key, value in document.items()}
    return [] if isinstance(document, list) else None


@pytest.mark.slow
def test_a_study_of_every_analysis_keeps_its_keys_its_json_and_its_campaign(tmp_path, client):
    study, store = write_study(tmp_path), tmp_path / "study.zarr"
    whole, counts = RELEASED["json"], {"runs": RELEASED["json"]["runs"]}
    assert whole["results"].keys() == ANALYSES.keys()
    for words, released in [
        (["run", study], whole),
        (["show", store], whole),
        (["status", store], counts),
    ]:
        now = keys_now(json.loads(invoke(*words, "--json")))
        assert restricted(now, released) == released, words[0]

    campaign = uq.open_campaign(store)
    status = campaign.status
    assert (status.total, status.done, status.failed, status.pending) == (64, 64, 0, 0)
    assert list(status.failures) == []
    assert {"input_x", "input_z", "input_u", "y", "run_status"} <= set(campaign.runs)
    assert campaign.runs["y"].chunks
    assert isinstance(campaign.results, xr.DataTree)
    assert "first_order" in campaign.results["sobol/y"]
    inspect.signature(campaign.report).bind(path="report.html")
    inspect.signature(campaign.report).bind("report.html")


SOLVER = """
[model]
command = ["sh", "solver.sh"]
templates = { "solver.sh" = "solver.in" }
files = ["table.csv"]
stdin = "table.csv"
env = { MODE = "quick" }
timeout = 60
retries = 1
cores = 1
scratch = "scratch"
keep = false
version = "2"

[model.outputs]
y = { file = "stdout", regex = 'y = (\\S+)', decimal = ".", units = "m", description = "height" }
mass = { file = "totals.json", key = "totals.mass" }
last = { file = "copy.csv", column = "load", row = -1 }
field = { file = "copy.csv", column = 1, dims = { time = 3 } }

[analysis.moments]
"""
SCRIPT = """
echo y = {{ a }} {{ b:.3f }}
echo '{"totals": {"mass": 3}}' > totals.json
cat > copy.csv
"""
TWO_INPUTS = """
[inputs]
a = { distribution = "norm" }
b = { distribution = "norm" }
"""
EVERY_LAW = """
c = { distribution = "normal", mean = 1, std = 2, truncate = [0, inf], units = "m" }
d = { distribution = "lognormal", mean = 1, std = 2, description = "dose" }
e = { distribution = "lognormal", mu_log = 0, sigma_log = 1 }
f = { distribution = "uniform", low = 1, high = 2 }
g = { distribution = "loguniform", low = 1, high = 2 }
h = { distribution = "triangular", low = 1, mode = 2, high = 4 }
i = { distribution = "integer", low = 1, high = 3 }
j = { distribution = "choice", values = ["oak", "pine"], weights = [1, 3] }
k = { distribution = "empirical", file = "table.csv", column = "load" }
l = { distribution = "empirical", values = [1, 2, 4] }
m = { distribution = "gamma", a = 2, scale = 3 }
"""
OTHER_TABLES = {
    "laws": EVERY_LAW + '[design]\nmethod = "lhs"\nsize = 8',
    "tolerance": '[design]\nmethod = "halton"\nsize = 128\ntolerance = 0.1\n[analysis.sobol]',
    "groups": '[design]\nmethod = "pick_freeze"\nsize = 8\ngroups = { u = ["a"], v = ["b"] }',
    "pairs": """
        [correlation]
        kind = "pearson"
        pairs = [["a", "b", 0.4]]
        repair = true
        [design]
        method = "random"
        size = 8
    """,
    "matrix": """
        [correlation]
        kind = "spearman"
        matrix = [[1, 0.4], [0.4, 1]]
        [design]
        method = "tensor"
        degree = 2
        seed = 1
    """,
    "file": """
        [correlation]
        kind = "gaussian"
        file = "correlation.csv"
        [design]
        method = "sparse"
        degree = 2
    """,
}


@pytest.mark.parametrize("tables", OTHER_TABLES.values(), ids=OTHER_TABLES)
def test_a_study_file_keeps_the_keys_of_its_other_tables(tables, tmp_path):
    for name, text in {
        "study.toml": TWO_INPUTS + tables + SOLVER,
        "solver.in": SCRIPT,
        "table.csv": "load,span\n1,5\n2,6\n4,7\n",
        "correlation.csv": ",a,b\na,1,0.4\nb,0.4,1\n",
    }.items():
        (tmp_path / name).write_text(text)
    invoke("check", tmp_path / "study.toml")


# The points of the designs

SAMPLES = ("sobol", "halton", "random", "lhs")
DESIGNS = {
    **{name: (uq.sample, {"n": 5000, "design": name, "seed": 7}) for name in SAMPLES},
    "default": (uq.sample, {"n": 8}),
    "short lhs": (uq.sample, {"n": 8, "design": "lhs", "seed": 7}),
    "pick_freeze": (uq.sample, {"n": 600, "design": "pick_freeze", "seed": 7}),
    "pick_freeze of groups": (
        uq.sample,
        {"n": 600, "design": "pick_freeze", "seed": 7, "groups": {"u": ["a", "c"], "v": ["b"]}},
    ),
    "tensor": (uq.quadrature, {"degree": 2, "rule": "tensor"}),
    "sparse": (uq.quadrature, {"degree": 2, "rule": "sparse"}),
}


def design_now(case):
    name, dependence = case.split(", ")
    laws = {"a": stats.uniform(1, 2), "b": stats.randint(1, 5), "c": stats.gamma(3), "g": 9.81}
    pairs = {("a", "c"): 0.5} if dependence == "correlated" else None
    step, options = DESIGNS[name]
    design = step(uq.Inputs(laws, gaussian=pairs), **options)
    size = design.sizes["sample"]
    rows = design.isel(sample=[0, 1, 2, 3, size // 2, size - 1]).compute(scheduler="synchronous")
    # An attribute that is itself JSON may gain keys too.
    attrs = {
        key: json.loads(value) if str(value).startswith("{") else value
        for key, value in design.attrs.items()
    }
    return {
        "layout": {
            "size": size,
            "attrs": attrs,
            "input": design["input"].values.tolist(),
            "dims": {key: list(variable.dims) for key, variable in rows.items()},
        },
        "rows": {key: variable.values.tolist() for key, variable in rows.items()},
    }


@pytest.mark.parametrize("case", RELEASED["designs"])
def test_a_design_keeps_its_points_and_attributes(case):
    now, released = design_now(case), RELEASED["designs"][case]
    assert restricted(now["layout"], released["layout"]) == released["layout"]
    for name, rows in released["rows"].items():
        np.testing.assert_allclose(now["rows"][name], rows, rtol=0, atol=1e-12, err_msg=name)
