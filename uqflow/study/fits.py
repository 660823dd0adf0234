"""A resumed study takes its fitted distributions from its store, so its points never move."""

from collections.abc import Mapping
from typing import Any

from uqflow.errors import UQFlowError, warn
from uqflow.inputs.distributions import make_law
from uqflow.inputs.fit import Fit
from uqflow.inputs.joint import Inputs
from uqflow.inputs.marginal import Marginal
from uqflow.inputs.named.data import FILE_OPTIONS
from uqflow.inputs.parsing import parse_law
from uqflow.store.groups import store_exists
from uqflow.store.inputs import read_fits
from uqflow.store.location import Location
from uqflow.store.study_record import read_record_of_study
from uqflow.study.syntax import parse_toml

OF_THE_FIT = ("distribution", "file", "column", "low", "high", "truncate", *FILE_OPTIONS)


def with_stored_fits(inputs: Inputs, location: Location) -> Inputs:
    """The same object, unless a fit of the same data gave other digits when the store was made."""
    if not any(law.fit for law in inputs.marginals.values()) or not store_exists(location):
        return inputs
    laws = dict(inputs.marginals)
    for name, stored in read_fits(location).items():
        law = laws.get(name)
        if law and law.fit and (fit := law.fit.continuing(stored)).text != law.fit.text:
            laws[name] = _rebuilt(
                law.describe().replace(law.fit.text, fit.text),  # with any truncation
                fit,
                {"units": law.units, "description": law.description},
            )
    return inputs if laws == inputs.marginals else inputs._with_marginals(laws)


def fit_of_lost_file(name: str, entry: Mapping[str, Any], location: Location) -> Marginal | None:
    """The stored fit, if it was made for this very entry of the study file."""
    if not store_exists(location) or not (fit := read_fits(location).get(name)):
        return None
    text = read_record_of_study(location).get("study", "")
    before = parse_toml(text).get("inputs", {}).get(name, {})
    if any(before.get(key) != entry.get(key) for key in OF_THE_FIT):
        return None
    warn(
        f"inputs.{name}: {entry['file']} is gone, so the fit to its {fit.size:,} values is taken "
        "from the store; if the file has moved, give its new path"
    )
    others = {key: value for key, value in entry.items() if key not in OF_THE_FIT}
    return _rebuilt(fit.text, fit, others | {"truncate": fit.cut})


def _rebuilt(text: str, fit: Fit, options: Mapping[str, object]) -> Marginal:
    if (law := parse_law(text)) is None:
        raise UQFlowError(f"the store's fit, {text}, is from a newer uqflow; upgrade it")
    law.fit, law.cautions = fit, tuple(fit.cautions)
    return make_law(law, options)
