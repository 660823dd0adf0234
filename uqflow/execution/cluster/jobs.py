"""Workers in batch jobs: as many as the work left can use, replaced when they end."""

import asyncio
import itertools
import math
import os
import socket
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from uqflow.errors import UQFlowError, warn
from uqflow.execution.cluster import script
from uqflow.execution.cluster.backend import ClusterBackend, Demand, first_cause, own_scheduler
from uqflow.execution.cluster.batch import JobQueue, JobState, check_commands
from uqflow.execution.cluster.sitefile import Site
from uqflow.execution.cluster.slots import WorkerInfo

if TYPE_CHECKING:
    from distributed import Client, Security

WORTHWHILE_SECONDS = 5  # no worker is started for less work than this
IDLE_SECONDS = 10  # a job that is not needed is kept this long
START_SECONDS = 300  # a running job that has had no worker for this long is given up
MAX_SETBACKS = 3  # this many setbacks in a row, with no worker left, end the wait
# SLURM accepts such jobs, and then never starts them.
_NEVER_STARTS = (
    "PartitionTimeLimit",
    "PartitionNodeLimit",
    "PartitionConfig",
    "BadConstraints",
    "InvalidAccount",
    "InvalidQOS",
    "PerJob",
)
_JUST_SUBMITTED = JobState(waiting=True, reason="")


@dataclass(eq=False)
class Job:
    name: str
    id: str
    submitted: float = field(default_factory=time.monotonic)
    state: JobState = _JUST_SUBMITTED
    workers: Sequence[WorkerInfo] = ()
    last_workers: Sequence[WorkerInfo] = ()  # kept when the workers have gone
    accounted_for: float = field(default_factory=time.monotonic)  # seen queued, or with workers

    @property
    def number(self) -> str:
        return self.id.partition(".")[0]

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
        self._names = (f"job{number}" for number in itertools.count(1))
        self._setbacks = 0
        self._too_short = 0  # jobs whose whole life was too short for one run
        self._last_done = 0.0
        self._last_setback = 0.0
        self._last_listing = 0.0

    def submit(self) -> Job:
        name = next(self._names)
        text = script.job_script(
            self._site, self.cores, self.client.scheduler.address, name, self._keys
        )
        self._jobs.append(job := Job(name, self._queue.submit(text)))
        return job

    def capacity(self) -> int:
        return self._site.max_jobs * script.workers_per_job(self._site, self.cores)

    def note(self) -> str:
        jobs = [job for job in self._jobs if not job.last_workers]
        waiting = [job for job in jobs if job.state.waiting]
        if not waiting:
            return f"{_jobs(len(jobs), 'is', 'are')} starting" if jobs else ""
        reasons = sorted({job.state.reason for job in waiting} - {"", "None"})
        why = f" ({', '.join(reasons)})" if reasons else ""
        return f"{_jobs(len(waiting), 'waits', 'wait')} in the queue{why}"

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
            if job.workers:
                job.last_workers, job.accounted_for = job.workers, time.monotonic()

    async def _find_lost(self) -> None:
        """Ask the batch system about jobs that have no worker; less often, the longer they wait."""
        now = time.monotonic()
        absent = [job for job in self._jobs if not job.workers and now > job.submitted + 2]
        ages = [now - (job.accounted_for if job.last_workers else job.submitted) for job in absent]
        if not absent or now < self._last_listing + min(max(2, min(ages) / 10), 30):
            return
        self._last_listing = now
        listing = await asyncio.to_thread(self._queue.list_jobs)
        for job in absent:
            if listing is not None and job.number not in listing:
                await self._lose(job, "ended")
                continue
            if listing is not None:
                job.state = listing[job.number]
            if job.state.waiting and not job.last_workers:
                job.accounted_for = now
                if any(reason in job.state.reason for reason in _NEVER_STARTS):
                    raise UQFlowError(
                        f"job {job.id} can never start ({job.state.reason}). "
                        "Check queue, account, cores, memory and walltime in the site file"
                    )
            elif job.state.waiting and listing is not None:
                await self._lose(job, "was requeued")
            elif now > job.accounted_for + START_SECONDS:
                await self._lose(job, f"had no worker for {START_SECONDS} s")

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
        self._last_setback = time.monotonic()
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
        idle_before = time.monotonic() - IDLE_SECONDS
        idle = [job for job in useful if not demand.graph and job.idle_since < idle_before]
        for job in (queued + idle)[: max(0, len(useful) - wanted)]:
            if job.idle:
                await self._cancel(job)

    async def _grow(self, wanted: int, demand: Demand) -> None:
        backoff = min(2**self._setbacks, 300) - 1
        if self._setbacks and time.monotonic() < self._last_setback + backoff:
            return
        useful = sum(not job.is_expiring(demand.next_seconds) for job in self._jobs)
        for _ in range(min(wanted - useful, self._site.max_jobs - len(self._jobs), 10)):
            try:
                await asyncio.to_thread(self.submit)
            except UQFlowError as error:
                # Sites limit the jobs of a user, so those that are queued are worth waiting for.
                if self._jobs:
                    self._setbacks = min(self._setbacks + 1, MAX_SETBACKS - 1)
                    self._last_setback = time.monotonic() + 30
                    warn(f"going on with fewer workers; {error}")
                else:
                    self._setback(error)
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
        folder = script.log_directory(self._site)
        for log in sorted([*folder.glob(f"*-{job.number}.err"), *folder.glob(f"{job.number}.*ER")]):
            with suppress(OSError):
                if lines := log.read_text(errors="replace").strip().splitlines():
                    return "\n    ".join([f"Its log, {log}, ends:", *lines[-8:]])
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


@contextmanager
def start(site: Site, cores: int) -> Iterator[ClusterBackend]:
    """Start a cluster at a site: the keys, the scheduler and the first job."""
    if cores > site.cores:
        raise UQFlowError(
            f"a run needs {cores} cores, but a job has {site.cores}; raise cores in the site file"
        )
    check_commands(site.scheduler)
    shared = Path(os.path.expandvars(site.shared_temp_directory)).expanduser().absolute()
    try:
        script.log_directory(site).mkdir(parents=True, exist_ok=True)
        shared.mkdir(parents=True, exist_ok=True)
        private = Path(tempfile.mkdtemp(prefix="keys-", dir=shared))  # for its owner alone
    except OSError as error:
        raise UQFlowError(
            f"cannot make the folder {error.filename}: {error.strerror}. "
            "Set log_directory and shared_temp_directory in the site file"
        ) from None

    with ExitStack() as stack:
        queue = stack.enter_context(closing(JobQueue(site.scheduler, private)))
        security = _write_keys(private) if site.tls else None
        host = None if site.interface else site.host or socket.gethostname()
        try:
            client = stack.enter_context(
                own_scheduler(security, host=host, interface=site.interface, port=site.port)
            )
        except RuntimeError as error:
            raise UQFlowError(
                f"cannot listen for workers on {site.interface or host}: "
                f"{first_cause(error)}. Check interface, host and port in the site file"
            ) from None
        stack.callback(queue.close)  # the jobs go before the scheduler does
        backend = JobWorkers(client, cores, site, queue, private if site.tls else None)
        backend.submit()  # a wrong queue is refused now
        yield backend


def _write_keys(folder: Path) -> "Security":
    from distributed import Security

    security = Security.temporary()
    for name, text in {
        "cert.pem": security.tls_ca_file,
        "key.pem": security.tls_worker_key,
    }.items():
        (folder / name).touch(mode=0o600)
        (folder / name).write_text(text)
    return security
