"""What each design says of itself is true of its points."""

from typing import get_args

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow.designs.catalogue import Sampled, design_of

INPUTS = uq.Inputs({"a": stats.uniform(), "b": stats.norm(), "c": stats.expon()})
MODEL = uq.Model(lambda a, b, c: a + b, vectorized=True)


@pytest.mark.parametrize("name", get_args(Sampled))
def test_a_design_knows_its_block_and_whether_it_grows(name):
    small, large = (uq.sample(INPUTS, size, design=name, seed=3) for size in (8, 12))
    design = design_of(small)
    assert (design.name, design.seed, small.sizes["sample"]) == (name, 3, 8 * design.block)
    kept = np.array_equal(small["input_x"], large["input_x"][: 8 * design.block])
    assert kept == (not design.cannot_grow)


@pytest.mark.parametrize(
    "step", [uq.moments, uq.sobol, lambda runs: uq.evaluate(MODEL, runs), uq.plot.distribution]
)
def test_an_unknown_design_is_refused(step):
    runs = uq.evaluate(MODEL, uq.sample(INPUTS, 8)).assign_attrs(design="box-behnken")
    with pytest.raises(uq.UQFlowError, match=r"'box-behnken' is not known.*assign_attrs"):
        step(runs)
