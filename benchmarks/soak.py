"""Kill one campaign again and again at random moments, and compare it with an unbroken one.

Each kill is a SIGKILL of a worker, of the driver, or of every process. The model notes each call
on disk. The exit code is 1 if a stored run differs, or a finished run was made again that no kill
had come within two seconds of.
"""

import argparse
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import numpy as np

import uqflow as uq
from tests import campaigns
from tests.campaigns import Study

RUN_SECONDS = 0.1
MAX_WORKERS = 3
RUNS_PER_KILL = 80  # more than the workers can make between two kills
ANALYSES = "[analysis.moments]\n[analysis.sobol]"


def strike(study: Study, rng: random.Random, kills: list[float], targets: Counter) -> None:
    """Start the study, and kill a part of it: in its start-up, or some time after its first run."""
    workers = rng.randint(1, MAX_WORKERS)
    driver = campaigns.start("run", study.path, "--workers", workers)
    if rng.random() < 0.7:
        study.wait_for_ends(len(study.events("end")) + 1, driver)
    while driver.poll() is None:
        with suppress(subprocess.TimeoutExpired):
            driver.wait(rng.uniform(0, 4))
        family, target = campaigns.descendants(driver), rng.choice(["worker", "driver", "all"])
        if driver.poll() is not None:
            break
        if target == "worker" and (living := campaigns.workers(driver)):
            kills.append(campaigns.kill([rng.choice(living)]))
            targets["a worker"] += 1
            continue
        kills.append(campaigns.kill([driver.pid, *(family if target == "all" else [])]))
        targets["everything" if target == "all" else "the driver"] += 1
        campaigns.wait_until(lambda family=family: campaigns.are_gone(family), seconds=30)
        driver.wait()
    ended = campaigns.finish(driver)
    if ended.returncode != -9:
        sys.exit(f"the study ended by itself, with exit code {ended.returncode}\n{ended.stderr}")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    rng, size, start = random.Random(options.seed), RUNS_PER_KILL * options.kills, time.monotonic()
    kills: list[float] = []
    targets: Counter[str] = Counter()
    with tempfile.TemporaryDirectory() as folder:
        broken = Study(Path(folder, "broken"), size, seconds=RUN_SECONDS, analyses=ANALYSES)
        unbroken = Study(Path(folder, "unbroken"), size, analyses=ANALYSES)
        while len(kills) < options.kills:
            strike(broken, rng, kills, targets)
            print(f"{len(kills)} kills, {len(broken.events('end'))} runs", file=sys.stderr)
        printed = campaigns.uqflow_json("run", broken.path, "--workers", 8)
        same_results = printed == campaigns.uqflow_json("run", unbroken.path)
        ours, theirs = (uq.open_campaign(each.store).runs.compute() for each in (broken, unbroken))
        same_runs = all(np.array_equal(ours[name], theirs[name]) for name in theirs.variables)
        uncaused = broken.repeated_without_cause(kills)
        ends = broken.events("end").values()
        lost = [min(k for k in kills if k > t - 1) - t for times in ends for t in times[:-1]]
        rows = {
            "Kills": ", ".join(f"{count} of {name}" for name, count in sorted(targets.items())),
            "Runs": f"{size:,} of {RUN_SECONDS} s, on 1 to {MAX_WORKERS} workers",
            "Calls cut short by a kill": broken.calls() - sum(map(len, ends)),
            "Finished runs made again": len(lost),
            "The earliest of those ended, before its kill": f"{max(lost, default=0):.2f} s",
            "Made again outside the two seconds": len(uncaused),
            "Runs equal an unbroken study's, bit for bit": "yes" if same_runs else "NO",
            "Results equal an unbroken study's": "yes" if same_results else "NO",
        }
    print(f"| Seed {options.seed}, {(time.monotonic() - start) / 60:.0f} minutes | |\n|---|---|")
    print("\n".join(f"| {name} | {value} |" for name, value in rows.items()))
    return 0 if same_runs and same_results and not uncaused else 1


if __name__ == "__main__":
    sys.exit(main())
