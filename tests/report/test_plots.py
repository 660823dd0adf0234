import io
import pickle

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import uqflow as uq
from tests.results import result, sobol_result, tree
from tests.support import nothing_computes, runs_of
from uqflow.report.plots import reductions
from uqflow.report.plots.select import open_output

UNIT = stats.uniform()
X = np.random.default_rng(0).random((600, 3))
Y = X[:, 0] + 2 * X[:, 1]
TIME = np.array([0.0, 1.0, 2.0])
FIELD = TIME * X[:, :1] + TIME**2 * X[:, 1:2]
INPUTS = uq.Inputs({"x1": UNIT, "x2": UNIT, "x3": UNIT})


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


def notes(ax):
    return " ".join(text.get_text().replace("\n", " ") for text in ax.texts)


def key(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def bars(ax):
    return np.array([[bar.get_x(), bar.get_width(), bar.get_height()] for bar in ax.patches]).T


def as_svg(ax):
    image = io.StringIO()
    with pyplot.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(image, format="svg")
    return image.getvalue()


def test_indices_are_ranked_with_their_intervals_and_the_undefined_say_so():
    indices = sobol_result({"a": 0.2, "gone": np.nan, "b": 0.7, "c": 0.005}, reason="it is fixed")
    ax = uq.plot.indices(indices, variable="first_order")
    assert ticks(ax.yaxis) == ["b", "a", "c", "gone"]
    np.testing.assert_allclose(bars(ax)[1], [0.7, 0.2, 0.005, np.nan])
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 0], [0.69, 0.71])
    assert [bar.get_alpha() < 1 for bar in ax.patches[:3]] == [False, False, True]
    assert "undefined" in notes(ax)
    assert "it is fixed" in notes(ax)


@pytest.mark.parametrize("top", [20, None])
def test_the_names_of_fifty_inputs_do_not_overlap(top):
    ax = uq.plot.indices(sobol_result({f"input_{i}": i / 1275 for i in range(1, 51)}), top=top)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == (top or 50)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    assert ("the largest 20 of 50" in notes(ax)) == bool(top)


def test_names_are_not_read_as_formulas_or_markup():
    names = ["$a_$", "_hidden", "<b>"]
    runs = runs_of(X, names=names, **{"$y^$": Y, "f": FIELD})
    scalar, field = (uq.pcc(runs, outputs=[name]) for name in ("$y^$", "f"))
    for ax in (uq.plot.indices(scalar), uq.plot.field_indices(field), uq.plot.scatter(runs)[0]):
        image = as_svg(ax)
        assert all(f">{name}<" in image for name in ("$a_$", "_hidden", "&lt;b&gt;"))
    assert ">$y^$<" in as_svg(uq.plot.distribution(runs))


def test_a_plot_finds_its_output_in_a_tree_and_draws_on_given_axes():
    results = tree(moments=result(mean=1.0), sobol=sobol_result({"a": 0.1, "b": 0.9}, output="z"))
    ax = Figure().add_subplot()
    assert uq.plot.indices(results, output="z", ax=ax) is ax
    assert ticks(ax.yaxis) == ["b", "a"]
    assert not pyplot.get_fignums()


def test_ancova_shows_both_parts_unclipped():
    inputs = uq.Inputs({"x1": stats.norm(), "x2": stats.norm()}, pearson={("x1", "x2"): -0.9})
    runs = uq.evaluate(uq.Model(lambda x1, x2: x1 + 2 * x2), uq.sample(inputs, 16))
    ax = uq.plot.ancova(uq.ancova(uq.fit_chaos(runs, inputs, degree=1), uq.sample(inputs, 2**13)))
    expected = np.array([2.2, -0.8, 4, 1, -1.8, -1.8]) / 1.4
    np.testing.assert_allclose(bars(ax)[1], expected, atol=0.02)


def test_moment_indices_with_no_skewness_keep_the_kurtosis():
    chaos = uq.fit_chaos(runs_of(X, y=Y), INPUTS, degree=1)
    ax = uq.plot.moment_indices(uq.moment_indices(chaos), top=3)
    # E y^4 = (1 + 16) / 80 + 6 × 4 / 144, of which the last term is the pair's.
    expected = np.array([24 / 144, 16 / 80, 1 / 80]) / (17 / 80 + 24 / 144)
    np.testing.assert_allclose(bars(ax)[1], [np.nan] * 3 + sorted(expected)[::-1], atol=1e-9)


