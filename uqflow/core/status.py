"""How a run can end. The numbers are part of the store's format."""

from enum import IntEnum

ONLY_WHERE_IT_WORKS = (
    "the results describe only the region where the model works; to describe the rest too, mend "
    "the model and repeat the failed runs"
)


class Status(IntEnum):
    PENDING = -1
    DONE = 0
    EXCEPTION = 1
    NOT_FINITE = 2
    EXIT_CODE = 3
    TIMEOUT = 4
    CRASH = 5
    NO_OUTPUT = 6
    REPORTED_ERROR = 7

    @property
    def cause(self) -> str:
        return _CAUSES[self]


_CAUSES = {
    Status.PENDING: "not run yet",
    Status.DONE: "done",
    Status.EXCEPTION: "exception",
    Status.NOT_FINITE: "NaN or infinite output",
    Status.EXIT_CODE: "non-zero exit code",
    Status.TIMEOUT: "timeout",
    Status.CRASH: "crash",
    Status.NO_OUTPUT: "missing output",
    Status.REPORTED_ERROR: "error reported by the solver",
}

# The solver came to its end, so reading its files by other rules may give another verdict.
UNREAD = (Status.NOT_FINITE, Status.NO_OUTPUT, Status.REPORTED_ERROR)

# The attributes of `run_status`, in the CF convention for flags.
STATUS_ATTRS = {
    "long_name": "how the run ended",
    "flag_values": [int(status) for status in Status],
    "flag_meanings": " ".join(status.name.lower() for status in Status),
}
