"""`Inputs`: the distributions of all inputs, joined by a Gaussian copula."""

import math
import numbers
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from uqflow.core.inputs_record import Constant, InputsRecord
from uqflow.errors import UQFlowError, check_integer, warn
from uqflow.inputs import views
from uqflow.inputs.correlation import CorrelationKind, correlation_matrix
from uqflow.inputs.distortion import pearson_matrix
from uqflow.inputs.distributions import as_marginal
from uqflow.inputs.gaussian import gaussian_matrix
from uqflow.inputs.marginal import Marginal

MAX_INPUTS = 1000


class Inputs:
    """The joint distribution of a model's inputs: a marginal for each, and their correlation.

    The inputs are joined by the Gaussian copula that has exactly the stated correlation (the Nataf
    model), which has no tail dependence. There may be up to 1,000 uncertain inputs.

    Parameters
    ----------
    marginals
        By name: a SciPy distribution (frozen, or of the newer classes), a `uq.distribution`, or a
        number. A number is a constant: the model gets it, but it is not along the `input`
        dimension.
    pearson, spearman, gaussian
        The correlation of the values, of their ranks, or of their normal scores; give at most one.
        It is a dict of pairs, a matrix over the uncertain inputs in order, or a labelled matrix. A
        pair that is left out is uncorrelated.
    repair
        If no Gaussian copula has that correlation, whether to take a near one. A warning then says
        what changed.

    Attributes
    ----------
    names : list of str
        The uncertain inputs, in order.
    marginals : dict
        Their distributions, by name.
    constants : dict
        The constants, by name.

    Raises
    ------
    UQFlowError
        If no Gaussian copula has that correlation, and `repair` is false.

    References
    ----------
    - Liu, P.-L. and Der Kiureghian, A. (1986). Multivariate distribution models with prescribed
      marginals and covariances. Probabilistic Engineering Mechanics 1(2), 105–112.
    - Lebrun, R. and Dutfoy, A. (2009). An innovating analysis of the Nataf transformation from the
      copula viewpoint. Probabilistic Engineering Mechanics 24, 312–320.

    Examples
    --------
    For these lognormal inputs the normal scores have the correlation ln(1 + (e − 1) / 2):

    >>> import uqflow as uq
    >>> from scipy import stats
    >>> skewed = stats.lognorm(1)
    >>> inputs = uq.Inputs({"a": skewed, "b": skewed, "g": 9.81}, pearson={("a", "b"): 0.5})
    >>> inputs.names, inputs.constants
    (['a', 'b'], {'g': 9.81})
    >>> round(inputs.corr_z.sel(input="a", input2="b").item(), 4)
    0.6201
    """

    def __init__(
        self,
        marginals: Mapping[str, object],
        *,
        pearson: object = None,
        spearman: object = None,
        gaussian: object = None,
        repair: bool = False,
    ) -> None:
        self.marginals, self.constants = split_inputs(marginals)
        self.names = list(self.marginals)
        kinds: dict[CorrelationKind, object]
        kinds = {"pearson": pearson, "spearman": spearman, "gaussian": gaussian}
        given = {kind: value for kind, value in kinds.items() if value is not None}
        if len(given) > 1:
            raise UQFlowError(f"correlation: is given as {' and '.join(given)}; give one kind")
        if not isinstance(repair, bool):
            raise UQFlowError(f"repair: must be true or false, not {repair!r}")
        self._kind: CorrelationKind = next(iter(given), "gaussian")
        self._stated = correlation_matrix(
            f"correlation ({self._kind})", given.get(self._kind, {}), self.names, self.constants
        )
        self._gaussian, self.repair_note = gaussian_matrix(
            self.marginals, self._stated, self._kind, repair=repair
        )
        if self.repair_note:
            warn(self.repair_note)

    @property
    def dependent(self) -> bool:
        """Whether any two inputs are correlated.

        Returns
        -------
        bool
            False if `corr_z` is the identity.

        Examples
        --------
        >>> import uqflow as uq
        >>> normal = uq.distribution("normal", mean=0, std=1)
        >>> uq.Inputs({"a": normal, "b": normal}, pearson={("a", "b"): 0.6}).dependent
        True
        """
        return bool(np.count_nonzero(self._gaussian) > len(self.names))

    @property
    def corr_z(self) -> xr.DataArray:
        """The correlation matrix of the normal scores, which defines the Gaussian copula.

        Returns
        -------
        xarray.DataArray
            Over (input, input2).

        Examples
        --------
        A rank correlation ρ gives 2 sin(πρ / 6):

        >>> import uqflow as uq
        >>> unit = uq.distribution("uniform", low=0, high=1)
        >>> inputs = uq.Inputs({"a": unit, "b": unit}, spearman={("a", "b"): 0.5})
        >>> round(inputs.corr_z.sel(input="a", input2="b").item(), 4)
        0.5176
        """
        return self._labelled("corr_z", self._gaussian)

    @property
    def corr_x(self) -> xr.DataArray:
        """The Pearson correlation matrix of the inputs.

        Returns
        -------
        xarray.DataArray
            Over (input, input2); NaN where an input has no variance.

        Examples
        --------
        Uniform inputs whose normal scores have the correlation ρ have 6 arcsin(ρ / 2) / π:

        >>> import uqflow as uq
        >>> unit = uq.distribution("uniform", low=0, high=1)
        >>> inputs = uq.Inputs({"a": unit, "b": unit}, gaussian={("a", "b"): 0.5})
        >>> round(inputs.corr_x.sel(input="a", input2="b").item(), 4)
        0.4826
        """
        return self._labelled("corr_x", self._pearson)

    @property
    def cholesky(self) -> xr.DataArray:
        """The Cholesky factor of `corr_z`: the lower triangular H with H Hᵀ = `corr_z`.

        Returns
        -------
        xarray.DataArray
            Over (input, input2).

        Examples
        --------
        >>> import uqflow as uq
        >>> normal = uq.distribution("normal", mean=0, std=1)
        >>> inputs = uq.Inputs({"a": normal, "b": normal}, gaussian={("a", "b"): 0.6})
        >>> inputs.cholesky.values.round(9).tolist()
        [[1.0, 0.0], [0.6, 0.8]]
        """
        return self._labelled("cholesky", np.linalg.cholesky(self._gaussian))

    def independent(self) -> "Inputs":
        """The same distributions and constants, with no correlation.

        Returns
        -------
        Inputs
            New inputs; these stay as they are.

        Examples
        --------
        >>> import uqflow as uq
        >>> normal = uq.distribution("normal", mean=0, std=1)
        >>> inputs = uq.Inputs({"a": normal, "b": normal}, pearson={("a", "b"): 0.6})
        >>> inputs.independent().corr_x.sel(input="a", input2="b").item()
        0.0
        """
        return Inputs(self.marginals | self.constants)

    def describe(self) -> InputsRecord:
        """What identifies these inputs, as plain data that is the same in every process.

        Returns
        -------
        dict
            `names`, `constants`, `integers`, `labels`, `units` and `descriptions`; `laws`, each
            distribution as a text; and `correlation`, which is `corr_z` as lists, or None for
            independent inputs.

        Examples
        --------
        >>> import uqflow as uq
        >>> inputs = uq.Inputs({"a": uq.distribution("normal", mean=0, std=1), "g": 9.81})
        >>> inputs.describe()["names"]
        ['a']
        """
        laws = self.marginals.items()
        return {
            "names": list(self.names),
            "laws": {name: law.describe() for name, law in laws},
            "constants": dict(self.constants),
            "integers": [name for name, law in laws if law.integer],
            "labels": {name: list(law.labels) for name, law in laws if law.labels is not None},
            # The last digits of a converted matrix differ from one machine to the next.
            "correlation": self._gaussian.round(12).tolist() if self.dependent else None,
            "units": {name: law.units for name, law in laws if law.units},
            "descriptions": {name: law.description for name, law in laws if law.description},
        }

    def _with_marginals(self, marginals: Mapping[str, Marginal]) -> "Inputs":
        """The same stated correlation, between other distributions."""
        stated: dict[str, Any] = {self._kind: self._stated}
        return Inputs({**marginals, **self.constants}, repair=bool(self.repair_note), **stated)

    def _stated_pairs(self) -> list[tuple[str, str, float]]:
        """The correlations as they were given, without the zeros."""
        pairs = np.argwhere(np.triu(self._stated, 1))
        return [(self.names[i], self.names[j], float(self._stated[i, j])) for i, j in pairs]

    def __repr__(self) -> str:
        return views.as_text(self._view())

    def _repr_html_(self) -> str:
        return views.as_html(self._view())

    def _view(self) -> views.View:
        tables = [views.marginals_table(self.marginals, self.constants)]
        if self.dependent:
            stated = {self._kind: self._stated}
            tables.append(views.pairs_table(self.names, stated | {"gaussian": self._gaussian}))
        title = f"Inputs: {len(self.names)} uncertain, "
        title += "correlated" if self.dependent else "independent"
        title += f"; {len(self.constants)} constant" if self.constants else ""
        return views.View(title, tables, self.repair_note)

    @cached_property
    def _pearson(self) -> np.ndarray:
        if self._kind == "pearson" and not self.repair_note:
            return self._stated
        return pearson_matrix(self.marginals, self._gaussian)

    def _labelled(self, name: str, matrix: np.ndarray) -> xr.DataArray:
        names = np.array(self.names, dtype=object)
        return xr.DataArray(matrix.copy(), {"input": names, "input2": names}, name=name)


