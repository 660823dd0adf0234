"""Every example in the manual and in the docstrings runs, and every link leads somewhere."""

import doctest
import re
import shlex
import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

import uqflow as uq
from uqflow.cli import commands
from uqflow.store.location import locate
from uqflow.store.planning import Intent
from uqflow.study.plan import plan_study

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# The commands on other pages need a batch system or the reader's own files.
PAGES_WITH_COMMANDS = ("README.md", "command-line.md", "study-file.md")
SMALL_STUDY = {
    "inputs": '[inputs]\na = {distribution = "norm"}\nb = {distribution = "norm"}\n',
    "model": '[model]\npython = "small.py:small"\n',
    "design": "[design]\nsize = 64\n",
}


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
    for language, text in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if named := re.match(r"# (\w+\.(?:py|toml))\n", text):
            Path(named[1]).write_text(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), namespace)
        elif language == "toml":
            check_fragment(text)
        elif language == "sh" and page.name in PAGES_WITH_COMMANDS:
            run_commands(text, request)


@pytest.mark.parametrize("name", [name for name in uq.__all__ if name != "plot"])
def test_a_public_name_is_documented_and_its_example_runs(name):
    assert re.search(rf"`{name}\b", (ROOT / "docs/api.md").read_text())
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(getattr(uq, name), name):
        assert not runner.run(example).failed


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
