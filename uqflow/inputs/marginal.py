"""The distribution of one input, seen as a rising function of a standard normal score."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from uqflow.core.inputs_record import Constant
from uqflow.inputs.fit import Fit


class Marginal(ABC):
    """What `uq.distribution` returns. Its methods take and return arrays of any shape."""

    # SciPy's name and keywords, with `loc` and `scale`, where the law is exactly one of SciPy's.
    # Else "truncated", "choice", "empirical" or "custom".
    family: str
    parameters: dict[str, Any]  # floats, but for the list `p` of poisson_binom
    support: tuple[float, float]
    text: str  # the law as a person would write it
    key: str  # equal only for equal laws
    discrete = False
    integer = False  # whether the model gets an int
    labels: list[Constant] | None = (
        None  # a categorical input's values; x is the position among them
    )
    units = ""
    description = ""
    fit: Fit | None = None  # where it was fitted to data
    cautions: tuple[str, ...] = ()  # warnings for whoever has just stated it

    @abstractmethod
    def from_normal(self, z: ArrayLike) -> np.ndarray:
        """The values whose normal scores are `z`."""

    @abstractmethod
    def to_normal(self, x: ArrayLike) -> np.ndarray:
        """The normal scores of `x`; NaN for a value that the input cannot take."""

    @abstractmethod
    def pdf(self, x: ArrayLike) -> np.ndarray:
        """The density, or for a discrete distribution the probability of each value."""

    @property
    @abstractmethod
    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation; not finite where the distribution has none."""

    @property
    def mean(self) -> float:
        return self.moments[0]

    @property
    def std(self) -> float:
        return self.moments[1]

    @property
    def atoms(self) -> tuple[np.ndarray, np.ndarray] | None:
        """A discrete distribution's values, rising, and their probabilities."""
        return None

    @property
    def kinks(self) -> tuple[float, ...]:
        """The values inside the support at which the density is not smooth."""
        return ()

    def draw(self, z: np.ndarray) -> np.ndarray:
        """`from_normal` for a long vector: quicker, and right to 1e-10 in z."""
        return self.from_normal(z)

    def describe(self) -> str:
        """A text that is the same in every process, and that changes when the distribution does."""
        return self.text

    def __repr__(self) -> str:
        return self.text


def call_text(name: str, parameters: Mapping[str, object]) -> str:
    """Such as `normal(mean=30, std=8)`, in full precision, and alike for 30 and 30.0."""
    return f"{name}({', '.join(f'{key}={plain(value)}' for key, value in parameters.items())})"


def plain(value: object) -> str:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return f"{{{', '.join(f'{plain(key)}: {plain(each)}' for key, each in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(plain, value))}]"
    return repr(value).removesuffix(".0") if isinstance(value, float) else repr(value)
