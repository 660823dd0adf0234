"""Workers in batch jobs: as many as the work left can use, replaced when they end."""

import asyncio
import math
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from uqflow.core import clock
from uqflow.errors import UQFlowError, warn
from uqflow.execution.cluster import script
from uqflow.execution.cluster.backend import ClusterBackend, Demand
from uqflow.execution.cluster.batch import CHECK_THE_SITE, Busy, JobQueue
from uqflow.execution.cluster.sitefile import Site
from uqflow.execution.cluster.slots import WorkerInfo
from uqflow.execution.cluster.submissions import Request, Submitter
from uqflow.execution.cluster.systems import JobId, JobState
from uqflow.execution.progress import log

if TYPE_CHECKING:
    from distributed import Client

WORTHWHILE_SECONDS = 5  # no worker is started for less work than this
IDLE_SECONDS = 10  # a job that is not needed is kept this long
START_SECONDS = 300  # a running job that has had no worker for this long is given up
HELD_SECONDS = 10  # a job that is held for this long is replaced
LISTING_SECONDS = 60  # between two looks at the queue, while every job has workers
MAX_SETBACKS = 3  # this many setbacks in a row, with no worker left, end the wait
# SLURM accepts such jobs, and then never starts them.
_NEVER_STARTS = (
    "PartitionTimeLimit",
    "PartitionConfig",
    "BadConstraints",
    "InvalidAccount",
    "InvalidQOS",
    "PerJob",
)
_JUST_SUBMITTED = JobState("waiting")


@dataclass(eq=False)
class Job:
    name: str
    id: JobId
    submitted: float = field(default_factory=clock.now)
    state: JobState = _JUST_SUBMITTED
    workers: Sequence[WorkerInfo] = ()
    last_workers: Sequence[WorkerInfo] = ()  # kept when the workers have gone
    accounted_for: float = field(default_factory=clock.now)  # seen queued, or with workers

    @property
    def is_queued(self) -> bool:
        return not self.workers and self.state.phase in ("waiting", "held")

    @property
    def why_queued(self) -> str:
        return self.state.reason or ("on hold" if self.state.phase == "held" else "")

    @property
    def idle(self) -> bool:
        return not any(worker.busy for worker in self.workers)

    @property
    def idle_since(self) -> float:
        return max((w.idle_since for w in self.workers if self.idle), default=math.inf)

    def is_expiring(self, seconds: float | None) -> bool:
        """Whether it is too near its wall time for another run."""
        return bool(self.workers) and not any(w.has_time_for(seconds) for w in self.workers)


