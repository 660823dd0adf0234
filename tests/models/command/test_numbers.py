"""Numbers that fit the solver."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import uqflow as uq
from tests.models.helpers import run, write
from uqflow.models.command.model import Command
from uqflow.models.command.numbers import NumberStyle

LONG = -7.865678564062628e-09


@settings(max_examples=300)
@given(st.floats(-1e300, 1e300))
def test_any_float_fits_a_deck_and_keeps_13_digits(x):
    text = NumberStyle(width=20).write(x)
    assert len(text) <= 20
    assert float(text) == pytest.approx(x, rel=5e-13, abs=5e-324)
    assert text == repr(x) or len(repr(x)) > 20


def written(folder, templates, **options):
    write(folder, {f"{name}.in": text for name, text in templates.items()})
    model = Command(
        ["echo", "{{ x }}"],
        templates={name: f"{name}.in" for name in templates},
        **{"folder": folder, "scratch": "runs", "keep": True} | options,
    )
    run(model, x=[LONG], n=np.array([12]), constants={"kind": "steel"})
    (kept,) = folder.glob("runs/*")
    return {name: (kept / name).read_text() for name in [*templates, "stdout"]}


def test_only_a_deck_and_what_it_includes_are_shortened(tmp_path):
    deck = "*include,input=./mat.inc\n{{ x }}"
    texts = written(tmp_path, {"A.INP": deck, "mat.inc": "{{ x }}", "other.txt": "{{ x }}"})
    assert texts["mat.inc"] == texts["A.INP"].split()[-1] == "-7.8656785640626e-09"
    assert texts["other.txt"] == texts["stdout"].strip() == repr(LONG)


def test_the_format_is_for_floats_with_none_of_their_own(tmp_path):
    text = "{{ x }}|{{ n }}|{{ x:.1e }}|{{ kind }}"
    texts = written(tmp_path, {"a.inp": text}, number_format="12.3e")
    assert texts["a.inp"] == "  -7.866e-09|          12|-7.9e-09|steel"
    assert texts["stdout"] == "  -7.866e-09\n"


@pytest.mark.parametrize(
    ("word", "number_format", "lost"),
    [
        ("{{ t:10.4f }}", None, "t"),
        ("{{ t }} {{ L:.6f }}", ".4f", "t"),
        ("{{ t }} {{ L:.2e }}", None, "L"),
        ("{{ t }} {{ half:.5f }}", None, "half"),
        ("{{ t }} {{ rho:.6f }}", None, "rho"),
        ("{{ t:10.4e }} {{ L:8.3f }} {{ half }} {{ rho }} {{ n:.0f }}", ".3e", None),
    ],
)
def test_a_format_that_rounds_a_value_away_is_warned_of(word, number_format, lost):
    laws = {"t": (2e-4, 1e-5), "L": (1000, 2)}
    inputs = {name: uq.distribution("normal", mean=m, std=s) for name, (m, s) in laws.items()}
    derived = {"half": "t / 2", "n": "round(L / 3)"}
    model = Command(["echo", word], number_format=number_format, derived=derived)
    with warnings.catch_warnings(record=True) as heard:
        uq.evaluate(model, uq.sample(uq.Inputs(inputs | {"rho": 7.85e-9}), 4))
    texts = [str(each.message) for each in heard if " writes " in str(each.message)]
    assert [text.split(" writes ")[1].split()[0] for text in texts] == ([lost] if lost else [])
