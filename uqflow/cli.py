"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import gc
import json
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import click

from uqflow import __version__
from uqflow.core.importing import import_all, lasting
from uqflow.errors import FailedRunsError, Outage, PathLike, UQFlowError, UQFlowWarning

if TYPE_CHECKING:
    from rich.console import Console

    from uqflow.store.summary import RunSummary
    from uqflow.study.campaign import Campaign

BAD_INPUT, RUNS_FAILED = 2, 3

as_json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, not tables.")
all_option = click.option(
    "--all", "in_full", is_flag=True, help="Print every table of every output, in full."
)
store_option = click.option(
    "--store", metavar="PATH", help="A folder or URL. [default: the study's name with .zarr]"
)
accept_option = click.option(
    "--accept-model-change", is_flag=True, help="Keep the stored runs of a model that has changed."
)
rerun_option = click.option(
    "--rerun-older", is_flag=True, help="Repeat the runs that an older version of the model made."
)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="uqflow")
def commands() -> None:
    """Uncertainty quantification and sensitivity analysis as one resumable dataflow.

    Start with: uqflow init beam && uqflow run beam/study.toml

    Exit codes: 0 done, 2 bad input, 3 runs failed, 130 or 143 interrupted.
    """


@commands.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def init(folder: Path) -> None:
    """Write a small study that runs."""
    from uqflow.study.starter import write_starter

    study = write_starter(folder)
    click.echo(f"Wrote {study} and its model.py. Next: uqflow run {shlex.quote(str(study))}")


@commands.command()
@click.argument("study")
@store_option
@accept_option
@rerun_option
def check(study: str, store: str | None, **options: Any) -> None:
    """Validate a study, try a run or replay stored ones, and estimate runs, time and disk."""
    with lasting():
        from uqflow.core.text import printable
        from uqflow.store.planning import Intent
        from uqflow.study.check import check

    for line in check(study, store, Intent(**options)):
        click.echo(printable(line))


@commands.command()
@click.argument("study")
@store_option
@click.option("--workers", type=int, metavar="N", help="Local processes. [default: one a core]")
@click.option("--scheduler", metavar="ADDRESS", help="Join a Dask cluster; or a scheduler file.")
@click.option("--cluster", metavar="FILE", help="Start workers in batch jobs, from a site file.")
@click.option("--tls-ca", metavar="FILE", help="With --scheduler: the certificate authority.")
@click.option("--tls-cert", metavar="FILE", help="With --scheduler: this client's certificate.")
@click.option("--tls-key", metavar="FILE", help="With --scheduler: this client's key.")
@click.option(
    "--dashboard",
    is_flag=False,
    flag_value="8787",
    metavar="[[HOST:]PORT]",
    help="Serve Dask's dashboard. [default: 127.0.0.1:8787]",
)
@click.option("--retry-failed", is_flag=True, help="Repeat the runs that failed.")
@accept_option
@rerun_option
@all_option
@as_json_option
def run(study: str, in_full: bool, as_json: bool, **options: Any) -> None:
    """Run a study, or resume it, and print the results."""
    with lasting():
        from uqflow.execution.cluster.local import head_start

    tls = [options.pop(f"tls_{part}") for part in ("ca", "cert", "key")]
    with ExitStack() as stack:
        if not (options["scheduler"] or options["cluster"]):
            stack.enter_context(head_start(options["workers"]))
        with lasting():
            from uqflow.study.file import default_store
            from uqflow.study.runner import run

            import_all()
        stack.enter_context(_showing_failures(options["store"] or default_store(study), as_json))
        campaign = run(study, tls=tls if any(tls) else None, **options)
    _print_campaign(campaign, as_json, in_full)


@commands.command()
@click.argument("store")
@as_json_option
def status(store: str, as_json: bool) -> None:
    """Show progress, and failures by cause. Safe while a run is live."""
    from uqflow.report.status import print_status

    summary = _status(store)
    if as_json:
        _print_json(_runs_json(summary))
    else:
        print_status(summary, _console())