@pytest.mark.parametrize(
    "y", [Y, Y + 1e9, Y * 1e-20, np.round(Y), np.zeros(600), np.exp(6 * Y)], ids=range(6)
)
def test_a_histogram_counts_every_run(y):
    left, width, count = bars(uq.plot.distribution(runs_of(X, 77, y=y)))
    inner = np.searchsorted(left[1:], y, side="right")
    np.testing.assert_array_equal(count, np.bincount(inner))
    assert left[0] <= y.min() and left[-1] + width[-1] >= y.max() - 1e-9 * abs(y.max())
    assert count.max() <= max(100, np.unique(y, return_counts=True)[1].max())


def test_a_heavy_tail_does_not_flatten_the_histogram():
    ax = uq.plot.distribution(runs_of(X, y=stats.cauchy.ppf(X[:, 0])))
    count = bars(ax)[2]
    assert count.max() < 300
    assert f"600 runs, {600 - count.sum():.0f} beyond the axis" in notes(ax)


def test_failed_runs_are_marked_and_pending_ones_are_not():
    runs = runs_of(X, 100, y=np.where(X[:, 2] > 0.9, np.nan, Y))
    runs["run_status"] = runs["run_status"].where(runs["sample"] < 500, -1)
    failed = X[:500][X[:500, 2] > 0.9]
    ax = uq.plot.scatter(runs, inputs="x3")
    (marks,) = [line for line in ax.lines if line.get_label() == "failed runs"]
    assert sorted(marks.get_xdata()) == sorted(failed[:, 2])
    assert len(ax.collections[0].get_offsets()) == 500 - len(failed)
    assert f"{len(failed)} failed and 100 pending left out" in notes(uq.plot.distribution(runs))


def test_with_no_run_done_a_plot_says_so():
    runs = runs_of(X, y=Y * np.nan)
    assert "No run is done" in notes(uq.plot.distribution(runs))
    assert "Fewer than two" in notes(uq.plot.convergence(runs))
    assert len(uq.plot.scatter(runs)[0].lines[0].get_xdata()) == 600


def test_scatter_names_the_levels_of_a_choice_and_puts_the_clearest_input_first():
    inputs = uq.Inputs(
        {
            "gap": uq.distribution("loguniform", low=1e-6, high=1, units="m"),
            "metal": uq.distribution("choice", values=["tin", "steel"]),
        }
    )
    model = uq.Model(lambda gap, metal: gap + 5 * (metal == "steel"))
    metal, gap = uq.plot.scatter(uq.evaluate(model, uq.sample(inputs, 64)))
    assert ticks(metal.xaxis) == ["tin", "steel"]
    np.testing.assert_allclose(metal.lines[0].get_xydata(), [[0, 0], [1, 5]], atol=0.01)
    assert (gap.get_xlabel(), gap.get_xscale()) == ("gap (m)", "log")


@given(st.integers(30, 600), st.integers(1, 700))
def test_the_runs_drawn_do_not_depend_on_chunks_or_order(chunks, limit):
    def drawn(runs):
        return reductions.compute(reductions.thin(open_output(runs, None)[0], limit))[0].done.rows

    rows = drawn(runs_of(X, chunks, y=Y))
    np.testing.assert_array_equal(rows, drawn(runs_of(X, y=Y).isel(sample=slice(None, None, -1))))
    assert len(np.unique(rows, axis=0)) == min(limit, 600)
    np.testing.assert_array_equal(rows[:, 3], rows[:, 0] + 2 * rows[:, 1])


def test_many_runs_are_reduced_by_the_workers(client):
    model = uq.Model(lambda x1, x2, x3: x1 + 2 * x2, vectorized=True)
    runs, returned = uq.evaluate(model, uq.sample(INPUTS, 2**19)), []

    def measure(*args, **kwargs):
        values = client.get(*args, **kwargs)
        returned.append(len(pickle.dumps(values)))
        return values

    with dask.config.set(scheduler=measure):
        assert bars(uq.plot.distribution(runs))[2].sum() == 2**19
        assert len(uq.plot.scatter(runs, inputs="x1").collections[0].get_offsets()) == 2000
        assert uq.plot.convergence(runs).lines[0].get_ydata()[-1] == pytest.approx(1.5, abs=1e-4)
    assert len(returned) == 3
    assert max(returned) < 2**19  # under a byte for each run


