"""What a dataset or a store knows of its inputs."""

from typing import TypedDict

Constant = bool | int | float | str


class InputsRecord(TypedDict):
    """Plain data, the same in every process. All but `correlation` go by an input's name."""

    names: list[str]  # of the uncertain inputs, in order
    laws: dict[str, str]  # each distribution, written as a call
    constants: dict[str, Constant]
    integers: list[str]
    labels: dict[str, list[Constant]]  # of a categorical input; its x is a position among them
    correlation: list[list[float]] | None  # of the normal scores
    units: dict[str, str]
    descriptions: dict[str, str]
