import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import uqflow as uq
from tests.reliability.helpers import METHODS, rare, said

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQFlowWarning")


@pytest.mark.parametrize("method", METHODS)
def test_the_convergence_plot_ends_at_the_result(method):
    found = rare(lambda a, b: 2 * a + b, above=9, method=method)
    ax = uq.plot.rare_event(found, ax=Figure().add_subplot())
    assert ax.lines[0].get_xydata()[-1].tolist() == [found["runs"], found["probability"]]
    low, high = ax.get_ylim()
    assert low < found["probability_low"] <= found["probability_high"] < high
    bars = uq.plot.indices(found, ax=Figure().add_subplot())
    assert bars.get_xlabel() == "share in passing the limit of y"
    np.testing.assert_allclose([bar.get_width() for bar in bars.patches], [0.8, 0.2], atol=0.05)


@pytest.mark.parametrize("method", ["active", "form"])
def test_a_search_with_no_failure_can_be_drawn(method):
    inputs = uq.Inputs({"a": stats.uniform()})
    ax = uq.plot.rare_event(
        rare(lambda a: a, inputs, above=2, method=method), ax=Figure().add_subplot()
    )
    ax.figure.draw_without_rendering()
    assert ("The runs give no estimate." in [text.get_text() for text in ax.texts]) == (
        method == "form"
    )


def test_the_sentence_does_not_pass_forms_span_off_as_an_interval():
    assert said(rare(lambda a, b: a - 0.1 * b**2, above=3, method="form")).startswith(
        "The probability that y is above 3 is 1.07e-3, or 1 in 940 "
        "(FORM and SORM: 1.06e-3 to 1.36e-3)"
    )