def test_convergence_is_the_estimate_from_the_first_runs():
    runs = runs_of(X, 77, y=np.where(X[:, 2] > 0.9, np.nan, Y))
    good = Y[X[:, 2] <= 0.9]
    for statistic, estimate in (("std", stats.tstd), ("mean", np.mean)):
        ax = uq.plot.convergence(runs, statistic=statistic)
        counts, values = ax.lines[0].get_data()
        assert counts[-1] == len(good)
        np.testing.assert_allclose(values, [estimate(good[:count]) for count in counts])
    edge = ax.collections[0].get_paths()[0].vertices
    interval = stats.ttest_1samp(good, 0).confidence_interval()
    np.testing.assert_allclose(np.unique(edge[edge[:, 0] == len(good), 1]), interval)


def test_pick_freeze_runs_count_once_and_their_indices_converge():
    model = uq.Model(lambda x1, x2, x3: x1 + 2 * x2, vectorized=True)
    runs = uq.evaluate(model, uq.sample(INPUTS, 256, design="pick_freeze"))
    assert bars(uq.plot.distribution(runs))[2].sum() == 512
    ax = uq.plot.convergence(runs, statistic=uq.sobol)
    assert key(ax) == ["x2", "x1", "x3"]
    assert list(ax.lines[0].get_xdata()) == [80, 160, 320, 640, 1280]
    assert ax.lines[0].get_ydata()[-1] == pytest.approx(0.8, abs=0.02)


def test_validation_shows_the_prediction_of_each_run():
    chaos = uq.fit_chaos(runs_of(X, y=Y), INPUTS, degree=1)
    ax = uq.plot.validation(chaos, runs_of(X, 77, y=Y + 0.1))
    model, predicted = ax.collections[0].get_offsets().T
    np.testing.assert_allclose(model - predicted, np.full(600, 0.1))
    assert f"q2 = 1.00000 R² = {1 - 0.01 / Y.var():.5f}" in notes(ax)


def test_a_field_has_a_band_indices_and_a_validation():
    runs = runs_of(X, 77, y=FIELD).assign_coords(time=TIME)
    ax = uq.plot.band(runs)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.median(FIELD, axis=0))
    outer = ax.collections[0].get_paths()[0].vertices
    expected = np.quantile(FIELD[:, 2], [0.05, 0.95])
    np.testing.assert_allclose(np.unique(outer[outer[:, 0] == 2, 1]), expected)
    assert key(uq.plot.band(uq.moments(runs))) == ["mean", "mean ± 2 std", "mean ± 1 std"]

    chaos = uq.fit_chaos(runs, INPUTS, degree=1)
    ax = uq.plot.field_indices(uq.sobol(chaos), top=2)
    assert key(ax) == ["x2", "x1"]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [np.nan, 0.5, 0.8])
    for line in uq.plot.validation(chaos, runs).lines:
        np.testing.assert_allclose(line.get_ydata(), [np.nan, 1, 1])
    assert uq.plot.distribution(runs.sel(time=2)).get_xlabel() == "y at time = 2"


def test_a_field_of_two_dimensions_is_a_map():
    share = np.array([[0.9, 0.8, 0.1], [np.nan, 0.3, 0.2]])
    plate = result(
        coords={"input": ["a", "b"], "across": [5, 1], "along": ["p", "q", "r"]},
        total_order=(("input", "across", "along"), [share, 1 - share]),
        mean=(("across", "along"), np.arange(6.0).reshape(2, 3)),
        std=(("across", "along"), share),
    )

    def cells(ax):
        return ax.collections[0].get_array().filled(np.nan).T[::-1]

    np.testing.assert_allclose(cells(uq.plot.field_indices(plate, inputs="b")), 1 - share)
    np.testing.assert_allclose(cells(uq.plot.band(plate)), 4 * share)
    ax = uq.plot.field_indices(plate)
    assert key(ax) == ["b", "a"]
    np.testing.assert_array_equal(cells(ax), [[1, 1, 0], [np.nan, 0, 0]])


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda runs: uq.plot.distribution(runs, output="yy"), "did you mean 'y'"),
        (lambda runs: uq.plot.distribution(runs, output="f"), "is a field; pick a point"),
        (lambda runs: uq.plot.band(runs, output="y"), "not a field"),
        (lambda runs: uq.plot.scatter(runs, inputs="x11"), "did you mean 'x1'"),
        (lambda runs: uq.plot.scatter(runs, ax="left"), "ax: give"),
        (lambda runs: uq.plot.indices(runs), "holds none of total_order"),
        (lambda runs: uq.plot.indices(uq.pcc(runs, outputs=["y"]), top=0), "top: must be"),
        (lambda runs: uq.plot.indices(uq.pcc(runs, outputs=["y"]), variable="r2"), "not an index"),
        (lambda runs: uq.plot.field_indices(uq.pcc(runs, outputs=["y"])), "not a field"),
        (lambda runs: uq.plot.convergence(runs, statistic="meen"), "did you mean 'mean'"),
        (lambda runs: uq.plot.convergence(runs.assign(sample_weight=runs["y"])), "not a sample"),
    ],
)
def test_a_mistake_is_refused_before_any_work(plot, message):
    with nothing_computes(), pytest.raises(uq.UQFlowError, match=message):
        plot(runs_of(X, y=Y, f=FIELD))
    assert not pyplot.get_fignums()


