"""What a Taylor analysis needs to run, and the derivatives that the user supplies instead."""

import copy
import math
from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.core.columns import Columns
from uqflow.core.inputs_record import Constant
from uqflow.designs.kernels.stencil import Stencil
from uqflow.errors import UQFlowError, check_choice, check_integer, check_positive
from uqflow.inputs.joint import Inputs, check_inputs
from uqflow.inputs.marginal import Marginal
from uqflow.models.function.labels import indexes_of

# In standard deviations. It is not round, so that only a rounded output looks rounded.
DEFAULT_STEP = 2**-8.5
MAX_INPUTS_FOR_ALL_PAIRS = 8
MAX_RUNS = 20_000

Step = float | Mapping[str, float] | None
Derivative = ArrayLike | Mapping[str, object] | Callable[..., Any] | None


@dataclass(frozen=True)
class Plan:
    names: list[str]
    constants: dict[str, Constant]
    std: np.ndarray
    covariance: np.ndarray
    stencil: Stencil
    order: int
    own_step: bool
    gradient: Derivative  # what the user supplied, or None
    hessian: Derivative


def make_plan(
    inputs: Inputs, order: int, step: Step, gradient: Derivative, hessian: Derivative
) -> Plan:
    inputs = check_inputs(inputs)
    order, size = check_integer("order", order, 1, 2), len(inputs.names)
    if order == 1 and hessian is not None and hessian is not False:
        raise UQFlowError("hessian: has no use at order 1; set order to 2, or leave it out")
    for name, law in inputs.marginals.items():
        _check_law(name, law)
    mean, std = np.array([law.moments for law in inputs.marginals.values()]).T
    covariance = inputs.corr_x.values * np.outer(std, std)
    every_pair = size <= MAX_INPUTS_FOR_ALL_PAIRS if hessian is None else hessian is True
    hessian = None if isinstance(hessian, bool) else hessian
    bends = order == 2 and hessian is None
    steps = _steps(inputs, step)
    pairs = np.argwhere(np.triu(((covariance != 0) | every_pair) & bends, 1))
    stencil = Stencil(mean, steps if bends or gradient is None else steps[:0], pairs)
    if len(stencil) > MAX_RUNS:
        raise UQFlowError(
            f"taylor: needs {len(stencil):,} runs, above the limit of {MAX_RUNS:,}; set order to "
            "1, or sample the inputs instead"
        )
    own_step = step is not None
    gradient, hessian = (
        each if callable(each) else copy.deepcopy(each) for each in (gradient, hessian)
    )
    return Plan(
        inputs.names, inputs.constants, std, covariance, stencil, order, own_step, gradient, hessian
    )


def _check_law(name: str, law: Marginal) -> None:
    if law.discrete and (law.family != "empirical" or not law.std):
        raise UQFlowError(
            f"taylor: {name} takes separate values, so the model has no derivative in it; "
            "make it a constant or continuous, or sample the inputs instead"
        )
    if not math.isfinite(law.std):
        raise UQFlowError(f"taylor: {name} has no finite variance; truncate it")


def _steps(inputs: Inputs, step: Step) -> np.ndarray:
    if not isinstance(step, Mapping):
        step = {} if step is None else dict.fromkeys(inputs.names, check_positive("step", step))
    for name, share in step.items():
        check_positive(f"step.{check_choice('step', name, inputs.names)}", share)
    steps = []
    for name, law in inputs.marginals.items():
        room = min(law.mean - law.support[0], law.support[1] - law.mean)
        wanted = min(step.get(name, DEFAULT_STEP) * law.std, 0.9 * room)
        # The step as floats really take it.
        steps.append((abs(law.mean) + wanted) - abs(law.mean))
        if not 0 < steps[-1] < math.inf:
            raise UQFlowError(
                f"step: {wanted:g} is no step that a float can take from {name} = {law.mean:g}; "
                "change it, or make the input a constant"
            )
    return np.array(steps)


def supplied_derivatives(plan: Plan, columns: Columns) -> dict[str, np.ndarray]:
    """What the user supplied, as (column, input) and (column, input, input)."""
    at_mean = dict(zip(plan.names, plan.stencil.centre.tolist(), strict=True)) | plan.constants
    found = {}
    for rank, (key, given) in enumerate(
        (("gradient", plan.gradient), ("hessian", plan.hessian)), 1
    ):
        if given is None:
            continue
        if callable(given):
            try:
                given = given(**at_mean)
            except Exception as error:
                raise UQFlowError(
                    f"{key}: raised {error!r} at the mean; it gets the model's own keywords"
                ) from error
        found[key] = _flatten(key, given, rank, plan.names, columns)
    return found


def _flatten(key: str, given: Any, rank: int, names: Sequence[str], columns: Columns) -> np.ndarray:
    outputs, square = columns.outputs, (len(names),) * rank
    shape = (*square, *columns.dims.values())
    by_output = isinstance(given, Mapping) and set(outputs) <= set(given) != set(names)
    in_order = partial(_in_order, key, names, columns)
    try:
        if by_output:
            array = np.array([in_order(given[output]) for output in outputs], float)
        else:
            array = np.array(in_order(given), float)
    except (TypeError, ValueError):
        raise UQFlowError(f"{key}: must be a function, or numbers of shape {shape}") from None
    if len(outputs) == 1 and (array.shape == shape or array.size == 1 == math.prod(shape)):
        array = array.reshape(1, *shape)
    if array.shape != (len(outputs), *shape):
        raise UQFlowError(
            f"{key}: has shape {array.shape}; give {shape} for each output ({', '.join(outputs)}), "
            f"with the inputs in the order {', '.join(names)}"
        )
    if not np.isfinite(array).all():
        raise UQFlowError(f"{key}: holds a NaN or an infinity; Taylor moments need a smooth model")
    return np.moveaxis(array.reshape(len(outputs), *square, -1), -1, 1).reshape(-1, *square)


def _in_order(key: str, names: Sequence[str], columns: Columns, given: Any) -> object:
    """What is labelled by input name, at any depth, as lists and arrays in the inputs' order."""
    if isinstance(given, Mapping):
        _check_names(key, names, given)
        given = [given[name] for name in names]
    if isinstance(given, list | tuple):
        return [_in_order(key, names, columns, each) for each in given]
    if not (indexes := indexes_of(given)):
        return given
    cells = [columns.coords[dim].values.tolist() for dim in columns.dims if dim in columns.coords]
    orders, by_input = [list(columns.outputs), list(names), *cells], 1
    array, roles = np.asarray(given), []
    for axis, index in enumerate(indexes):
        labels = [] if index is None else index.tolist()
        fits = [role for role, order in enumerate(orders) if set(order) <= set(labels)]
        if not fits and not set(names).isdisjoint(labels):
            _check_names(key, names, labels)
        if fits:
            role = by_input if by_input in fits else fits[0]
            array = np.take(array, [labels.index(each) for each in orders[role]], axis)
            roles.append(role)
    is_known = len(roles) == array.ndim
    return array.transpose(np.argsort(roles, kind="stable")) if is_known else array


def _check_names(key: str, names: Sequence[str], labels: Container[object]) -> None:
    if missing := [name for name in names if name not in labels]:
        raise UQFlowError(f"{key}: lacks {', '.join(missing)}; give a value for each input")
