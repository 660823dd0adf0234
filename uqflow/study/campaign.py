"""A store as users see it: its runs, its results and its state."""

import os
import platform
from dataclasses import replace
from importlib import metadata
from typing import Any

import xarray as xr

from uqflow import __version__
from uqflow.errors import StoreError
from uqflow.store.groups import require_store
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.location import Location, locate
from uqflow.store.opening import RUNS, TAYLOR_RUNS, find_table
from uqflow.store.results import read_record_of_study
from uqflow.store.summary import RunSummary, summarise
from uqflow.store.table import RunTable
from uqflow.study.results import read_results

LIBRARIES = ("numpy", "scipy", "dask", "xarray", "zarr")


def open_campaign(store: str | os.PathLike[str]) -> "Campaign":
    """The campaign in a store, finished or not. This reads no run, and is safe while it is live."""
    location = locate(store)
    require_store(location)
    return Campaign(location)


class Campaign:
    """A view of a store. Each attribute shows the store as it is at that moment."""

    def __init__(self, location: Location) -> None:
        self._location = location
        self._loaded: tuple[Any, xr.DataTree] | None = None

    @property
    def runs(self) -> xr.Dataset:
        """The design, the outputs and `run_status`, lazily. Outputs are NaN until a run is done."""
        tables = self._tables()
        if not tables:
            raise StoreError(f"{self._location}: holds no runs yet; run the study")
        return stored_runs(tables[0])

    @property
    def results(self) -> xr.DataTree:
        """By analysis, then by output. It is empty until the runs have ended and been analysed."""
        keys = read_record_of_study(self._location).get("results")
        if self._loaded is None or self._loaded[0] != keys:
            self._loaded = (keys, read_results(self._location))
        return self._loaded[1]

    @property
    def status(self) -> RunSummary:
        """The counts `total`, `done`, `failed` and `pending`, and the `failures` by cause."""
        first, *others = [summarise(table) for table in self._tables()] or [
            RunSummary(0, 0, 0, 0, [])
        ]
        notes = [first.note, *read_record_of_study(self._location).get("notes", [])]
        for stencil in others:
            if stencil.done < stencil.total:
                notes.append(f"Taylor stencil: {stencil.done:,} of {stencil.total:,} runs done.")
        failures = [group for summary in (first, *others) for group in summary.failures]
        return replace(first, failures=failures, note=" ".join(filter(None, notes)))

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one HTML file, which works offline."""
        from uqflow.report.html import write_report

        tables, record = self._tables(), read_record_of_study(self._location)
        provenance = {key: record.get(key) for key in ("study", "versions", "notes")}
        for table in tables[:1]:
            provenance |= {"model": table.layout.model, "model_changes": table.layout.model_changes}
        write_report(
            path,
            title=self._title(),
            runs=stored_runs(tables[0]) if tables and tables[0].name == RUNS else None,
            results=self.results,
            summary=self.status,
            provenance=provenance,
        )

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {key}" for key, count in self.status.counts.items())
        analyses = ", ".join(self.results.children) or "none yet"
        return f"<Campaign {self._location}\n  runs: {counts}\n  results: {analyses}>"

    def _repr_html_(self) -> str:
        from uqflow.report.page import campaign_html

        return campaign_html(self._title(), self.status, self.results)

    def _title(self) -> str:
        name = str(self._location).rpartition("/")[2]
        return read_record_of_study(self._location).get("title", name)

    def _tables(self) -> list[RunTable]:
        """The table of the design first, then that of a Taylor stencil."""
        names = read_record_of_study(self._location).get("tables") or sorted(
            name for name in self._location.names() if name == RUNS or name.startswith(TAYLOR_RUNS)
        )
        return [table for name in names if (table := find_table(self._location, name))]


def software_versions() -> dict[str, str]:
    versions = {"uqflow": __version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in LIBRARIES}