class JobWorkers(ClusterBackend):
    sized = True

    def __init__(
        self, client: "Client", cores: int, site: Site, queue: JobQueue, keys: Path | None
    ) -> None:
        super().__init__(client, cores)
        self._site, self._queue, self._keys = site, queue, keys
        self._jobs: list[Job] = []
        self._submitter = Submitter(queue, self._request)
        self._unlisted = ""  # why the last look at the queue failed
        self._holds = 0  # jobs in a row that were replaced for being held
        self._setbacks = 0
        self._too_short = 0  # jobs whose whole life was too short for one run
        self._last_done = 0.0
        self._last_setback = 0.0
        self._last_listing = clock.now()

    def submit_first(self) -> None:
        """A wrong queue is refused now, and a busy batch system is waited for."""
        while not (self._submitter.is_due and self._submit()):
            time.sleep(0.1)

    def _submit(self) -> bool:
        if submitted := self._submitter.submit(is_only=not self._jobs):
            self._jobs.append(Job(*submitted))
        return bool(submitted)

    def _request(self, workers: str) -> Request:
        site, address = self._site, self.client.scheduler.address
        name = script.new_job_name(site)
        text = script.job_script(site, self.cores, address, workers, self._keys, name)
        return Request(workers, name, text)

    def capacity(self) -> int:
        return self._site.max_jobs * script.workers_per_job(self._site, self.cores)

    def note(self) -> str:
        if self._unlisted:
            return f"the state of the jobs is not known: {self._unlisted}"
        if self._submitter.is_failing and not self._jobs:
            return "the batch system takes no job"
        if suspended := self._suspended():
            return f"{_jobs(suspended, 'is', 'are')} suspended"
        jobs = [job for job in self._jobs if not job.last_workers]
        waiting = [job for job in jobs if job.is_queued]
        if not waiting:
            return f"{_jobs(len(jobs), 'is', 'are')} starting" if jobs else ""
        reasons = sorted({job.why_queued for job in waiting} - {"", "None"})
        why = f" ({', '.join(reasons)})" if reasons else ""
        return f"{_jobs(len(waiting), 'waits', 'wait')} in the queue{why}"

    def _suspended(self) -> int:
        return sum(job.state.phase == "suspended" for job in self._jobs)

    async def scale(self, workers: Sequence[WorkerInfo], demand: Demand) -> None:
        self._match(workers)
        if (demand.next_seconds or 0) > script.usable_seconds(self._site):
            raise self._too_long(f"a run takes about {demand.next_seconds:,.0f} s")
        await self._find_lost()
        wanted = jobs_for(demand, self._site, self.cores)
        await self._shrink(wanted, demand)
        await self._grow(wanted, demand)

    def _match(self, workers: Sequence[WorkerInfo]) -> None:
        by_job = defaultdict(list)
        for worker in workers:
            by_job[worker.name.rpartition(".")[0]].append(worker)
            self._last_done = max(self._last_done, worker.last_done)
        if self._last_done > self._last_setback:
            self._setbacks = 0
        for job in self._jobs:
            job.workers = by_job[job.name]
            if job.workers and not job.last_workers:
                job.state, self._holds = JobState("running"), 0
            if job.workers:
                job.last_workers, job.accounted_for = job.workers, clock.now()

    async def _find_lost(self) -> None:
        """Ask the batch system about jobs that have no worker; less often, the longer they wait."""
        now = clock.now()
        absent = [job for job in self._jobs if not job.workers and now > job.submitted + 2]
        ages = [now - (job.accounted_for if job.last_workers else job.submitted) for job in absent]
        pause = min(max(2, min(ages) / 10), 30) if absent else LISTING_SECONDS
        if self._unlisted or self._submitter.is_in_doubt or self._suspended():
            pause = min(pause, 15)
        if now < self._last_listing + pause:
            return
        self._last_listing = now
        try:
            await self._adopt_late_jobs()
            states = await asyncio.to_thread(self._queue.states)
        except Busy as error:
            self._unlisted = str(error)
            return
        self._unlisted = ""
        for job in self._jobs:
            job.state = states.get(job.id, JobState("ended") if job in absent else job.state)
        for job in (job for job in absent if job in self._jobs):
            await self._look_into(job)
        await self._refuse_the_hopeless()

    async def _adopt_late_jobs(self) -> None:
        while late := await asyncio.to_thread(next, self._submitter.late_jobs(), None):
            self._jobs.append(Job(*late))
            if len(self._jobs) > self._site.max_jobs:
                await self._cancel(next(job for job in reversed(self._jobs) if not job.workers))

    async def _look_into(self, job: Job) -> None:
        """Of a job that has no worker."""
        now, phase = clock.now(), job.state.phase
        if phase in ("ended", "leaving"):
            await self._lose(job, "ended")
        elif phase == "suspended" and (job.last_workers or now > job.accounted_for + START_SECONDS):
            await self._replace(job, "is suspended")
        elif job.is_queued and job.last_workers:
            await self._lose(job, "was requeued")
        elif phase == "held" and not script.asks_for_hold(self._site):
            # Some sites hold every job for a while, so each is given longer than the last.
            if now > job.accounted_for + HELD_SECONDS * 4**self._holds:
                self._holds += 1
                await self._replace(job, f"is held ({job.why_queued})")
        elif job.is_queued:
            job.accounted_for = now
        elif now > job.accounted_for + START_SECONDS:
            await self._lose(job, f"had no worker for {START_SECONDS} s")

    async def _refuse_the_hopeless(self) -> None:
        """Only when no job runs and none ever will: a limit may have changed under the others."""
        for job in self._jobs:
            reason = job.state.reason if job.is_queued else ""
            if reason == "PartitionNodeLimit":  # which SLURM also says while nodes are down
                if await asyncio.to_thread(self._queue.fits_its_partition, job.id):
                    return
            elif not any(each in reason for each in _NEVER_STARTS):
                return
        for job in self._jobs[:1]:
            remedy = CHECK_THE_SITE
            if "TimeLimit" in job.state.reason or "WallDuration" in job.state.reason:
                remedy = "Lower walltime in the site file, or choose another queue"
            raise UQFlowError(f"job {job.id} can never start ({job.state.reason}). {remedy}")

    async def _replace(self, job: Job, fate: str) -> None:
        """For what the batch system does to a job, which says nothing about the next one."""
        log(f"job {job.id} {fate}, so another takes its place")
        await self._cancel(job)

    async def _lose(self, job: Job, fate: str) -> None:
        await self._cancel(job)
        if any(worker.outlasted_by_one_run for worker in job.last_workers):
            self._too_short += 1
            if self._too_short >= MAX_SETBACKS or not self._last_done:
                raise self._too_long(f"a run was still under way when job {job.id} ended")
        elif not any(worker.last_done for worker in job.last_workers):
            if not job.last_workers:
                fate += " before a worker reached the driver"
            self._setback(
                UQFlowError(f"worker jobs keep failing: job {job.id} {fate}. {self._log_of(job)}")
            )

    def _setback(self, error: UQFlowError) -> None:
        self._setbacks += 1
        self._last_setback = clock.now()
        if self._setbacks >= MAX_SETBACKS and not any(job.workers for job in self._jobs):
            raise error
        if self._setbacks == MAX_SETBACKS:
            warn(f"going on with fewer workers; {error}")

    async def _shrink(self, wanted: int, demand: Demand) -> None:
        for job in [job for job in self._jobs if job.idle and job.is_expiring(demand.next_seconds)]:
            await self._cancel(job)
            if all(w.deadline - w.admitted < (demand.next_seconds or 0) for w in job.workers):
                self._setback(self._too_long("workers start with too little time left for a run"))
        useful = [job for job in self._jobs if not job.is_expiring(demand.next_seconds)]
        queued = [job for job in reversed(useful) if not job.workers]
        idle_before = clock.now() - IDLE_SECONDS
        idle = [job for job in useful if not demand.graph and job.idle_since < idle_before]
        for job in (queued + idle)[: max(0, len(useful) - wanted)]:
            if job.idle:
                await self._cancel(job)

    async def _grow(self, wanted: int, demand: Demand) -> None:
        backoff = min(2**self._setbacks, 300) - 1
        if self._setbacks and clock.now() < self._last_setback + backoff:
            return
        useful = sum(not job.is_expiring(demand.next_seconds) for job in self._jobs)
        missing = min(wanted - useful, self._site.max_jobs - len(self._jobs), 10)
        if missing <= 0:
            self._submitter.forget_failures()
        for _ in range(missing):
            if not (self._submitter.is_due and await asyncio.to_thread(self._submit)):
                return

    async def _cancel(self, job: Job) -> None:
        self._jobs.remove(job)
        for worker in job.workers:
            worker.retired = True
        if job.workers and any(other.workers for other in self._jobs):
            with suppress(OSError):  # Dask computes again what it could not hand over
                async with asyncio.timeout(10):
                    addresses = [worker.address for worker in job.workers]
                    await self.client.retire_workers(addresses)
        await asyncio.to_thread(self._queue.cancel, job.id)

    def _too_long(self, finding: str) -> UQFlowError:
        return UQFlowError(
            f"{finding}, and a job has {script.usable_seconds(self._site):,} s for its start and "
            "its runs. Raise walltime in the site file, or give the model a timeout"
        )

    def _log_of(self, job: Job) -> str:
        folder, number = script.log_directory(self._site), job.id.number
        for file in sorted([*folder.glob(f"*-{number}.err"), *folder.glob(f"{number}.*ER")]):
            with suppress(OSError):
                if lines := file.read_text(errors="replace").strip().splitlines():
                    return "\n    ".join([f"Its log, {file}, ends:", *lines[-8:]])
        return (
            f"It left no log in {folder}. Compute nodes must be able to write there, to read "
            f"{self._site.shared_temp_directory}, and to reach {self.client.scheduler.address}"
        )


def jobs_for(demand: Demand, site: Site, cores: int) -> int:
    """How many jobs the work left can use. One always stays, for the analyses."""
    workers = demand.tasks
    if demand.seconds is not None:
        workers = math.ceil(min(workers, demand.seconds / WORTHWHILE_SECONDS))
    return min(max(1, math.ceil(workers / script.workers_per_job(site, cores))), site.max_jobs)


def _jobs(count: int, singular: str, plural: str) -> str:
    return f"1 job {singular}" if count == 1 else f"{count} jobs {plural}"
