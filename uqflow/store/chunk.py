"""The runs of one chunk in memory, and how the journal's entries join them."""

from dataclasses import dataclass, field

import numpy as np

from uqflow.core.status import Status
from uqflow.store.journal import Entry


def by_chunk(ids: np.ndarray, rows: int) -> dict[int, np.ndarray]:
    """Run ids in order, by the index of their chunk."""
    ids = np.unique(ids)
    return {int(index): ids[ids // rows == index] for index in np.unique(ids // rows)}


@dataclass
class Chunk:
    rows: range
    status: np.ndarray
    versions: np.ndarray  # of the model that made each run; 0 if none did, or that is not known
    values: np.ndarray | None = None
    messages: dict[int, str] = field(default_factory=dict)

    def absorb(self, entry: Entry, unlabelled: int) -> np.ndarray:
        """Returns the places in this chunk that the entry speaks of."""
        places = entry.rows - self.rows.start
        new = (places >= 0) & (places < len(self.rows))
        inside = places[new]
        before, status = self.status[inside], entry.status[new]
        if entry.is_excuse:
            for row in entry.rows[new][before > Status.DONE].tolist():
                self.status[row - self.rows.start] = Status.PENDING
                self.versions[row - self.rows.start] = 0
                self.messages.pop(row, None)
            return inside
        # A run that is made again after an outage may be heard of before its excuse.
        new[new] = (before == Status.PENDING) | ((before > Status.DONE) & (status == Status.DONE))
        for row in entry.rows[new].tolist() if self.messages else ():
            self.messages.pop(row, None)
        self.status[places[new]] = entry.status[new]
        self.versions[places[new]] = unlabelled if entry.versions is None else entry.versions[new]
        if self.values is not None:
            self.values[places[new]] = entry.values[new]
        failed = entry.rows[new & (entry.status != Status.DONE)].tolist()
        self.messages |= {row: entry.messages.get(row, "") for row in failed}
        return inside
