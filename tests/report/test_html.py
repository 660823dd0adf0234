"""Every analysis of a real, awkward study: in the terminal, as JSON and in a browser."""

import base64
import io
import json
import re

import dask
import numpy as np
import pytest
from rich.console import Console

import uqflow as uq
from tests.browser import CHROMIUM, browser_tab
from tests.results import failure, of_outputs, sobol_result, summary, tree
from uqflow.analyses import analyses
from uqflow.report.as_json import results_to_json
from uqflow.report.html import write_report
from uqflow.report.page import campaign_html
from uqflow.report.terminal import print_results

NAMES = ["<b>", "=A1", "[red]", "$é$"]
MODEL = """
def model(**x):
    if x["[red]"] > 0.95:
        raise ValueError("<script>dry")
    a, b = x["<b>"], x["=A1"]
    return {"<i>y": a + 2 * b, "curve": [t * a + t**2 * b for t in range(3)]}
"""
STUDY = """
title = "<s>Plate {{ 7 * 7 }}"
description = "<q>first\\n\\n</p><script>second"
[inputs]
"<b>" = { distribution = "uniform", low = 0, high = 1, units = "µm", description = "<u>gap" }
"=A1" = { distribution = "uniform", low = 0, high = 1 }
"[red]" = { distribution = "uniform", low = 0, high = 1 }
"$é$" = { distribution = "uniform", low = 0, high = 1 }
[model]
python = "model.py:model"
outputs = { "<i>y" = { units = "°C" }, curve = { dims = { time = [0, 1, 2] } } }
[design]
size = 64
[analysis]
failed = "drop"
moments = {}
quantiles = {}
exceedance = { threshold = 2 }
taylor = {}
correlation_ratio = {}
pcc = {}
prcc = {}
chaos = { degree = 2, method = "sparse" }
sobol = { order = 2 }
ancova = { size = 1024 }
shapley = {}
moment_indices = {}
"""

# All but those that need a design of their own, or a single output.
SHOWN = {
    name: each.title
    for name, each in analyses().items()
    if name not in ("morris", "rare_event") and not each.twin
}

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.errors.UQFlowWarning")


@pytest.fixture(scope="module")
def campaign(tmp_path_factory, session_client):
    folder = tmp_path_factory.mktemp("awkward")
    (folder / "model.py").write_text(MODEL, encoding="utf-8")
    (folder / "study.toml").write_text(STUDY, encoding="utf-8")
    with dask.config.set(scheduler=session_client):
        return uq.run(folder / "study.toml")


@pytest.mark.slow
def test_every_analysis_is_printed_within_eighty_columns(campaign):
    console = Console(file=io.StringIO(), width=80)
    print_results(campaign.results, console)
    lines = console.file.getvalue().splitlines()
    assert max(map(len, lines)) <= 80
    assert all(lines.count(title) == 2 for title in SHOWN.values())
    start = lines.index("Sobol' indices") + 2
    assert [line.split()[:2] for line in lines[start : start + 4]] == [
        ["=A1", "0.8000"],
        ["<b>", "0.2000"],
        ["[red]", "0.0000~"],
        ["$é$", "0.0000~"],
    ]
    assert any(re.fullmatch(r" +terms +3 of 15", line) for line in lines)


def test_json_is_by_analysis_output_variable_and_label(campaign):
    found = json.loads(json.dumps(results_to_json(campaign.results), allow_nan=False))
    assert {name: list(outputs) for name, outputs in found.items()} == {
        name: ["<i>y", "curve"] for name in SHOWN
    }
    expected = dict(zip(NAMES, [0.2, 0.8, 0, 0], strict=True))
    assert found["sobol"]["<i>y"]["first_order"] == pytest.approx(expected)
    assert found["sobol"]["curve"]["first_order"]["=A1"] == pytest.approx([None, 0.5, 0.8])
    assert found["sobol"]["<i>y"]["interaction"]["<b>,=A1"] == pytest.approx(0)
    assert found["taylor"]["<i>y"]["mean_first_order"] == pytest.approx(1.5)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.slow