def check_inputs(inputs: object) -> Inputs:
    if not isinstance(inputs, Inputs):
        raise UQFlowError(f"inputs: must be a uq.Inputs, not a {type(inputs).__name__}; wrap it")
    return inputs


def warn_of_cautions(name: str, law: Marginal) -> None:
    for caution in law.cautions:
        warn(f"inputs.{name}: {caution}")


def split_inputs(given: object) -> tuple[dict[str, Marginal], dict[str, Constant]]:
    """The distributions and the constants, checked."""
    if not isinstance(given, Mapping):
        raise UQFlowError(
            f"inputs: give a dict from each name to its distribution, not a {type(given).__name__}"
        )
    constants: dict[str, Any] = {  # any real number, such as a Fraction, passes for a float
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in given.items()
        if isinstance(value, numbers.Real | np.bool_ | str)
    }
    if len(constants) == len(given):
        raise UQFlowError("inputs: none is uncertain; give at least one a distribution")
    check_integer(
        "inputs: the number of uncertain ones", len(given) - len(constants), 1, MAX_INPUTS
    )
    marginals = {}
    for name, value in given.items():
        # A comma joins the names in the label of a subset.
        if not isinstance(name, str) or not name.strip() or "," in name:
            raise UQFlowError(f"inputs: {name!r} is not a name; use a text without commas")
        if isinstance(constants.get(name), float) and not math.isfinite(value):
            raise UQFlowError(f"inputs.{name}: a constant must be finite, not {value}")
        if name not in constants:
            try:
                marginals[str(name)] = as_marginal(value)
            except UQFlowError as error:
                raise UQFlowError(f"inputs.{name}: {error}") from None
            if not isinstance(value, Marginal):  # else `distribution` has warned
                warn_of_cautions(name, marginals[name])
    return marginals, constants
