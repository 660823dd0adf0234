"""`rare_event`: the probability that an output passes a limit, however small."""

from collections.abc import Sequence

import xarray as xr

from uqflow.core.analysis import Analysis, Figure, Options, Ranking, Variable
from uqflow.errors import PathLike
from uqflow.execution.cluster import connect
from uqflow.execution.engine import Engine
from uqflow.execution.session import Session
from uqflow.inputs.joint import Inputs
from uqflow.models.base import BaseModel
from uqflow.reliability.event import choose_output
from uqflow.reliability.findings import likeliest_failure, settings, verdict
from uqflow.reliability.search import FailedAs, Method, Search
from uqflow.store.location import locate
from uqflow.store.opening import RARE_EVENT_RUNS
from uqflow.store.planning import Intent


def rare_event(
    model: BaseModel,
    inputs: Inputs,
    *,
    above: float | None = None,
    below: float | None = None,
    output: str | None = None,
    method: Method = "active",
    max_runs: int | None = None,
    batch: int | None = None,
    seed: int = 0,
    store: PathLike | None = None,
    failed: FailedAs = "refuse",
    tolerance: float | None = None,
    starts: int | None = None,
    step: float | None = None,
    retry_failed: bool = False,
    accept_model_change: bool = False,
    rerun_older: bool = False,
) -> xr.Dataset:
    """The probability of failure: that an output is strictly `above` or `below` a limit.

    It runs the model at once, at points of its own choice, and shows its estimate meanwhile.

    Parameters
    ----------
    model, inputs
        A `uq.Model` or `uq.Command`, and a `uq.Inputs`, which may be correlated.
    above, below, output
        The limit, as one of the two; and its scalar output, if the model has several.
    method
        "active" learning of a surrogate takes about a hundred runs, for up to 30 inputs. "form" is
        FORM with the SORM correction. "importance" sampling about its design points takes
        thousands, and "subset" simulation, for any model, about ten thousand.
    max_runs
        By default 400 for "active", and else 30,000.
    batch
        How many points "active" chooses at a time; by default enough for the workers. For
        "importance" and "subset" it can raise the runs of a round, or the number of chains.
    seed
        With the same `batch`, the same seed gives the same result.
    store
        A path or URL. The same call then resumes, and repeats no run. "active" also starts from the
        runs of a study in that store.
    failed
        A run that gives no value is an error; with "failure" it counts as passing the limit.
    tolerance
        How near the bounds must come to the probability: 0.1 of it, for "active" and "importance".
    starts, step
        For "form" and "importance": how many searches for a design point may find no new one, 9;
        and their finite difference in standard deviations, 0.05.
    retry_failed, accept_model_change, rerun_older
        As for `evaluate`.

    Returns
    -------
    xarray.Dataset
        Over `output`, of length 1: `probability`, `probability_low`, `probability_high`, the
        reliability index `beta`, `runs` and `converged`. Also over `input`: `design_point`, in the
        inputs' own units, and `importance`. If no run fails, only the bounds are known.

    Examples
    --------
    >>> import uqflow as uq
    >>> strength = uq.distribution("normal", mean=500, std=30)
    >>> inputs = uq.Inputs({"r": strength, "s": uq.distribution("normal", mean=250, std=40)})
    >>> result = uq.rare_event(uq.Model(lambda r, s: r - s), inputs, below=0)
    >>> round(result["beta"].item(), 1), result["design_point"].values.round()
    (5.0, array([[410., 410.]]))
    """
    search = Search.of(
        *(model, inputs), above=above, below=below, output=output, method=method,
        max_runs=max_runs, batch=batch, seed=seed, failed=failed, tolerance=tolerance,
        starts=starts, step=step,
    )  # fmt: skip
    if store is None:
        return search.in_memory()
    location, frozen = locate(store), model.frozen(stored=True)
    intent = Intent(retry_failed, accept_model_change, rerun_older)
    planned = Engine.plan(location, RARE_EVENT_RUNS, search.first_point(), frozen, intent)
    with Session(location, frozen, lambda: connect(cores=model.cores)) as session:
        return search.in_store(session, planned)()


def _by_output(options: Options, outputs: Sequence[str]) -> dict[str, Options]:
    return {choose_output(outputs, options.get("output")): options}


ANALYSIS = Analysis(
    "rare_event",
    "Rare event",
    rare_event,
    (
        Variable("probability", "probability"),
        Variable("beta", written="reliability index"),
        Variable("importance", "share"),
        Variable("design_point", "input"),
    ),
    reads="model",
    search=Search.of,
    by_output=_by_output,
    ranking=Ranking("importance", ("importance",), place=70),
    figures=(
        Figure(
            "How the estimate and its bounds settled as runs were added.",
            title="Rare event: convergence",
            plot="rare_event",
        ),
        Figure(
            "How far each input strays where the limit is passed. It need not be the input that "
            "drives the variance.",
            title="Rare event: importance",
            applies=lambda result: bool(result.data["importance"].notnull().any()),
        ),
    ),
    verdict=verdict,
    findings=likeliest_failure,
    settings=settings,
)
