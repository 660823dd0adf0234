"""A wrong study file is refused before any run; one that is merely typed oddly is not."""

import pytest

import uqflow as uq
from tests.campaigns import Study

MOMENTS = "[analysis.moments]"
X2 = 'x2 = { distribution = "uniform", low = 0, high = 1 }'


def correlation(text):
    return "[model]", f"[correlation]\n{text}\n[model]"


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("size = 32", "size = ", "line 9, column 8"),
        ("size = 32", "size = 32\nmethod = lhs", 'line 10.*text in "quotes"'),
        ("size = 32", "size = 32\nsize = 64", "give each key once"),
        ("size = 32", "size = 32" + 2 * "\n[analysis.rare_event]", "each analysis once"),
        ("size = 32", "size = 32\n[[analysis.rare_event]]\nabove = 1", "each analysis once"),
        ("size = 32", "size = 32\ntolerance = 0,05", "decimals with a point"),
        ("[inputs]", "title = 7\n[inputs]", 'title: give a text in "quotes"'),
        ("[inputs]", 'titel = "a"\n[inputs]', "did you mean 'title'"),
        ("[design]", "[desing]", "desing: unknown key; did you mean 'design'"),
        ("size = 32", "sise = 32", "design.sise: unknown key; did you mean 'size'"),
        ("size = 32", "seed = 1", "design.size: is missing"),
        ("size = 32", "size = 0", "design.size: must be at least 1"),
        ("size = 32", 'size = "32"', "design.size: must be a whole number"),
        ("size = 32", "size = 1e15", "design.size: 1,000,000,000,000,000 is above the limit"),
        ("size = 32", 'size = 32\nmethod = "sobel"', "design.method.*did you mean 'sobol'"),
        ("size = 32", 'size = 32\nmethod = "tensor"', "design.size: does not go with"),
        ("size = 32", 'size = 32\nmethod = "lhs"\ntolerance = 0.1', "cannot grow"),
        ("size = 32", "size = 32\ntolerance = 0.1", "design.tolerance: applies to indices"),
        ("[design]\nsize = 32", "", "design: is missing"),
        (X2, X2.replace("low = 0", "low = 9"), r"inputs.x2: low \(9\) must be below high \(1\)"),
        (X2, X2.replace("uniform", "unifrom"), "inputs.x2.*did you mean 'uniform'"),
        (X2, X2.replace("distribution", "distrbution"), "inputs.x2.*should be 'distribution'"),
        (X2, X2.replace("high = 1", "cov = 10%"), "percentage in quotes"),
        (X2, X2.replace("high = 1", "percentiles = {5: 1, 95: 2}"), "write = between"),
        (X2, "x2 = [0, 1]", "inputs.x2"),
        (X2, X2.replace("x2", "x3"), "model.*x[23]"),
        (*correlation('pairs = [["x1", "x2", 0.5]]'), "correlation.kind: is missing"),
        (*correlation('kind = "pearson"'), "one of pairs, matrix and file"),
        (*correlation('kind = "pearson"\npairs = [["x1", "x9", 0.5]]'), "correlation.*x9"),
        (*correlation('kind = "pearson"\npairs = [["x1", "x2", 1.5]]'), "correlation.*1.5"),
        (*correlation('kind = "pearson"\nfile = "none.csv"'), "correlation.file.*none.csv"),
        ("model.py:", "modle.py:", "model.python: there is no file.*did you mean 'model.py'"),
        (":model", ":modle", "model.python.*did you mean 'model'"),
        ("[model]", "[model]\nvectorised = true", "model.vectorised.*did you mean 'vectorized'"),
        ("[model]", '[model]\ncommand = ["true"]', "model: give either"),
        ("[model]", '[model]\nfiles = ["a"]', "model.files: does not go with python"),
        ("[model]", "[model]\ntimeout = -1", "model.timeout"),
        (MOMENTS, "[analysis.sobel]", "analysis.sobel.*did you mean 'sobol'"),
        (MOMENTS, '[analysis]\nfailed = "ignore"', "analysis.failed"),
        (MOMENTS, "[analysis]\nmoments = true", "analysis.moments: must be a table"),
        (MOMENTS, "[analysis.chaos]\ndegre = 2", "analysis.chaos.degre.*did you mean 'degree'"),
        (MOMENTS, "[analysis.chaos]\ndegree = -2", "analysis.chaos.degree"),
        (MOMENTS, "[analysis.chaos]\ndegree = 9", "analysis.chaos.*55"),
        (MOMENTS, "[analysis.exceedance]", "analysis.exceedance.threshold: is missing"),
        (MOMENTS, "[analysis.quantiles]\nq = [95]", "analysis.quantiles.q"),
        (MOMENTS, '[analysis.moments]\noutputs = ["z"]', "analysis.moments.outputs"),
        (MOMENTS, "[analysis.ancova]\nsize = 0", "analysis.ancova.size"),
        (MOMENTS, "[analysis.taylor]\norder = 3", "analysis.taylor.order"),
        (
            MOMENTS,
            '[analysis.sobol]\n[correlation]\nkind = "gaussian"\nmatrix = [[1, 0.8], [0.8, 1]]',
            "analysis.sobol.*ANCOVA.*Shapley",
        ),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing_behind(tmp_path, old, new, words):
    study = Study(tmp_path)
    study.edit(old, new)
    with pytest.raises(uq.UQFlowError, match=f"study.toml: .*{words}"):
        uq.run(study.path)
    assert not study.store.exists()
    assert not study.calls()


def test_a_missing_study_points_to_its_neighbour(tmp_path):
    study = Study(tmp_path)
    with pytest.raises(uq.UQFlowError, match=r"did you mean 'study\.toml'"):
        uq.run(study.folder / "stduy.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_study_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "model.py").write_text("def f(débit, k):\n    return débit", encoding="utf-8")
    lines = [
        "[inputs]",
        'débit =\xa0{ distribution = “normal”, mean = –2, std = 1, description = "“à” b" }',
        "k = 3",
        "[model]",
        "python = ‘model.py:f’",
        "[design]",
        "size = 1e2",
    ]
    (tmp_path / "study.toml").write_bytes(line_end.join(lines).encode(encoding))
    study = uq.Study.from_file(tmp_path)
    assert study.inputs.marginals["débit"].mean == -2
    assert study.inputs.marginals["débit"].description == "“à” b"
    assert (study.inputs.constants, study.design.size) == ({"k": 3}, 100)
