"""The commands of SLURM, PBS and LSF for jobs that never start: `stand_in.py FILE COMMAND ...`.

FILE holds the jobs and the faults to come, in JSON. A fault is `lost` (no answer, and no job),
`taken` (no answer, but a job), `late` (no answer, and a job that is not listed yet) or `limit`.
"""

import fcntl
import json
import os
import re
import sys
from pathlib import Path

NO_ANSWER = {
    "s": "error: Batch job submission failed: Socket timed out on send/recv operation",
    "q": "cannot connect to server pbs (errno=15010)",
    "b": "LSF is down. Please wait...",
}
SUBMITTED = {"sbatch": "Submitted batch job {id}", "qsub": "{id}.pbs", "bsub": "Job <{id}> is in"}
WAITING = {"sbatch": "PD Priority", "qsub": "Q", "bsub": "PEND"}
ROWS = {
    "squeue": "{id} {state}",
    "qstat": "{id}.pbs me workq uqflow-* -- 1 2 2gb 00:20 {state} --",
    "qselect": "{id}.pbs",
    "bjobs": "{id} me {state} normal login - {name} Jan 1 12:00",
}


def option(words, *names):
    found = re.search(rf"(?:^| )(?:{'|'.join(names)})[ =](\S+)", " ".join(words))
    return found and found[1]


def submit(site, command, words, fault):
    script = (Path(words[0]).read_text() if words else sys.stdin.read()).split()
    cluster = option(script, "--clusters", "-M") if command == "sbatch" else None
    job = {
        "id": 1 + sum(each["cluster"] == cluster for each in site["jobs"]),
        "name": option(script, "-N" if command == "qsub" else "-J"),
        "cluster": cluster,
        "state": WAITING[command],
        "late": fault == "late",
    }
    site["jobs"].append(job)
    return SUBMITTED[command].format(**job) + (f" on cluster {cluster}" if cluster else "")


def answer(site, command, words):
    fault = (site["faults"].get(command) or [None]).pop(0)
    if fault == "limit":
        sys.exit(f"{command}: Job violates accounting/QOS policy (job submit limit)")
    text = ""
    if command in SUBMITTED:
        text = submit(site, command, words, fault) if fault != "lost" else ""
    elif not fault:
        cluster, name = option(words, "--clusters", "-M"), option(words, "--name", "-N", "-J")
        jobs = [job for job in site["jobs"] if job["cluster"] == cluster and job["state"]]
        jobs = [job for job in jobs if name in (None, job["name"]) and not job["late"]]
        if command in ROWS:
            rows = [
                ROWS[command].format(**job) for job in jobs if "SQUEUE_STATES" not in os.environ
            ]
            text = "\n".join([f"CLUSTER: {cluster}"] * bool(cluster) + rows)
        for job in () if command in ROWS else jobs:
            if name or str(job["id"]) in (word.partition(".")[0] for word in words):
                job["state"] = None
    if fault:
        sys.exit(f"{command}: {NO_ANSWER[command[0]]}")
    return text


if __name__ == "__main__":
    file = Path(sys.argv[1])
    with file.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        site = json.loads(file.read_text())
        try:
            print(answer(site, sys.argv[2], sys.argv[3:]))
        finally:
            file.write_text(json.dumps(site))
