"""A table whose outputs are to be read again from its runs' folders: what it becomes, and how.

The new values go to a journal of their own, and one write of the record then switches to them. So a
kill at any moment leaves either the old table or the new one, whole.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from uqflow.models.identity.parts import FAIL_IF, Identity
from uqflow.store import identity
from uqflow.store.journal import Entry
from uqflow.store.layout import Layout
from uqflow.store.opening import clear_arrays, save_record
from uqflow.store.results import discard_results
from uqflow.store.table import RunTable


class Rereading(NamedTuple):
    stored: RunTable
    layout: Layout  # once it is done
    changed: list[str]  # the outputs, and `fail_if`, that a good run needs its folder for

    @property
    def has_new_outputs(self) -> bool:
        return bool(identity.differences(self.stored.layout, self.layout))

    def solvers(self, version: int) -> set[str | None]:
        """The digests that the folder of a run of this version may have."""
        before = self.stored.layout
        models = {each["version"]: each["before"] for each in before.model_changes}
        model = (models | {before.version: before.model}).get(version)
        known = {Identity.from_record(model).as_solver().solver_digest} if model else set()
        # A folder from before such digests is this solver's only if there never was another.
        return {*known} if before.model_changes else {*known, None}

    def carry_out(self, entries: Iterable[Entry]) -> None:
        """`entries` hold every run that has ended, with the new outputs."""
        table = replace(self.stored, layout=self.layout)
        self.stored.journal.discard_others()
        try:
            for entry in entries:
                table.journal.add(entry)
        except BaseException:
            self.stored.journal.discard_others()
            raise
        discard_results(table.location, table.name)
        save_record(table, moving=True)
        clear_arrays(self.stored, keeps_runs=True)  # the new record may not name them all


def plan_rereading(
    stored: RunTable, wanted: Layout, incomplete: list[str], may_recover: bool
) -> Rereading | None:
    """None unless the solver is the same, and only the reading of its files differs.

    `incomplete` are outputs that some runs were made without. With `may_recover`, some runs have
    failed for an output that could not be read.
    """
    before = stored.layout
    old, new = Identity.from_record(before.model).as_solver(), Identity.from_record(wanted.model)
    same_outputs = replace(wanted, outputs=before.outputs, shown=before.shown)
    if old.solver_digest != new.solver_digest or identity.differences(before, same_outputs):
        return None
    dims = {output.name: output.dims for output in before.outputs}
    changed = [
        name
        for name, output in zip(wanted.shown, wanted.shown_outputs, strict=True)
        if name in incomplete
        or (old.readers.get(name), dims.get(name)) != (new.readers[name], output.dims)
    ]
    changed += [FAIL_IF] if old.fixed.get(FAIL_IF) != new.fixed.get(FAIL_IF) else []
    if not (changed or (may_recover and set(before.shown) - set(wanted.shown))):
        return None
    return Rereading(stored, _layout_after(before, wanted, new.after(old)), changed)


def _layout_after(before: Layout, wanted: Layout, model: Identity) -> Layout:
    axes = {dim: size for output in wanted.outputs for dim, size in output.dims.items()}
    # One that was removed stays, unless xarray could then not open the group.
    outputs = {
        output.name: output
        for output in before.outputs
        if all(axes.get(dim, size) == size for dim, size in output.dims.items())
    }
    outputs |= {output.name: output for output in wanted.outputs}
    layout = replace(
        before,
        outputs=tuple(outputs.values()),
        shown=wanted.shown,
        model=model.record(),
        model_changes=[
            each | {"before": _read_as(Identity.from_record(each["before"]), model).record()}
            for each in before.model_changes
        ],
        unchecked=[],
        reading=before.reading + 1,
        revision=before.revision + 1,
    )
    return replace(layout, rows=min(before.rows, layout.most_rows), tiles=layout.best_tiles())


def _read_as(older: Identity, model: Identity) -> Identity:
    """The runs of an older solver are read by the new rules too."""
    solver = {name: each for name, each in older.as_solver().fixed.items() if name != FAIL_IF}
    signs = {name: each for name, each in model.fixed.items() if name == FAIL_IF}
    return Identity(solver | signs, model.readers)
