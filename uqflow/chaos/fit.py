"""A polynomial chaos: each output as a sum of orthonormal polynomials of the inputs."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import xarray as xr

from uqflow.chaos.comparison import Comparison
from uqflow.chaos.kernels.omp import StoppingRule
from uqflow.chaos.kernels.sparse_fit import can_hold
from uqflow.chaos.projection import can_project, project
from uqflow.chaos.regression import (
    Regression,
    Transform,
    check_enough_runs,
    check_some_runs,
)
from uqflow.chaos.terms import MAX_DENSE_TERMS, MAX_TERMS, Terms, check_size
from uqflow.core.analysis import Analysis, Variable
from uqflow.core.failures import Failed
from uqflow.core.kernels.multi_index import MAX_DEGREE, Truncation
from uqflow.core.points import as_points
from uqflow.core.result import Result
from uqflow.core.runs import Runs
from uqflow.designs.runs import open_for
from uqflow.errors import UQFlowError, check_choice, check_integer
from uqflow.inputs.joint import Inputs

Method = Literal["least_squares", "quadrature", "sparse"]
BasisName = Literal["total", "tensor", "hyperbolic"]

MAX_JSON_COEFFICIENTS = 100_000
DEFAULT_Q = 0.75
MOST_TERMS, ENOUGH = 500, 1e-6  # beside one term for each input; and a residual share
LATE_STOPPING = StoppingRule(most=2000, enough=0)


def fit_chaos(
    runs: xr.Dataset,
    inputs: Inputs,
    *,
    degree: int | None = None,
    basis: BasisName = "total",
    method: Method | None = None,
    q: float | None = None,
    transform: Transform | None = None,
    outputs: Sequence[str] | None = None,
    failed: Failed = "refuse",
) -> xr.Dataset:
    """Fit a polynomial chaos expansion (PCE) to each output, as a surrogate for the model.

    The polynomials are orthonormal under the inputs' marginal distributions. It assumes an output
    that is smooth in the inputs, which `q2` checks. It makes no model run: least squares wants
    twice as many runs as terms, and a sparse fit can do with far fewer.

    Parameters
    ----------
    runs
        The result of `evaluate` or `read_table`, or a campaign's `runs`.
    inputs
        The distributions of the inputs. Later results are those of these, whatever the runs were
        drawn from.
    degree
        The highest degree. By default it is a grid's own, or else chosen from the runs.
    basis
        "total" bounds the sum of a term's powers by `degree`, "tensor" each power, and "hyperbolic"
        their q-norm, which leaves out most interactions.
    method
        "least_squares" fits every term; "sparse" only those that the runs support, by orthogonal
        matching pursuit; and "quadrature" projects on a grid. The default is "quadrature" on a grid
        of independent inputs, "sparse" with no `degree`, and else "least_squares".
    q
        The exponent of the "hyperbolic" norm, above 0 and at most 1; 0.75 by default.
    transform
        "log" lets a PCE of `log|y|` stand for an output of one sign, and "none" forbids that. With
        no `degree`, it does by default where it predicts unseen runs clearly better, and 99% of the
        variance of `log|y|`. Indices, moments and predictions are those of y either way.
    outputs
        The outputs to fit; all by default. It is needed where they differ in shape.
    failed
        Whether to "refuse" failed runs, or "drop" them.

    Returns
    -------
    xarray.Dataset
        `coefficient` over (output, term) and a field's own dimensions, zero for a term left out;
        `multi_index` over (term, input); and `q2` over `output` and a field's own dimensions. That
        is the share of the variance predicted at runs that the fit has not seen: by leave-one-out
        cross-validation for least squares, and by k-fold cross-validation for a sparse fit of up to
        8,192 runs. It is NaN for a projection.

        Where `log_sign` is not 0, later steps use `log_sign` × exp(the PCE of `log_coefficient`),
        and `q2` is that surrogate's. The rest carries the uncertainty of the fit to the indices;
        keep it, and the attributes.

    Raises
    ------
    FailedRunsError
        On computing, if runs failed and `failed` is "refuse".

    References
    ----------
    - Xiu, D. and Karniadakis, G. E. (2002). The Wiener–Askey polynomial chaos for stochastic
      differential equations. SIAM Journal on Scientific Computing 24(2), 619–644.
    - Soize, C. and Ghanem, R. (2004). Physical systems with random uncertainties: chaos
      representations with arbitrary probability measure. SIAM Journal on Scientific Computing
      26(2), 395–410.
    - Blatman, G. and Sudret, B. (2011). Adaptive sparse polynomial chaos expansion based on least
      angle regression. Journal of Computational Physics 230(6), 2345–2367.
    - Pati, Y. C., Rezaiifar, R. and Krishnaprasad, P. S. (1993). Orthogonal matching pursuit:
      recursive function approximation with applications to wavelet decomposition. Proceedings of
      the 27th Asilomar Conference on Signals, Systems and Computers, 40–44.

    Examples
    --------
    The first two polynomials of a standard normal input are 1 and x:

    >>> import uqflow as uq
    >>> inputs = uq.Inputs({"x": uq.distribution("normal", mean=0, std=1)})
    >>> runs = uq.evaluate(uq.Model(lambda x: 5 + 2 * x), uq.sample(inputs, 16))
    >>> pce = uq.fit_chaos(runs, inputs, degree=1).compute()
    >>> pce["coefficient"].values.round(9), pce["q2"].values.round(9)
    (array([[5., 2.]]), array([1.]))
    """
    terms, norm = Terms.on(inputs), _norm(basis, q)
    opened, size = _open(runs, inputs, outputs, failed)
    if transform is not None:
        check_choice("transform", transform, get_args(Transform))
    if degree is not None:
        degree = check_integer("degree", degree, 1, MAX_DEGREE)
    elif "degree" in opened.design.settings:
        degree = int(opened.design.settings["degree"])
    if method is None:
        regression: Method = "sparse" if degree is None else "least_squares"
        method = "quadrature" if can_project(opened) and transform != "log" else regression
    if check_choice("method", method, get_args(Method)) == "quadrature":
        if transform == "log":
            raise UQFlowError('transform: "log" needs a regression; use method="least_squares"')
        chaos = project(runs, opened, terms, degree, norm)
        return chaos.assign_attrs(method=method, basis=basis, degree=degree)
    check_some_runs(size)
    truncations = _truncations(terms, degree, norm, method, size, opened.y.shape[1])
    stopping = LATE_STOPPING if degree else StoppingRule(MOST_TERMS + len(inputs.names), ENOUGH)
    grows = method == "sparse" and degree is None and norm == 1
    plan = Regression(
        terms.basis(truncations, grows=grows),
        Comparison.of(runs, opened, inputs),
        size,
        opened.columns,
        stopping=stopping if method == "sparse" else None,
        transform=transform,
        chosen_degree=degree is None,
    )
    chaos = plan.chaos(opened, terms, truncations, may_grow=grows)
    reached = degree or int(plan.basis.grades.max())
    return chaos.assign_attrs(method=method, basis=basis, degree=reached)


def _norm(basis: str, q: object) -> float | None:
    """The `q` of a truncation."""
    if check_choice("basis", basis, get_args(BasisName)) != "hyperbolic":
        if q is not None:
            raise UQFlowError(f'q: has no meaning for the {basis} basis; set basis="hyperbolic"')
        return 1.0 if basis == "total" else None
    if q is not None and (
        isinstance(q, bool) or not isinstance(q, numbers.Real) or not 0 < float(q) <= 1
    ):
        raise UQFlowError(f"q: must be above 0 and at most 1, such as {DEFAULT_Q}, not {q!r}")
    return DEFAULT_Q if q is None else float(q)


def _open(
    runs: xr.Dataset, inputs: Inputs, outputs: Sequence[str] | None, failed: Failed
) -> tuple[Runs, int]:
    """The runs with their points in the order of `inputs`, and how many of them a fit may use."""
    opened = open_for(ANALYSIS, runs, outputs, failed)
    known = inputs.describe()["labels"]
    if (opened.inputs["names"], opened.inputs["labels"]) != (
        inputs.names,
        known,
    ) or "input_x" not in runs:
        x = as_points(runs, inputs.names, argument="runs", categories=known)
        opened = replace(opened, x=x.rechunk({0: opened.y.chunks[0]}))
    return opened, opened.design.draws * -(-len(opened.y) // opened.design.block)


def _truncations(
    terms: Terms, degree: int | None, norm: float | None, method: str, runs: int, columns: int
) -> list[Truncation]:
    if degree is not None:
        truncations = [terms.up_to(degree, norm)]
    elif method == "sparse":
        truncations = terms.candidates(runs, columns, norm)
    else:
        truncations = [terms.dense(runs, columns, norm)]
    smaller = 'lower the degree, or use basis="hyperbolic"'
    count = truncations[0].count() or MAX_TERMS
    if method == "least_squares":
        check_size(truncations[0], MAX_DENSE_TERMS, smaller + ' or method="sparse"')
        check_enough_runs(runs, count)
    elif can_hold(runs, min(count, MAX_TERMS)):
        check_size(truncations[0], MAX_TERMS, smaller)
    else:
        check_size(truncations[0], MAX_DENSE_TERMS, f"with {runs:,} runs, {smaller}")
    return truncations


def _settings(result: Result) -> dict[str, object]:
    settings = {key: result.data.attrs.get(key) for key in ("method", "basis", "degree")}
    settings["terms"] = f"{result.data.sizes['term']:,}" if "term" in result.data.dims else None
    logs = np.atleast_1d(result.data.get("log_sign", 0)) != 0
    if logs.any():
        settings["transform"] = "log" if logs.all() else f"log at {logs.sum():,} of {logs.size:,}"
    if settings["method"] == "sparse":  # the basis lists every candidate, chosen or not
        coefficient = result.data["log_coefficient" if logs.all() else "coefficient"]
        chosen = (coefficient != 0).any(result.field_dims("q2")).values
        degrees = result.data["multi_index"].sum("input").values
        settings["degree"] = degrees[chosen].max(initial=0)
        settings["terms"] = f"{chosen.sum():,} of {settings['terms']}"
    return {key: value for key, value in settings.items() if value is not None}


def _for_json(chaos: xr.Dataset) -> xr.Dataset:
    """The rest of a chaos describes its error, which only the later steps have a use for."""
    wanted = ["q2", "q2_aggregated", "reason", "warning"]
    if "coefficient" in chaos and chaos["coefficient"].size <= MAX_JSON_COEFFICIENTS:
        wanted += ["coefficient", "multi_index"]
        if np.any(chaos.get("log_sign", 0)):
            wanted += ["log_sign", "log_coefficient"]
    return chaos[[name for name in wanted if name in chaos]]


ANALYSIS = Analysis(
    "chaos",
    "Polynomial chaos expansion (PCE)",
    fit_chaos,
    (Variable("q2", decimals=6),),
    designs=("sample", "grid"),
    settings=_settings,
    for_json=_for_json,
    summary="A polynomial surrogate of the model, fitted to the runs (Xiu and Karniadakis, 2002; "
    "Blatman and Sudret, 2011). Its cross-validation score q2 is the share of the variance "
    "that it predicts at runs left out of the fit.",
)