@commands.command()
@click.argument("store")
@click.option(
    "--output", "outputs", multiple=True, metavar="NAME", help="Only this output; may be repeated."
)
@all_option
@as_json_option
def show(store: str, outputs: tuple[str, ...], in_full: bool, as_json: bool) -> None:
    """Print the stored results: the findings first, then the tables."""
    from uqflow.core.text import counted

    campaign = _open(store)
    _print_campaign(campaign, as_json, in_full, outputs)
    if not campaign.results.children:
        summary = campaign.status
        if summary.failed and not summary.pending:
            raise FailedRunsError(f"there are no results: {counted(summary.failed, 'run')} failed")
        _log("There are no results yet; `uqflow run` finishes the study and computes them.")


@commands.command()
@click.argument("store")
@click.option("-o", "--output", metavar="FILE", help="[default: the store's name with .html]")
@click.option("--title", metavar="TEXT", help="[default: the study's]")
@click.option("--description", metavar="TEXT", help="[default: the study's]")
def report(store: str, output: str | None, title: str | None, description: str | None) -> None:
    """Write the findings, plots and tables as one HTML file."""
    campaign = _open(store)
    beside = Path(store.rstrip("/").rpartition("/")[2]) if "://" in store else Path(store).resolve()
    output = output or os.path.relpath(beside.with_suffix(".html"))
    campaign.report(output, title=title, description=description)
    click.echo(f"Wrote {output}")


@commands.command()
@click.argument("store")
@click.argument("file")
def export(store: str, file: str) -> None:
    """Write the runs to a .csv, .tsv, .parquet or .nc file."""

    from uqflow.execution.status import older_runs
    from uqflow.io.export import export as write

    campaign = _open(store)
    write(campaign.runs, file)
    if (summary := campaign.status).older:
        _log(f"{older_runs(summary)}. The column model_version tells them apart")
    click.echo(f"Wrote {file}")


@commands.command()
@click.argument("table")
@click.option("--outputs", required=True, metavar="A,B", help="By heading, or by number from 1.")
@click.option("--inputs", metavar="C,D", help="[default: all other columns of numbers]")
@click.option("--store", metavar="PATH", help="Keep the runs and results, for show and report.")
@click.option("--drop-failed", is_flag=True, help="Leave out the failed runs.")
@click.option(
    "--status", metavar="COLUMN[=GOOD]", help="The column that tells which runs succeeded."
)
@click.option("--failed-values", metavar="X,Y", help="What an output holds if its run failed.")
@click.option("--header", metavar="true|false|LINE", help="If the file leaves a doubt.")
@click.option("--delimiter", metavar="CHAR", help="Between cells, if the file leaves a doubt.")
@click.option("--decimal", metavar="CHAR", help="The decimal mark, if the file leaves a doubt.")
@click.option("--encoding", metavar="NAME", help="Such as cp1250, if the file leaves a doubt.")
@click.option("--sheet", metavar="NAME", help="The sheet of a workbook.")
@all_option
@as_json_option
def analyze(
    table: str,
    outputs: str,
    inputs: str | None,
    drop_failed: bool,
    in_full: bool,
    as_json: bool,
    **options: Any,
) -> None:
    """Analyse runs that were made elsewhere: CSV, TSV, text, xlsx, Parquet or NetCDF."""
    with lasting():
        from uqflow.io.table import TableError
        from uqflow.study.analyze import analyze

    names = {"outputs": _names(outputs), "inputs": None if inputs is None else _names(inputs)}
    options["header"] = _setting(options["header"])
    if _setting(options["status"]) is False:
        options["status"] = False
    if (values := options["failed_values"]) is not None:
        options["failed_values"] = [] if _setting(values) is False else _names(values)
    failed = "drop" if drop_failed else "refuse"
    try:
        campaign = analyze(table, failed=failed, **names, **options)  # type: ignore[arg-type]
    except TableError as error:
        if error.cause.startswith("has no column") and ", " in f"{outputs} {inputs}":
            error.args = (f"{error} (a heading that holds a comma goes in double quotes)",)
        raise
    _print_campaign(campaign, as_json, in_full)


def main() -> NoReturn:
    _show_warnings_plainly()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError):  # a name with accents must not fail an ASCII terminal
            stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        commands(prog_name="uqflow")
    except UQFlowError as error:
        _log(f"error: {error}")
        sys.exit(RUNS_FAILED if isinstance(error, FailedRunsError) else BAD_INPUT)
    except _Interrupted as interruption:
        again = shlex.join(["uqflow", *(w for w in sys.argv[1:] if w != "--retry-failed")])
        resume = f" Finished runs are stored; to resume, run: {again}"
        _log(f"Interrupted.{resume if sys.argv[1:2] == ['run'] else ''}")
        os._exit(128 + interruption.number)  # without waiting for Dask's threads
    gc.freeze()  # or the exit would search all that is in memory, only to free it
    sys.exit(0)


