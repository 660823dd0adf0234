"""Gets jobs into a batch system that may be too busy to answer, and gets none in twice."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

from uqflow.core import clock
from uqflow.core.text import duration
from uqflow.errors import UQFlowError
from uqflow.execution.cluster.batch import Busy, JobQueue
from uqflow.execution.cluster.systems import JobId
from uqflow.execution.progress import log

PATIENCE_SECONDS = 600  # for one submission, when the study has no job at all
FIRST_PAUSE, LONGEST_PAUSE = 2.0, 60.0
LATE_SECONDS = 300  # a job may appear this long after its submission got no answer


class Request(NamedTuple):
    workers: str  # the start of its workers' names
    name: str  # of the job, which no other has
    script: str


class Submitter:
    def __init__(self, queue: JobQueue, request: Callable[[str], Request]) -> None:
        self._queue = queue
        self._requests = (request(f"job{number}") for number in itertools.count(1))
        self._unanswered: dict[Request, float] = {}  # with the time until which it is looked for
        self._latest_is_unsought = False
        self._has_worked = False
        self._failing_since: float | None = None
        self._pause = self._due = 0.0

    @property
    def is_failing(self) -> bool:
        return self._failing_since is not None

    @property
    def is_due(self) -> bool:
        return clock.now() >= self._due

    @property
    def is_in_doubt(self) -> bool:
        return bool(self._unanswered)

    def submit(self, is_only: bool) -> tuple[str, JobId] | None:
        """One try at a job and its workers' name. It gives up only on a study's only job."""
        try:
            job = self._late_job() or self._submit_new()
        except UQFlowError as error:
            # Once a request has passed, a refusal is of the moment, as at a limit on a user's jobs.
            if not (isinstance(error, Busy) or self._has_worked):
                raise
            self._put_off(error, is_only)
            return None
        self._has_worked = True
        self.forget_failures()
        return job

    def forget_failures(self) -> None:
        self._failing_since, self._pause = None, 0.0

    def late_jobs(self) -> Iterator[tuple[str, JobId]]:
        """Those that exist although their submission got no answer. Raises `Busy`."""
        for request, until in [*self._unanswered.items()][::-1]:
            job = self._queue.find(request.name)
            self._latest_is_unsought = False
            if job or clock.now() > until:
                del self._unanswered[request]
            if job:
                log(f"job {job} was submitted after all")
                yield request.workers, job

    def _late_job(self) -> tuple[str, JobId] | None:
        """Only the latest must be looked for: a busy system may never answer for all in a row."""
        try:
            return next(self.late_jobs(), None)
        except Busy:
            if self._latest_is_unsought:
                raise
            return None

    def _submit_new(self) -> tuple[str, JobId]:
        request = next(self._requests)
        try:
            return request.workers, self._queue.submit(request.script, request.name)
        except Busy:
            self._unanswered[request] = clock.now() + LATE_SECONDS
            self._latest_is_unsought = True
            raise

    def _put_off(self, error: UQFlowError, is_only: bool) -> None:
        now, is_news = clock.now(), self._pause < LONGEST_PAUSE
        if self._failing_since is None or not is_only:
            self._failing_since = now
        if now >= self._failing_since + PATIENCE_SECONDS:
            raise UQFlowError(
                f"no worker job could be submitted for {duration(PATIENCE_SECONDS)}: {error}. "
                "Finished runs are stored; repeat the command when the batch system is back"
            )
        self._pause = min(max(FIRST_PAUSE, 2 * self._pause), LONGEST_PAUSE)
        self._due = now + self._pause
        if is_news or is_only:
            meanwhile = "" if is_only else ", and going on with fewer workers"
            log(f"{error}; trying again in {duration(self._pause)}{meanwhile}")
