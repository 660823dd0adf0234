"""Whole campaigns: drawing a design, running a model on it, and using the runs."""

import os
import tempfile

import numpy as np

from benchmarks.peers.race import Race, names, openturns, within


def base_points(quick):
    return 2**13 if quick else 2**16


def rough_model(**x):
    product = 1.0
    for i, name in enumerate(names(10)):
        product = product * (np.abs(4 * x[name] - 2) + i**2) / (1 + i**2)
    return product


def pick_freeze_by_uqflow(clock, quick):
    from scipy import stats

    from uqflow import Inputs, Model, evaluate, sample, sobol

    marginals = dict.fromkeys(names(10), stats.uniform())
    with clock:
        design = sample(Inputs(marginals), base_points(quick), design="pick_freeze")
        result = sobol(evaluate(Model(rough_model, vectorized=True), design)).compute()
    return {"first": result["first_order"].values, "total": result["total_order"].values}


def pick_freeze_by_salib(clock, quick):
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": 10, "names": names(10), "bounds": [[0, 1]] * 10}
    with clock:
        x = sample(problem, base_points(quick), calc_second_order=False, seed=1)
        y = rough_model(**dict(zip(names(10), x.T, strict=True)))
        result = analyze(
            problem, y, calc_second_order=False, parallel=True, n_processors=os.cpu_count(), seed=1
        )
    return {"first": result["S1"], "total": result["ST"]}


def pick_freeze_by_openturns(clock, quick):
    ot = openturns()
    ot.ResourceMap.SetAsString("SobolIndicesExperiment-SamplingMethod", "QMC")
    with clock:
        inputs = ot.JointDistribution([ot.Uniform(0, 1)] * 10)
        x = ot.SobolIndicesExperiment(inputs, base_points(quick)).generate()
        y = rough_model(**dict(zip(names(10), np.asarray(x).T, strict=True)))
        result = ot.SaltelliSensitivityAlgorithm(x, ot.Sample(y[:, None]), base_points(quick))
        result.setUseAsymptoticDistribution(True)
        result.getFirstOrderIndicesInterval(), result.getTotalOrderIndicesInterval()
    return {
        "first": list(result.getFirstOrderIndices()),
        "total": list(result.getTotalOrderIndices()),
    }


def pick_freeze_by_scipy(clock, quick):
    from scipy import stats

    with clock:
        result = stats.sobol_indices(
            func=lambda x: rough_model(**dict(zip(names(10), x, strict=True))),
            n=base_points(quick),
            dists=[stats.uniform()] * 10,
            rng=1,
        )
    return {"first": result.first_order, "total": result.total_order}


def run_count(quick):
    return 1000 if quick else 20_000


def stored_by_uqflow(clock, quick):
    from scipy import stats

    from uqflow import Inputs, Model, evaluate, sample

    marginals = dict.fromkeys(names(2), stats.uniform())
    with tempfile.TemporaryDirectory() as folder, clock:
        design = sample(Inputs(marginals), run_count(quick), design="random")
        runs = evaluate(Model(lambda x1, x2: x1 + 2 * x2), design, store=f"{folder}/runs.zarr")
        runs = runs.compute()
    return check_runs(*runs["input_x"].values.T, runs["y"].values)


def stored_by_easyvvuq(clock, quick):
    import chaospy
    from easyvvuq import Campaign
    from easyvvuq.actions import Actions, ExecutePython
    from easyvvuq.sampling import RandomSampler

    parameters = {name: {"type": "float", "default": 0.5} for name in names(2)}
    actions = Actions(ExecutePython(lambda x: {"y": x["x1"] + 2 * x["x2"]}))
    with tempfile.TemporaryDirectory() as folder, clock:
        campaign = Campaign(
            "runs", params=parameters, actions=actions, work_dir=folder, verify_all_runs=False
        )
        campaign.set_sampler(RandomSampler({name: chaospy.Uniform(0, 1) for name in names(2)}))
        campaign.execute(nsamples=run_count(quick), sequential=True).collate()
        runs = campaign.get_collation_result()
    return check_runs(*(np.ravel(runs[name]) for name in ("x1", "x2", "y")))


def stored_by_numpy(clock, quick):
    with tempfile.TemporaryDirectory() as folder, clock:
        x = np.random.default_rng(0).random((run_count(quick), 2))
        y = np.array([(lambda x1, x2: x1 + 2 * x2)(*point) for point in x.tolist()])
        np.savez(f"{folder}/runs.npz", x=x, y=y)
    return check_runs(*x.T, y)


def check_runs(x1, x2, y):
    """The two sides draw different points: each must return as many distinct, right runs."""
    return {"count": len(np.unique(x1)), "error": np.abs(x1 + 2 * x2 - y).max()}


RACES = [
    *(
        Race(
            f"pick-freeze-{peer.lower()}",
            "Pick-freeze with intervals, 2¹⁶ base points, 10 inputs",
            peer,
            pick_freeze_by_uqflow,
            way,
            within(5e-3),
            pick_freeze_by_scipy,
        )
        for peer, way in [
            ("SALib", {"parallel bootstrap": pick_freeze_by_salib}),
            ("openturns", {"asymptotic intervals": pick_freeze_by_openturns}),
        ]
    ),
    Race(
        "stored-runs",
        "20,000 stored runs of a trivial per-run function",
        "easyvvuq",
        stored_by_uqflow,
        {"sequential": stored_by_easyvvuq},
        within(1e-12),
        stored_by_numpy,
    ),
]
