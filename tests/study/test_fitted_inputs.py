"""A study's inputs in `uqflow check` and the report, and a fitted one through a resume."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import uqflow as uq
from tests.campaigns import Study
from uqflow.inputs.named.catalogue import laws_by_name
from uqflow.store.planning import Intent
from uqflow.study.check import check
from uqflow.study.overview import input_lines

X2 = 'x2 = { distribution = "uniform", low = 0, high = 1 }'
FITTED = """\
x2 = { distribution = ["normal", "gumbel"], file = "a.csv", truncate = [0, inf], units = "<b>" }
[correlation]
kind = "pearson"
pairs = [["x1", "x2", 0.5]]
"""
DATA = stats.gumbel_r(300, 30).ppf((np.arange(15) + 0.5) / 15).round(1)


def checked(study, store=None):
    return "\n".join(check(study.path, store, Intent()))


@pytest.mark.filterwarnings("ignore:.*only 15 values")
@pytest.mark.slow
def test_a_fitted_input_resumes_from_its_store(tmp_path, client, monkeypatch):
    study, store = Study(tmp_path, size=8), tmp_path / "elsewhere.zarr"
    study.edit(X2, FITTED)
    (study.folder / "a.csv").write_text("load\n" + "\n".join(map(str, DATA)))
    first = uq.run(study.path, store=store).runs["input_x"].values
    stored = uq.open_campaign(store).inputs.marginals["x2"]
    expected = stats.gumbel_r(*stats.gumbel_r.fit(DATA))
    assert_allclose([stored.mean, stored.std], [expected.mean(), expected.std()])

    gumbel = laws_by_name()["gumbel"]
    other = replace(gumbel, fit=lambda x: np.multiply(gumbel.fit(x), 1.0001))
    monkeypatch.setitem(laws_by_name(), "gumbel", other)
    (study.folder / "a.csv").rename(study.folder / "b.csv")
    with pytest.warns(uq.UQFlowWarning, match=r"a\.csv is gone"):
        assert "0 are still to make" in checked(study, store)
    study.edit("a.csv", "c.csv")
    with pytest.raises(uq.UQFlowError, match=r"c\.csv: cannot be read"):
        checked(study, store)

    study.edit("c.csv", "b.csv")
    study.edit("size = 8", "size = 16")
    again, calls = uq.Study.from_file(study.path), study.calls()
    assert again.inputs.marginals["x2"].mean != stored.mean
    campaign = uq.run(again, store=store)
    assert study.calls() == calls + 8
    assert_array_equal(campaign.runs["input_x"][:8], first)
    assert campaign.inputs.marginals["x2"].mean == stored.mean

    study.edit('"normal", ', '"normal", "weibull", ')
    lines = checked(study, store)
    bic = f"{2 * np.log(15) - 2 * stats.norm(*stats.norm.fit(DATA)).logpdf(DATA).sum():.1f}"
    assert "0 are still to make" in lines and "x2 is gumbel" in lines and bic in lines

    study.edit(str(DATA[3]), "280", "b.csv")
    with pytest.raises(uq.StoreError, match=r"inputs\.x2: was"):
        uq.run(study.path, store=store)

    uq.open_campaign(store).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert bic in page and 'alt="Probability plot: x2"' in page and "<b>" not in page
    assert page.count("input x2: gumbel is fitted to only 15 values") == 1


def test_each_input_is_shown_by_its_numbers():
    inputs = {
        "a": uq.distribution("normal", mean=10, std=2, units="m"),
        "narrow": uq.distribution("uniform", low=1e6, high=1e6 + 1),
        "heavy": stats.cauchy(),
        "wood": uq.distribution("choice", values=["oak", "pine"], weights=[1, 3]),
        **{f"x{i}": uq.distribution("integer", low=1, high=2) for i in range(50)},
    }
    assert [" ".join(line.split()) for line in input_lines(uq.Inputs(inputs))] == [
        "input mean std 1% 99%",
        "a (m) 10 2 5.3473 14.653",
        "narrow 1000000.5 0.28868 1000000.01 1000000.99",
        "heavy none none -31.821 31.821",
        "wood - - - - oak 25% and pine 75%",
        "x0 to x49, 50 alike 1.5 0.5 1 2",
    ]


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ('{ distribution = "choice", values = [12,5, 13,1] }', "line 3: in values, 12,5 counts"),
        ('{ distribution = "choice", values = [\n1,200,\n950,\n] }', "1,200 counts"),
        ('{ distribution = "choice", values = ["1", "2"] }', "inputs.x2: the model gets '1'"),
        ('{ distribution = "normal", mean = 9, cov = 10 }', "inputs.x2: cov = 10"),
        ('"normal(30, 8)"', 'distribution = "normal"'),
        *((f'"{text}"', "remove the quotes") for text in ("1,000.5", "1 000", "−3", "2D11", "5%")),
        ('{ distribution = "choice", values = [12,5,13,1] }', None),
        ('{ distribution = "choice", values = [12, 5] }  # values = [12,5, 1]', None),
        ('{ distribution = "normal", percentiles = { 2.5 = 1, 97.5 = 2 } }', None),
    ],
)
def test_an_entry_that_reads_otherwise_than_it_looks_is_warned_of(tmp_path, entry, message):
    study = Study(tmp_path)
    study.edit(X2, f"x2 = {entry}")
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        uq.Study.from_file(study.path)
    assert [message in str(each.message) for each in heard] == ([True] if message else [])
