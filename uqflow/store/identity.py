"""Whether stored runs answer the question that is being asked, and if not, how they differ."""

import json
import math
from collections.abc import Iterator, Mapping

from uqflow.store.layout import Layout

SHOWN = 8


def differences(stored: Layout, wanted: Layout) -> list[str]:
    """What makes the stored runs useless, whatever the model."""
    # If the other model takes such a constant, that is a change of the model.
    idle = {*stored.formula_constants, *wanted.formula_constants}
    before, now = _facts(stored, wanted.shown, idle), _facts(wanted, wanted.shown, idle)
    if not set(wanted.shown) <= {output.name for output in stored.outputs}:
        before["outputs"], now["outputs"] = stored.shown, wanted.shown
        del before["the dimensions of"], now["the dimensions of"]
    found = list(_compare("", before, now))
    return [*found[:SHOWN], f"and {len(found) - SHOWN} more"] if len(found) > SHOWN else found


def outputs_in_doubt(stored: Layout, wanted: Layout) -> list[str]:
    """Labels that are new or in another order may move the cells of a labelled return."""
    before = {dim: axis for output in stored.outputs for dim, axis in output.coords.items()}
    now = {dim: axis for output in wanted.outputs for dim, axis in output.coords.items()}
    moved = [d for d in now if d in before and before[d] != now[d] and {*before[d]} == {*now[d]}]
    moved += [dim for dim in now if dim not in before and isinstance(now[dim][0], str)]
    returned = [name for name in wanted.shown if name in stored.unchecked]
    return [*(f"the order of {dim}" for dim in moved), *(f"the output {n}" for n in returned)]


def _facts(layout: Layout, outputs: list[str], idle: set[str]) -> dict[str, object]:
    """All that decides the runs, by the keys of a study file. Units, descriptions and coordinates
    do not.
    """
    inputs, names = layout.inputs, layout.inputs["names"]
    matrix = inputs["correlation"] or []
    pairs = [(i, j) for j in range(len(names)) for i in range(j) if matrix and matrix[i][j]]
    constants = {name: each for name, each in inputs["constants"].items() if name not in idle}
    keys = {"design": "method", "design_size": "size"}
    facts = {
        "inputs": {name: inputs["laws"].get(name, "given") for name in names} | constants,
        "the order of the inputs": names,
        "the labels of": inputs["labels"],
        "the integer inputs": inputs["integers"],
        "correlation (gaussian)": {f"{names[i]}–{names[j]}": matrix[i][j] for i, j in pairs},
        "design": {keys.get(key, key): value for key, value in layout.design.items()},
        "the design's variables": layout.variables,
        "the dimensions of": {
            output.name: str(output.dims) for output in layout.outputs if output.name in outputs
        },
    }
    return json.loads(json.dumps(facts))


def _compare(where: str, before: object, now: object) -> Iterator[str]:
    if isinstance(before, Mapping) and isinstance(now, Mapping):
        for key in dict.fromkeys([*before, *now]):
            joint = " " if where.endswith((" of", ")")) else "." if where else ""
            yield from _compare(f"{where}{joint}{key}", before.get(key), now.get(key))
    elif not _same(before, now):
        yield f"{where}: was {_show(before)}, is now {_show(now)}"


def _same(before: object, now: object) -> bool:
    if isinstance(before, list) and isinstance(now, list):
        return len(before) == len(now) and all(map(_same, before, now))
    if isinstance(before, float) and isinstance(now, float):
        # Computed values, such as a Gaussian correlation, round otherwise on another processor.
        return math.isclose(before, now, rel_tol=1e-12) or repr(before) == repr(now)
    return bool(before == now)


def _show(value: object) -> str:
    text = "absent" if value is None else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 200 else f"{text[:200]} ..."
