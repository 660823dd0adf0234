"""A study's inputs, in and out of its store. The record of its runs holds all but their data."""

from contextlib import suppress

import xarray as xr

from uqflow.core.inputs_record import InputsRecord
from uqflow.errors import StoreError
from uqflow.inputs.discrete import Discrete
from uqflow.inputs.fit import Fit
from uqflow.inputs.joint import Inputs
from uqflow.inputs.marginal import Marginal
from uqflow.inputs.parsing import parse_law
from uqflow.store.groups import Damaged, require_group
from uqflow.store.location import Location
from uqflow.store.saved import Saved
from uqflow.store.study_record import read_record_of_study, record_study

EMPIRICAL = "empirical_laws"


def save_inputs(location: Location, inputs: Inputs) -> None:
    """Keep the values of each empirical law, under their digest, and each fit to data."""
    fits = {name: law.fit.record() for name, law in inputs.marginals.items() if law.fit}
    if fits != read_record_of_study(location).get("fits", {}):
        record_study(location, fits=fits)
    for law in inputs.marginals.values():
        if law.family == "empirical" and law.atoms and _read(location, law.describe()) is None:
            data = xr.Dataset({"value": ("atom", law.atoms[0]), "weight": ("atom", law.atoms[1])})
            saved = Saved.plan(location, _path(law.describe()), data, law.key)
            require_group(location, EMPIRICAL)
            saved.declare()
            saved.write(data)


def read_fits(location: Location, record: InputsRecord | None = None) -> dict[str, Fit]:
    """Those of the last study; with a `record`, only those that its runs were drawn from."""
    stored = read_record_of_study(location).get("fits", {})
    fits = {name: Fit.from_record(each) for name, each in stored.items()}
    if record is None:
        return fits
    return {name: fit for name, fit in fits.items() if fit.text in record["laws"].get(name, "")}


def read_inputs(location: Location, record: InputsRecord) -> Inputs:
    laws, fits = {}, read_fits(location, record)
    for name in record["names"]:
        text = record["laws"].get(name, "")
        law = _read(location, text) if text.startswith("empirical") else parse_law(text)
        if law is None:
            raise StoreError(
                f"{location}: does not hold enough to rebuild the distribution of {name} "
                f"({text or 'none was given'}); use the uq.Inputs that made the runs, or "
                "uq.Study.from_file(path).inputs"
            )
        law.integer, law.labels = name in record["integers"], record["labels"].get(name)
        law.units = record["units"].get(name, "")
        law.description = record["descriptions"].get(name, "")
        law.fit = fits.get(name)
        laws[name] = law
    return Inputs({**laws, **record["constants"]}, gaussian=record["correlation"])


def _path(text: str) -> str:
    return f"{EMPIRICAL}/{text.rpartition('#')[2]}"


def _read(location: Location, text: str) -> Marginal | None:
    with suppress(Damaged):  # the next run saves them again
        if saved := Saved.find(location, _path(text)):
            values, weights = (saved.arrays[name].read_all() for name in ("value", "weight"))
            law = Discrete(values, weights, "empirical", text.rpartition(" #")[0])
            law.key = saved.record["key"]  # weights that are normalised twice may round otherwise
            return law
    return None