def test_the_report_opens_offline_in_a_browser(campaign, tmp_path):
    path = tmp_path / "report.html"
    campaign.report(path)
    with browser_tab(tmp_path / "profile") as tab:
        tab.open(path, width=400)
        text = tab.evaluate("document.body.innerText")
        images = tab.evaluate("[...document.images].map(each => [each.naturalWidth, each.src])")
        assert tab.evaluate("document.querySelectorAll('script, b, i, u, s, q').length") == 0
        assert tab.evaluate("document.documentElement.scrollWidth") <= 400
        asked = [event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")]
        assert [url for url in asked if not url.startswith("data:")] == [path.as_uri()]
        assert tab.seen("Log.entryAdded") == []
    assert len(images) >= 20 and all(width > 0 for width, _ in images)
    first = base64.b64decode(images[0][1].partition(",")[2]).decode()
    assert all(f">{name}<" in first for name in ("&lt;u&gt;gap: &lt;b&gt;", *NAMES[1:]))
    in_order = [
        "<s>Plate {{ 7 * 7 }}",
        "<q>first\n\n</p><script>second",
        "=A1 80%",
        "What to do next",
        "of 64 runs failed",
        "failures depend on [red]",
        "Inputs against outputs",
        "=A1 (80%) and <b> (<u>gap: 20%) drive <i>y",
        "Against each input",
        "mean (°C)",
        "ValueError: <script>dry",
        "uniform(low=0, high=1)",
        "(Sudret, 2008)",
        'python = "model.py:model"',
        "Software",
        "study.zarr",
    ]
    assert re.search(".*".join(map(re.escape, in_order)), text, re.DOTALL)
    assert not re.search(r"Not drawn|output = |\bnan\b", text + first)


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.slow
def test_the_overview_fits_the_first_screen_and_nothing_overflows_the_paper(campaign, tmp_path):
    path = tmp_path / "report.html"
    campaign.report(path)
    edge = (
        "Math.max(...[...document.querySelectorAll('{}')].map(e => e.getBoundingClientRect().{}))"
    )
    with browser_tab(tmp_path / "profile") as tab:
        tab.open(path, width=1280)
        assert (
            tab.evaluate(edge.format(".uq-key, .uq-drivers table, .uq-advice li", "bottom")) < 900
        )
        widths = "[...document.querySelectorAll('.uq-bar')].map(each => each.offsetWidth)"
        assert np.ptp(tab.evaluate(widths)) <= 1
        ends = "[...document.links].map(each => !!document.querySelector(each.hash))"
        assert all(tab.evaluate(ends))
        tab.open(path, width=680)  # A4, less the margins
        tab.call("Emulation.setEmulatedMedia", media="print")
        assert tab.evaluate(edge.format("table, img, pre", "right")) <= 680


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
def test_on_a_phone_the_picture_shows_four_outputs_whole(tmp_path):
    shares = {"thickness_of_the_flange": 0.6, "modulus": 0.4}
    names = ["deflection", "stress", "frequency", "mass"]
    results = of_outputs({name: {"sobol": sobol_result(shares, output=name)} for name in names})
    path = tmp_path / "report.html"
    write_report(path, title="t", runs=None, results=results, summary=summary(), provenance={})
    with browser_tab(tmp_path / "profile") as tab:
        tab.open(path, width=390)
        ends = "[...document.querySelectorAll('.uq-bar')].map(e => e.getBoundingClientRect().right)"
        assert len(found := tab.evaluate(ends)) == 8 and max(found) <= 390


@pytest.mark.parametrize(
    ("kind", "stated", "used"),
    [
        ("pearson", -0.5, 2 * np.sin(-0.5 * np.pi / 6)),  # of uniform inputs, it is Spearman's
        ("spearman", 0.3, 2 * np.sin(0.3 * np.pi / 6)),
    ],
)
def test_a_correlation_is_shown_as_it_was_stated(kind, stated, used, tmp_path, session_client):
    law = uq.distribution("uniform", low=0, high=1)
    inputs = uq.Inputs({"a": law, "b": law}, **{kind: {("a", "b"): stated}})
    study = uq.Study(inputs, uq.Model(lambda a, b: a + b), {"size": 16}, ["moments"])
    campaign = uq.run(study, store=tmp_path / "s.zarr", scheduler=session_client.scheduler.address)
    campaign.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"{kind.title()}, as stated" in page
    assert re.search(f"<td>a</td><td>b</td><td[^>]*>{stated}</td><td[^>]*>{used:.4f}<", page)


def test_a_title_for_one_report_leaves_the_studys_own(campaign, tmp_path):
    campaign.report(tmp_path / "r.html", title="Revision C")
    page = (tmp_path / "r.html").read_text()
    assert "<h1>Revision C</h1>" in page and "&lt;q&gt;first" in page
    assert "&lt;s&gt;Plate" in campaign._repr_html_()


def test_a_notebook_view_keeps_names_as_text():
    results = tree(sobol=sobol_result({"<b>": 1.0}, output="<i>", warning="<u>"))
    page = campaign_html("<s>", summary(failures=[failure()], note="<q>"), results)
    assert all(f"&lt;{tag}&gt;" in page and f"<{tag}>" not in page for tag in "biusq")


def test_an_unfinished_campaign_shows_its_runs_its_correlation_and_each_note_once(tmp_path):
    law = uq.distribution("normal", mean=0, std=1)
    inputs = uq.Inputs({"a": law, "b": law, "c": law}, gaussian={("a", "c"): 0.375})
    runs = uq.evaluate(uq.Model(lambda a, b, c: a + b, vectorized=True), uq.sample(inputs, 32))
    runs["run_status"] = runs["run_status"].where(runs["sample"] < 20, -1)
    state, notes = summary(32, pending=12, note="Repaired."), {"notes": ["Repaired."]}
    path = tmp_path / "report.html"
    write_report(path, title="t", runs=runs, results=None, summary=state, provenance=notes)
    page = path.read_text(encoding="utf-8")
    assert "12 of 32 runs still to make" in page
    assert page.count("<img") == 3
    assert page.count("Repaired.") == 1
    assert re.search("<td>a</td><td>c</td><td[^>]*>0.375<", page)


@pytest.mark.parametrize(("name", "cause"), [(".", "is a folder"), ("no/r.html", "no folder")])
def test_a_path_that_cannot_be_written_is_refused(tmp_path, name, cause):
    with pytest.raises(uq.UQFlowError, match=cause):
        write_report(
            tmp_path / name, title="t", runs=None, results=None, summary=summary(), provenance={}
        )
