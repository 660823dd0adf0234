"""A model's identity: named digests, in groups by what a difference in them means."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from uqflow.models.identity.digests import digest

FAIL_IF = "fail_if"  # the one fixed part that only judges a run, once it is made
_READING = "reading of "
_GROUPS = ("fixed", "readers", "code", "values", "unreached", "format_1")


class Difference(NamedTuple):
    """The names of the parts that differ between two models."""

    certain: list[str]  # these make it another model
    possible: list[str]  # a replay of stored runs tells whether these do

    @property
    def parts(self) -> list[str]:
        return self.certain or self.possible


@dataclass(frozen=True)
class Identity:
    fixed: dict[str, str] = field(default_factory=dict)  # `version`, a solver's command and files
    readers: dict[str, str] = field(default_factory=dict)  # where a solver writes each output
    code: dict[str, list[str]] = field(default_factory=dict)  # as "form:digest", by function
    values: dict[str, str] = field(default_factory=dict)
    # Methods that no reached code names. A library may call them, so an edit is in doubt.
    unreached: dict[str, str] = field(default_factory=dict)
    format_1: dict[str, str] = field(default_factory=dict)  # all that such a store knows

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        is_grouped = all(isinstance(group, dict) for group in record.values())
        return cls(**record) if is_grouped else cls(format_1=record)

    def record(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in _GROUPS if getattr(self, name)}

    @property
    def digest(self) -> str:
        """Equal for models that need no comparing, whatever outputs are read from them."""
        groups = (self.fixed, self.code, self.values, self.format_1)
        return digest([sorted(group.items()) for group in groups])

    @property
    def solver_digest(self) -> str:
        """Equal for solvers whose runs leave the same files, however those are read."""
        return digest(sorted(part for part in self.fixed.items() if part[0] != FAIL_IF))

    def as_solver(self) -> "Identity":
        """A solver's record of format 1 has the same digests, in one group."""
        parts = {name: each for name, each in self.format_1.items() if name != "outputs"}
        readers = {
            n.removeprefix(_READING): parts.pop(n) for n in [*parts] if n.startswith(_READING)
        }
        return Identity(parts, readers) if self.format_1 else self

    def listing(self) -> dict[str, str]:
        """For people to read."""
        code = {f"code of {name}": " ".join(each) for name, each in self.code.items()}
        readers = {_READING + name: each for name, each in self.readers.items()}
        return code | self.values | self.fixed | readers | self.format_1

    def after(self, stored: "Identity") -> "Identity":
        """With what the store knows of outputs that are not read just now."""
        return replace(self, readers=stored.readers | self.readers)

    def since(self, stored: "Identity") -> Difference:
        certain = differing(stored.fixed, self.fixed)
        certain += [_READING + name for name in _edited(stored.readers, self.readers)]
        gone, new = _code_not_in(stored, self), _code_not_in(self, stored)
        # Source is not comparable with bytecode, and code that only comes or goes hangs on a value.
        forms = _shared_forms(gone, new)
        edited = {new[each] for each in new if _form(each) in forms}
        for name in stored.code.keys() & self.code.keys():  # perhaps into another one's twin
            before, now = set(stored.code[name]), set(self.code[name])
            if _shared_forms(before - now, now - before):
                edited.add(f"code of {name}")
        certain += sorted(edited)
        possible = differing(stored.values, self.values) + sorted({*gone.values(), *new.values()})
        return Difference(certain, possible + _edited(stored.unreached, self.unreached))


def declared(version: str | None, stochastic: bool) -> dict[str, str]:
    """The fixed parts of every model."""
    return {"version": digest(str(version))} | ({"stochastic": "true"} if stochastic else {})


def differing(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return [name for name in before | now if before.get(name) != now.get(name)]


def _edited(before: dict[str, str], now: dict[str, str]) -> list[str]:
    return [name for name in differing(before, now) if name in before and name in now]


def _code_not_in(one: Identity, other: Identity) -> dict[str, str]:
    """Names by digest. A function that was only renamed is in both."""
    known = {each for digests in other.code.values() for each in digests}
    return {
        each: f"code of {name}"
        for name, digests in one.code.items()
        for each in digests
        if each not in known
    }


def _shared_forms(some: Iterable[str], others: Iterable[str]) -> set[str]:
    return set(map(_form, some)) & set(map(_form, others))


def _form(code_digest: str) -> str:
    return code_digest.partition(":")[0]
