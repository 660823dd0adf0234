"""Texts under `[inputs]` that were meant as numbers, and would reach the model as texts."""

import re
from contextlib import suppress

from uqflow.errors import ModelError, warn
from uqflow.inputs.joint import Inputs
from uqflow.inputs.keywords import is_quoted_number
from uqflow.inputs.named.catalogue import folded, laws_by_name
from uqflow.models.formulas.formula import Formula
from uqflow.models.formulas.formulas import CONSTANTS

_ARITHMETIC = re.compile(r"[*/^(+]| - ")  # "2030-10-15" is a label
_CALL = re.compile(r"([\w -]+)[(\[].*\d.*[)\]]")


def warn_of_texts(inputs: Inputs) -> None:
    known = {*inputs.names, *inputs.constants, *CONSTANTS}
    for name, text in inputs.constants.items():
        if not isinstance(text, str):
            continue
        start = f"inputs.{name}: the model gets {text!r} as a text"
        if is_quoted_number(text):
            warn(f"{start}; for a number, remove the quotes")
        elif (call := _CALL.fullmatch(text.strip())) and folded(call[1]) in laws_by_name():
            warn(
                f'{start}; for a distribution, write {{ distribution = "{call[1].strip()}", ... }}'
            )
        elif _is_formula(text, known - {name}):
            warn(f"{start}; for a formula, move it to [model.derived]")


def _is_formula(text: str, known: set[str]) -> bool:
    with suppress(ModelError):
        names = Formula(text, "").names
        return set(names) <= known and bool(names or _ARITHMETIC.search(text))
    return False