class _Interrupted(BaseException):
    """Not a KeyboardInterrupt, which click would turn into exit code 1."""

    def __init__(self, number: int) -> None:
        self.number = number


def _interrupt(number: int, _frame: object) -> None:
    # A batch system may signal twice, and that must not cut short the cancelling of jobs.
    signal.signal(signal.SIGTERM, lambda *_: None)
    raise _Interrupted(number)


def _show_warnings_plainly() -> None:
    usual, seen = warnings.showwarning, set[str]()

    def show(message: Any, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, UQFlowWarning):
            usual(message, category, *place, **more)
        # A surrogate repeats, under each output's name, what was already said of all the runs.
        elif not seen & {str(message), str(message).partition(": ")[2]}:
            seen.add(str(message))
            _log(f"warning: {message}")

    warnings.showwarning = show
    warnings.simplefilter("always", UQFlowWarning)


@contextmanager
def _showing_failures(store: PathLike, as_json: bool) -> Iterator[None]:
    """When runs have failed, show them by cause, in place of the error's own shorter account."""
    from uqflow.report.status import print_status

    try:
        yield
    except FailedRunsError as error:
        summary = _status(store)
        if as_json:
            _print_json(_runs_json(summary) | {"results": {}})
        print_status(summary, _console(stderr=True))
        click.echo(err=True)
        if isinstance(error, Outage):  # no stored failure tells its cause
            raise
        raise FailedRunsError(str(error).partition("\n")[0]) from None


def _open(store: PathLike) -> "Campaign":
    with lasting():
        from uqflow.study.campaign import open_campaign

    return open_campaign(_store_of(store))


def _status(store: PathLike) -> "RunSummary":
    from uqflow.store.groups import require_store
    from uqflow.store.location import locate
    from uqflow.study.status import campaign_status

    require_store(location := locate(_store_of(store)))
    return campaign_status(location)


def _store_of(given: PathLike) -> PathLike:
    """People give the study file, meaning its store."""
    is_study = str(given).endswith(".toml") and Path(given).is_file()
    return Path(given).with_suffix(".zarr") if is_study else given


def _print_campaign(
    campaign: "Campaign", as_json: bool, in_full: bool, outputs: Sequence[str] = ()
) -> None:
    from uqflow.report.as_json import results_to_json
    from uqflow.report.results import only
    from uqflow.report.status import print_status
    from uqflow.report.terminal import print_about, print_results

    results = only(campaign.results if as_json else campaign._reported, outputs)
    summary = campaign.status
    if as_json:
        _print_json(_runs_json(summary) | {"results": results_to_json(results)})
        return
    console = _console()
    print_about(campaign._about(), console)
    # With results, a warning names the commonest failure, and `status` has the rest.
    print_status(summary, console, with_failures=in_full or not results.children)
    print_results(
        results, console, summary, campaign._background(), in_full=in_full or bool(outputs)
    )


def _runs_json(summary: "RunSummary") -> dict[str, object]:
    older = {
        "count": sum(map(len, summary.older)),
        "ids": [[ids[0], ids[-1]] for ids in summary.older],
        "current_version": summary.version,
    }
    return {"runs": summary.counts} | ({"older_runs": older} if summary.older else {})


def _print_json(document: dict[str, object]) -> None:
    click.echo(json.dumps(document, allow_nan=False))


def _console(stderr: bool = False) -> "Console":
    from rich.console import Console

    return Console(stderr=stderr, highlight=False, markup=False, emoji=False)


def _log(message: str) -> None:
    from uqflow.execution.progress import log

    log(message)


def _setting(text: str | None) -> bool | int | str | None:
    """A word for yes or no, or a whole number, as Python would have it."""
    words = {"true": True, "yes": True, "false": False, "no": False, "none": False}
    return text and (int(text) if text.isdecimal() else words.get(text.lower(), text))


def _names(text: str) -> list[str]:
    """Names between commas; one that holds a comma goes in double quotes."""
    import csv

    return [name.strip() for name in next(csv.reader([text], skipinitialspace=True), [])]
