"""Every example in the manual and in the docstrings runs, and every link leads somewhere."""

import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from scipy import stats

import uqflow as uq
from uqflow.cli import commands
from uqflow.store.location import locate
from uqflow.store.planning import Intent
from uqflow.study.plan import plan_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
PUBLIC = [name for name in uq.__all__ if name != "plot"]
PUBLIC += [f"plot.{name}" for name in uq.plot.__all__]
CALLABLES = [name for name in PUBLIC if not name.endswith(("Error", "Warning"))]
# The commands on other pages need a batch system or the reader's own files.
PAGES_WITH_COMMANDS = ("README.md", "command-line.md", "study-file.md")
SMALL_STUDY = {
    "inputs": '[inputs]\na = {distribution = "norm"}\nb = {distribution = "norm"}\n',
    "model": '[model]\npython = "small.py:small"\n',
    "design": "[design]\nsize = 64\n",
}


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S)


def has_examples(page):
    runnable = re.search(r"^```(python|toml\n\[(design|analysis))", page.read_text(), re.M)
    return runnable or page.name in PAGES_WITH_COMMANDS


def check_fragment(text):
    """Tables of a design or of analyses must be valid as a part of a small study."""
    sections = tomllib.loads(text)
    if sections.keys() <= {"design", "analysis"}:
        rest = "".join(part for name, part in SMALL_STUDY.items() if name not in sections)
        Path("small.py").write_text("def small(a, b):\n    return a + b\n")
        Path("small.toml").write_text(rest + text)
        study = uq.Study.from_file("small.toml")
        assert plan_study(study, study.model, locate("small.zarr"), Intent()).requests


def run_commands(text, request):
    request.getfixturevalue("client")
    for line in text.splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program.endswith("uqflow"):
            ended = CliRunner().invoke(commands, words, catch_exceptions=False)
            assert ended.exit_code == 0, ended.output


@pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if has_examples(page)], ids=lambda page: page.name
)
@pytest.mark.slow
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch, request):
    """A block that starts with a file's name, as a comment, is that file."""
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for language, text in blocks_of(page):
        if named := re.match(r"# (\w+\.(?:py|toml))\n", text):
            Path(named[1]).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml":
            check_fragment(text)
        elif language == "sh" and page.name in PAGES_WITH_COMMANDS:
            run_commands(text, request)


def theory_of_the_tutorial():
    """Each output is the Gumbel load times a lognormal factor, so one integral gives a tail."""
    scale = 150 * np.sqrt(6) / np.pi
    load = stats.gumbel_r(1000 - np.euler_gamma * scale, scale)

    def factor(constant, *terms):
        means, covs, powers = np.transpose(terms)
        variances = np.log1p(covs**2)
        median = constant * np.exp(powers @ (np.log(means) - variances / 2))
        return stats.lognorm(np.sqrt(powers**2 @ variances), scale=median)

    def tail(factor, limit):
        scores, weights = np.polynomial.hermite_e.hermegauss(20)
        values = factor.median() * np.exp(factor.args[0] * scores)
        return np.average(load.sf(limit / values), weights=weights)

    bending = factor(4e9, (210000, 0.03, -1), (30, 0.02, -1), (40, 0.02, -3))
    stressing = factor(6e3, (30, 0.02, -1), (40, 0.02, -2))
    mean = load.mean() * bending.mean()
    variance = load.moment(2) * bending.moment(2) - mean**2
    total_of_load = load.var() * bending.moment(2) / variance
    return [mean, np.sqrt(variance), total_of_load, tail(bending, 12), tail(stressing, 275)]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_the_tutorial_leads_to_a_report_that_agrees_with_beam_theory(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, text in blocks_of(TUTORIAL):
        if language == "sh":
            environment = {**os.environ, "PATH": path}
            subprocess.run(["sh", "-ec", text], cwd=tmp_path, env=environment, check=True)
        elif named := re.match(r"(?:#|\*\*) ([\w.]+)(?:, from (\S+) on)?\n", text):
            file = tmp_path / named[1]
            file.write_text(file.read_text().split(named[2])[0] + text if named[2] else text)

    by_hand = (tmp_path / "beam.dat").read_text().split()[-1]
    assert by_hand[:5] in TUTORIAL.read_text()
    assert float(by_hand) == pytest.approx(4e12 / (210000 * 30 * 40**3), rel=2e-3)

    campaign = uq.open_campaign(tmp_path / "study.zarr")
    results = campaign.results
    pce = results["chaos/deflection"]
    moments = uq.moments(pce).compute()
    found = [
        moments["mean"].item(),
        moments["std"].item(),
        results["sobol/deflection"]["total_order"].sel(input="F").item(),
        uq.exceedance(pce, 12).compute()["probability"].item(),
        results["rare_event/stress"]["probability"].item(),
    ]
    theory = theory_of_the_tutorial()
    rows = re.findall(r"\| ([\d.e-]+) \| ([\d.e-]+) \|$", TUTORIAL.read_text(), re.M)
    for expected in (theory, *np.array(rows, dtype=float).T):
        assert found[:-1] == pytest.approx(expected[:-1], rel=0.01)
        assert found[-1] == pytest.approx(expected[-1], rel=0.1)
    assert campaign.status.done == 128
    assert "Steel cantilever under a tip load" in (tmp_path / "cantilever.html").read_text()


def sections_of(member):
    """The text under each heading of a NumPy-style docstring."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(member), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


@pytest.mark.parametrize("name", CALLABLES)
def test_a_docstring_has_every_parameter_the_result_and_an_example(name):
    member = attrgetter(name)(uq)
    sections, signature = sections_of(member), inspect.signature(member)
    entries = re.findall(r"^([^\s:][^:\n]*)", sections.get("Parameters", ""), re.M)
    if name != "Campaign":  # only `run` and `open_campaign` make one
        assert set(re.findall(r"\w+", " ".join(entries))) == set(signature.parameters)
    if not inspect.isclass(member) and signature.return_annotation not in (None, "None"):
        assert "Returns" in sections
    assert ">>> " in sections.get("Examples", "")


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_of_a_docstring_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runner = doctest.DocTestRunner()
    try:
        for example in doctest.DocTestFinder().find(attrgetter(name)(uq), name, globs={}):
            assert not runner.run(example).failed
    finally:
        pyplot.close("all")


def test_the_guide_to_the_api_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text()
    assert [name for name in uq.__all__ if not re.search(rf"`uq\.{name}\b", page)] == []


def test_every_option_of_the_command_line_is_documented():
    page = (ROOT / "docs/command-line.md").read_text()
    for name, command in commands.commands.items():
        options = [word for each in command.params for word in each.opts if word.startswith("-")]
        assert [word for word in (name, *options) if f"`{word}" not in page] == []


@pytest.mark.parametrize(
    "page", [*PAGES, *ROOT.glob("pipelines/*/README.md")], ids=lambda page: page.stem
)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
