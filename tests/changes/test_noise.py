"""Noisy models: a seed for each run, and a warning of generators that are seeded once."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from tests.changes.projects import INPUTS
from uqflow.models.seeds import run_seeds

pytestmark = pytest.mark.slow

ECHO = uq.Model(lambda a, seed: seed, stochastic=True)


def seeds(model=ECHO, size=32, seed=0, **options):
    return uq.evaluate(model, uq.sample(INPUTS, size, seed=seed, **options))["y"].values


@given(size=st.integers(1, 32), chunks=st.integers(1, 32), vectorized=st.booleans())
def test_a_seed_depends_on_the_run_alone(size, chunks, vectorized):
    model = uq.Model(ECHO.function, stochastic=True, vectorized=vectorized)
    np.testing.assert_array_equal(seeds(model, size, chunks=chunks), seeds()[:size])


def test_seeds_are_distinct_and_evenly_spread_and_follow_the_designs_seed():
    first, second = (run_seeds(seed, np.arange(200_000)) for seed in (0, 1))
    assert len(set(first)) == len(first)
    assert stats.kstest(first / 2**31, "uniform").pvalue > 0.01
    assert abs(np.corrcoef([first[1:], first[:-1], second[1:]]) - np.eye(3)).max() < 0.01
    assert not set(seeds()) & set(seeds(seed=1))


def test_workers_growth_and_a_solver_give_the_same_seeds(project):
    solver = uq.Command(["sh", "-c", ": {{ a }}; echo {{ seed }}"])
    for store, model in {"function": ECHO, "solver": solver}.items():
        project.from_model(model, 5, store)
        np.testing.assert_array_equal(project.from_model(model, 32, store)["y"], seeds())


def test_a_noisy_model_replays_its_runs(project):
    source = "import numpy as np\nN = [0]\ndef f(a, seed):\n  N[0] += 1\n"
    project.write({"model.py": source + "  return a + np.random.default_rng(seed).normal()"})
    project.model += "\nstochastic = true"
    project.from_file()
    project.edit("model.py", "[0]\n", "[1]\n")
    runs = project.from_file(64)
    assert stats.kstest(runs["y"] - runs["input_x"][:, 0], "norm").pvalue > 0.01


@pytest.mark.parametrize(
    ("start", "draw"),
    [
        ("rng = np.random.default_rng(42)", "rng.normal()"),
        ("np.random.seed(0)", "np.random.normal()"),
        ("import random\nrandom.seed(1)", "random.gauss()"),
        ("G = {'noise': np.random.RandomState(3)}", "G['noise'].rand()"),
    ],
)
def test_a_generator_that_is_seeded_once_gets_a_warning(project, start, draw):
    project.write({"model.py": f"import numpy as np\n{start}\ndef f(a): return a + {draw}"})
    with pytest.warns(uq.UQFlowWarning, match="stochastic"):
        project.from_file()


@pytest.mark.parametrize(
    ("start", "draw"),
    [
        ("rng = np.random.default_rng()", "rng.normal()"),
        ("rng = np.random.default_rng(42)\nMESH = rng.random(3)", "MESH[0]"),
        ("np.random.seed(0)\nMESH = np.random.rand(3)", "MESH[0]"),
        ("", "np.random.default_rng(7).normal()"),
    ],
)
def test_other_uses_of_generators_get_none(alone, start, draw):
    alone.write({"model.py": f"import numpy as np\n{start}\ndef f(a): return a + {draw}"})
    with warnings.catch_warnings(action="error"):
        assert alone.from_file(16)["y"].to_index().is_unique


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: seeds(uq.Model(lambda a: a, stochastic=True)), "must take 'seed'"),
        (lambda: seeds(uq.Model(ECHO.function)), "set stochastic=True"),
        (lambda: seeds(uq.Command(["echo", "{{ a }}"], stochastic=True)), "no template"),
        (lambda: uq.taylor(ECHO, INPUTS), "all noise"),
    ],
)
def test_a_seed_that_cannot_serve_is_refused(use, words):
    with pytest.raises(uq.UQFlowError, match=words):
        use()
