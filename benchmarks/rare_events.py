"""Runs and error of each method for rare events, beside OpenTURNS' own, as Markdown.

Every problem gets the default settings, and batches of 4.
"""

import argparse
import contextlib
import io
import os
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product

import dask
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import uqflow as uq
from benchmarks.peers import reliability as peer
from benchmarks.rare_event_problems import FIRST, MISLEADING, MORE, PROBLEMS, WIDE

NEAR = 0.15
METHODS = ("active", "importance", "subset", "form")
PEERS = {"their form": peer.form, "their subset": peer.subset}


def trial(name: str, method: str, seed: int) -> dict:
    problem, start = PROBLEMS[name], time.perf_counter()
    facts = {"problem": name, "method": method, "inputs": len(problem.laws)}
    if method in PEERS:
        found = PEERS[method](problem, seed)
        return facts | found | {"ratio": found["probability"] / problem.probability}
    with (
        warnings.catch_warnings(action="ignore", category=uq.UQFlowWarning),
        contextlib.redirect_stderr(io.StringIO()),
        dask.config.set(scheduler="sync"),
        threadpool_limits(1),
    ):
        result = uq.rare_event(
            problem.model(), problem.inputs(), below=0, method=method, seed=seed, batch=4
        )
    found = {key: result[key].item() for key in ("probability", "beta", "runs", "converged")}
    low, high = (result[f"probability_{end}"].item() for end in ("low", "high"))
    return facts | found | {
        "ratio": found["probability"] / problem.probability,
        "covered": low <= problem.probability <= high,
        "warned": bool(result["warning"].item()),
        "seconds": time.perf_counter() - start,
    }  # fmt: skip


def cell(tries: pd.DataFrame) -> str:
    """The median runs, and the median error; for FORM, its ratio to the truth."""
    if tries.empty:
        return ""
    runs, ratio = f"{tries['runs'].median():,.0f}", tries["ratio"]
    if ratio.isna().all():
        return "no estimate"
    if "form" in tries["method"].iloc[0]:
        figure = f"{float(f'{ratio.iloc[0]:.3g}'):g}"
        return f"{runs}; ×{figure}{' !' if tries['warned'].iloc[0] is True else ''}"
    short = (tries["converged"] == False).mean() > 0.5  # noqa: E712  (a peer's is NaN)
    return f"{runs}{'*' if short else ''}; {np.median((ratio - 1).abs().fillna(1)):.0%}"


def table(tries: pd.DataFrame) -> str:
    titles = [*(f"`{each}`" for each in METHODS), "OpenTURNS FORM", "OpenTURNS subset"]
    lines = [["Problem", "Inputs", "Probability", *titles], ["---"] * (3 + len(titles))]
    for name, own in tries.groupby("problem", sort=False):
        cells = [cell(own[own["method"] == method]) for method in (*METHODS, *PEERS)]
        lines.append([name, own["inputs"].iloc[0], f"{PROBLEMS[name].probability:.2e}", *cells])
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def verdicts(tries: pd.DataFrame) -> list[str]:
    def share(method: str, names: dict, kept: pd.Series) -> str:
        own = kept[(tries["method"] == method) & tries["problem"].isin(list(names))]
        return f"{own.sum()} of {len(own)}"

    is_near, covered = (tries["ratio"] - 1).abs() <= NEAR, tries["covered"].eq(True)
    groups = {"the first eight": FIRST, "RP110": MISLEADING, f"the last {len(MORE)}": MORE}
    active, lines = tries[tries["method"] == "active"], []
    for title, names in groups.items():
        runs = active[active["problem"].isin(list(names))]["runs"].median()
        lines += [
            f"On {title}: `active` is within {NEAR:.0%} on {share('active', names, is_near)} "
            f"tries, with a median of {runs:.0f} runs, and converges on "
            f"{share('active', names, tries['converged'].eq(True))}. The bounds hold the truth on "
            + ", ".join(f"{share(each, names, covered)} (`{each}`)" for each in METHODS[:3])
        ]
    lines.append(f"On RP63: the interval of `subset` holds it on {share('subset', WIDE, covered)}")
    slowest = active[active["inputs"] <= 10].groupby(active["problem"].isin(list(FIRST)))["seconds"]
    lines.append(
        "Up to 10 inputs, the slowest `active` took "
        + ", ".join(
            f"{s:.1f} s ({'first eight' if first else 'others'})"
            for first, s in slowest.max().items()
        )
    )
    betas = tries.pivot_table("beta", "problem", "method")[["form", "their form"]].dropna()
    apart = betas[(betas["form"] - betas["their form"]).abs() > 1e-3]
    lines.append(
        f"`form` has OpenTURNS' index within 1e-3 on {len(betas) - len(apart)} of {len(betas)}"
        + "".join(
            f"; {name}: {ours:.4f} and {theirs:.4f}" for name, (ours, theirs) in apart.iterrows()
        )
    )
    return lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    seeds = parser.parse_args().seeds
    work = [
        (name, method, seed)
        for name, method in product(PROBLEMS, (*METHODS, *PEERS))
        for seed in range(1 if "form" in method else seeds)
        if name not in WIDE or method != "active"
    ]
    with ProcessPoolExecutor(os.cpu_count()) as pool:
        tries = pd.DataFrame(pool.map(trial, *zip(*work, strict=True)))
    print(table(tries), *verdicts(tries), sep="\n\n")


if __name__ == "__main__":
    main()
