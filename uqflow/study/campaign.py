"""A store as users see it: its runs, its results and its state."""

import platform
from importlib import metadata

import xarray as xr

from uqflow import __version__
from uqflow.analyses import analyses
from uqflow.core.about import About, check_about
from uqflow.core.graph import exposed
from uqflow.errors import PathLike, StoreError
from uqflow.execution.status import older_runs
from uqflow.inputs.joint import Inputs
from uqflow.models.identity.parts import Identity
from uqflow.report.background import Background
from uqflow.store.finding import RUNS, campaign_tables
from uqflow.store.groups import require_store
from uqflow.store.inputs import read_fits, read_inputs
from uqflow.store.lazy_runs import stored_runs
from uqflow.store.location import Location, locate
from uqflow.store.results import read_results
from uqflow.store.study_record import read_record_of_study
from uqflow.store.summary import RunSummary
from uqflow.store.table import RunTable
from uqflow.study.status import campaign_status

LIBRARIES = ("numpy", "scipy", "dask", "xarray", "zarr")


def open_campaign(store: PathLike) -> "Campaign":
    """Open the campaign in a store, finished or not.

    This reads no run, and is safe while the study is running.

    Parameters
    ----------
    store
        The path or URL of a store that `uq.run`, `uq.evaluate` or the command line has written.

    Returns
    -------
    Campaign
        A view of the store.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
    >>> design = uq.sample(inputs, 8)
    >>> _ = uq.evaluate(uq.Model(lambda a: 2 * a), design, store="eight.zarr").compute()
    >>> uq.open_campaign("eight.zarr").status.done
    8
    """
    location = locate(store)
    require_store(location)
    return Campaign(location)


class Campaign:
    """A study's runs and results, as its store holds them.

    `uq.run` and `uq.open_campaign` return one. Each attribute shows the store as it is at that
    moment, and in a notebook the campaign displays its findings.

    Examples
    --------
    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"a": uq.distribution("uniform", low=0, high=1)})
    >>> design = uq.sample(inputs, 8)
    >>> _ = uq.evaluate(uq.Model(lambda a: 2 * a), design, store="twice.zarr").compute()
    >>> campaign = uq.open_campaign("twice.zarr")
    >>> campaign.runs["y"].shape
    (8,)
    """

    def __init__(self, location: Location, inputs: Inputs | None = None) -> None:
        self._location, self._inputs = location, inputs
        self._loaded: tuple[object, xr.DataTree] | None = None

    @property
    def runs(self) -> xr.Dataset:
        """The design, the outputs and `run_status`, lazily. Outputs are NaN until a run is done."""
        return exposed(stored_runs(self._first_table()))

    @property
    def inputs(self) -> Inputs:
        """The distributions, constants and correlation of the study."""
        table = self._first_table()
        wanted = table.layout.inputs.copy()
        # Runs at independent points do not record the correlation that the results have.
        if correlation := read_record_of_study(self._location).get("correlation"):
            wanted["correlation"] = correlation
        # Those of the study itself, since a store cannot hold a law of the user's own class.
        if self._inputs is None or self._inputs.describe() != wanted:
            return read_inputs(table.location, wanted)
        return self._inputs

    @property
    def results(self) -> xr.DataTree:
        """By analysis, then by output. It is empty until the runs have ended and been analysed."""
        twins = [name for name, analysis in analyses().items() if analysis.twin]
        return self._reported.drop_nodes(twins, errors="ignore")

    @property
    def _reported(self) -> xr.DataTree:
        """With the statistics that a study repeats from its chaos, for the reports to lead with."""
        keys = read_record_of_study(self._location).get("results")
        if self._loaded is None or self._loaded[0] != keys:
            self._loaded = (keys, read_results(self._location))
        return self._loaded[1]

    @property
    def status(self) -> RunSummary:
        """The state of the runs.

        It has the counts `total`, `done`, `failed` and `pending`, the `failures` by cause, and the
        ids of the `older` runs, as ranges.
        """
        return campaign_status(self._location)

    def report(
        self, path: PathLike, *, title: str | None = None, description: str | None = None
    ) -> None:
        """Write the report: one HTML file, which works offline and prints to PDF.

        Parameters
        ----------
        path
            The file to write.
        title, description
            Plain text for its head, in place of the study's own.
        """
        from uqflow.report.html import write_report

        tables, own = campaign_tables(self._location), self._about()
        record = read_record_of_study(self._location)
        about = check_about(
            own["title"] if title is None else title,
            own["description"] if description is None else description,
        )
        recorded = ("study", "versions", "notes", "correlation", "stated_correlation")
        provenance = {key: record.get(key) for key in recorded}
        provenance["store"] = {"name": self._name(), "source": record.get("title")} | {
            table.name: table.layout.id for table in tables
        }
        if tables:
            layout = tables[0].layout
            provenance |= {
                "inputs": layout.inputs,
                "model": Identity.from_record(layout.model).listing(),
                "model_changes": layout.model_changes,
                "replays": layout.replays,
            }
        write_report(
            path,
            title=about["title"] or self._title(),
            description=about["description"],
            runs=stored_runs(tables[0]) if tables and tables[0].name == RUNS else None,
            results=self._reported,
            summary=self.status,
            provenance=provenance,
            background=self._background(),
        )

    def __repr__(self) -> str:
        summary = self.status
        counts = ", ".join(f"{count:,} {key}" for key, count in summary.counts.items())
        analyses = ", ".join(self.results.children) or "none yet"
        older = f"\n  {older_runs(summary)}" if summary.older else ""
        return f"<Campaign {self._location}\n  runs: {counts}{older}\n  results: {analyses}>"

    def _repr_html_(self) -> str:
        from uqflow.report.page import campaign_html

        title, description = self._title(), self._about()["description"]
        return campaign_html(title, self.status, self._reported, description, self._background())

    def _about(self) -> About:
        return read_record_of_study(self._location).get("about", About(title="", description=""))

    def _title(self) -> str:
        file = read_record_of_study(self._location).get("title")
        return self._about()["title"] or file or self._name()

    def _name(self) -> str:
        """Without its folder, which is no concern of those who get the report."""
        return str(self._location).rpartition("/")[2]

    def _background(self) -> Background:
        if not (tables := campaign_tables(self._location)):
            return Background()
        layout, record = tables[0].layout, read_record_of_study(self._location)
        return Background(
            read_fits(self._location, layout.inputs),
            is_correlated=bool(layout.inputs["correlation"] or record.get("correlation")),
            is_table=layout.design["design"] == "table",
            is_search=layout.design["design"] == "search",
            can_grow="design_size" not in layout.design,
        )

    def _first_table(self) -> RunTable:
        if not (tables := campaign_tables(self._location)):
            raise StoreError(f"{self._location}: holds no runs yet; run the study")
        return tables[0]


def software_versions() -> dict[str, str]:
    versions = {"uqflow": __version__, "python": platform.python_version()}
    return versions | {name: metadata.version(name) for name in LIBRARIES}
