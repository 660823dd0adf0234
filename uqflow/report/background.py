"""What a report must know of a campaign that its results do not hold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from uqflow.inputs.fit import Fit


@dataclass(frozen=True)
class Background:
    fits: Mapping[str, "Fit"] = field(default_factory=dict)  # of the inputs fitted to data
    is_correlated: bool = False
    is_table: bool = False  # the runs were made elsewhere, so there is no study to add to
    is_search: bool = False  # the only runs are those of a rare event
    can_grow: bool = True  # whether a larger design keeps the runs


PLAIN = Background()