GAP = "gap at $5 to $9 a metre, between the two halves of the deck, measured in winter"
SAG = "sag of $a_b^$ at the middle of the span, under the heaviest lorry that the road allows"
DESCRIBED = uq.Inputs(
    {
        "a": uq.distribution("uniform", low=0, high=1, units="m", description=GAP),
        "b": uq.distribution("uniform", low=0, high=1),
    }
)


def described_model(*dims):
    shape = 1 + np.indices([3] * len(dims)).sum(axis=0)
    output = {"units": "mm", "description": SAG, "dims": dict.fromkeys(dims, 3)}
    return uq.Model(lambda a, b: 2 * a * shape + b**2 * shape**2, outputs={"sag": output})


def described_runs(*dims, design="sobol"):
    return uq.evaluate(described_model(*dims), uq.sample(DESCRIBED, 32, design=design)).compute()


def described_pce(*dims):
    return uq.fit_chaos(described_runs(*dims), DESCRIBED, degree=2)


# Each plot, and whether it names inputs.
DESCRIBED_PLOTS = {
    "indices": (lambda: uq.plot.indices(uq.sobol(described_pce())), True),
    "ancova": (lambda: uq.plot.ancova(uq.ancova(described_pce(), uq.sample(DESCRIBED, 256))), True),
    "moment_indices": (lambda: uq.plot.moment_indices(uq.moment_indices(described_pce())), True),
    "morris": (lambda: uq.plot.morris(uq.morris(described_runs(design="morris"))), True),
    "distribution": (lambda: uq.plot.distribution(described_runs()), False),
    "scatter": (lambda: uq.plot.scatter(described_runs())[0], True),
    "convergence": (lambda: uq.plot.convergence(described_runs()), False),
    "index convergence": (lambda: uq.plot.convergence(described_runs(), statistic=uq.pcc), True),
    "validation": (lambda: uq.plot.validation(described_pce(), described_runs()), False),
    "field validation": (lambda: uq.plot.validation(described_pce("t")), False),
    "map validation": (lambda: uq.plot.validation(described_pce("s", "t")), False),
    "band": (lambda: uq.plot.band(described_runs("t")), False),
    "map band": (lambda: uq.plot.band(described_runs("s", "t")), False),
    "field_indices": (lambda: uq.plot.field_indices(uq.sobol(described_pce("t"))), True),
    "map of leaders": (lambda: uq.plot.field_indices(uq.sobol(described_pce("s", "t"))), True),
    "map of an index": (
        lambda: uq.plot.field_indices(uq.sobol(described_pce("s", "t")), inputs="a"),
        True,
    ),
    "rare_event": (
        lambda: uq.plot.rare_event(
            uq.rare_event(described_model(), DESCRIBED, above=2.9, method="form")
        ),
        False,
    ),
}


@pytest.mark.filterwarnings("ignore::uqflow.errors.UQFlowWarning")
@pytest.mark.parametrize("name", DESCRIBED_PLOTS)
def test_descriptions_are_shown_as_text_and_fit_the_figure(name):
    draw, names_inputs = DESCRIBED_PLOTS[name]
    ax = draw()
    image = as_svg(ax)
    assert "sag of $a_b^$" in image
    assert ("gap at $5 to $9" in image) == names_inputs
    ax.figure.draw_without_rendering()
    for each in ax.figure.axes:
        for label in (each.xaxis.label, each.yaxis.label):
            corners = label.get_window_extent().corners() if label.get_text() else []
            assert all(ax.figure.bbox.padded(1).contains(*corner) for corner in corners)
