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
from uqflow.store.finding import RARE_EVENT_RUNS
from uqflow.store.location import locate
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
    """Reliability analysis: the probability that an output is strictly above or below a limit.

    It runs the model at once, at points of its own choice, and shows its estimate meanwhile. If no
    run passes the limit, only the bounds of this probability of failure are known.

    Parameters
    ----------
    model, inputs
        A `uq.Model` or `uq.Command`, and a `uq.Inputs`, which may be correlated.
    above, below
        The limit; give one of the two.
    output
        The scalar output that has the limit, if the model has several.
    method
        - "active": active learning of a Kriging surrogate, which takes about a hundred runs, for up
          to 30 inputs;
        - "form": the first-order reliability method (FORM), with the second-order correction
          (SORM);
        - "importance": importance sampling about FORM's design points, which takes thousands;
        - "subset": subset simulation, for any model, which takes about ten thousand.
    max_runs
        The most runs to make. By default 400 for "active", and else 30,000; more with a large
        `batch`.
    batch
        How many points "active" chooses at a time; by default enough for the workers. For
        "importance" and "subset" it can raise the runs of a round, or the number of chains.
    seed
        With the same `batch`, the same seed gives the same result.
    store
        A path or URL. The same call then resumes, and repeats no run. "active" also starts from the
        runs of a study in that store.
    failed
        With "refuse", a run that gives no value is an error; with "failure" it counts as passing
        the limit.
    tolerance
        For "active" and "importance": how near the bounds must come to the probability, as a share
        of it; 0.1 by default.
    starts, step
        For "form" and "importance": how many searches for a design point may find no new one, 9 by
        default; and their finite difference in standard deviations, 0.05 by default.
    retry_failed, accept_model_change, rerun_older
        As for `evaluate`.

    Returns
    -------
    xarray.Dataset
        Over `output`, of length 1: `probability`, `probability_low`, `probability_high`, the
        reliability index `beta`, `runs` and `converged`. Over (output, input): `design_point`, in
        the inputs' own units, and `importance`. Over (output, step): `history`, the estimate after
        `history_runs` runs.

    References
    ----------
    - Echard, B., Gayton, N. and Lemaire, M. (2011). AK-MCS: an active learning reliability method
      combining Kriging and Monte Carlo simulation. Structural Safety 33(2), 145–154.
    - Moustapha, M., Marelli, S. and Sudret, B. (2022). Active learning for structural reliability:
      survey, general framework and benchmark. Structural Safety 96, 102174.
    - Hasofer, A. M. and Lind, N. C. (1974). Exact and invariant second-moment code format. Journal
      of the Engineering Mechanics Division 100(1), 111–121.
    - Breitung, K. (1984). Asymptotic approximations for multinormal integrals. Journal of
      Engineering Mechanics 110(3), 357–366.
    - Melchers, R. E. (1989). Importance sampling in structural systems. Structural Safety 6(1),
      3–10.
    - Au, S.-K. and Beck, J. L. (2001). Estimation of small failure probabilities in high dimensions
      by subset simulation. Probabilistic Engineering Mechanics 16(4), 263–277.

    Examples
    --------
    The reliability index of this margin is (500 − 250) / √(30² + 40²):

    >>> import uqflow as uq
    >>> strength = uq.distribution("normal", mean=500, std=30)
    >>> inputs = uq.Inputs({"r": strength, "s": uq.distribution("normal", mean=250, std=40)})
    >>> result = uq.rare_event(uq.Model(lambda r, s: r - s), inputs, below=0, method="form")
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
        Variable("beta", written="reliability index", decimals=2),
        Variable("importance", "share"),
        Variable("design_point", "input"),
    ),
    reads="model",
    search=Search.of,
    by_output=_by_output,
    ranking=Ranking("importance", ("importance",), 70, "importance factors"),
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
    summary="Reliability analysis, which chooses its own runs: active learning with a Kriging "
    "surrogate (Echard, Gayton and Lemaire, 2011), FORM (Hasofer and Lind, 1974), "
    "importance sampling, or subset simulation (Au and Beck, 2001). Each result names the "
    "one that it used.",
)
