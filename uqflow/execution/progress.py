"""Progress for whoever is watching: a bar on a terminal or in a notebook, lines in a log."""

import html
import math
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol, Self

from uqflow.core.text import duration, pace, printable, printable_lines

# A log gets a line after a tenth of the time so far, within these bounds in seconds.
LOG_INTERVAL = (5.0, 60.0)
NOTEBOOK_INTERVAL = 0.25


def log(message: str) -> None:
    """Write to standard error, above any bar; with the time, unless a person is watching."""
    stamp = "" if _on_terminal() or _in_notebook() else time.strftime("%Y-%m-%d %H:%M:%S ")
    # A closed pipe or a full log must not stop a campaign.
    with suppress(OSError, ValueError):
        sys.stderr.write("".join(f"{stamp}{line}\n" for line in printable_lines(message)))
        sys.stderr.flush()


@dataclass(frozen=True)
class _State:
    total: int
    done: int = 0
    failed: int = 0
    timing: tuple[str, ...] = ()
    note: str = ""
    in_percent: bool = False
    at_most: bool = False

    @property
    def ended(self) -> int:
        return self.done + self.failed

    def __str__(self) -> str:
        failed = [f"{self.failed:,} failed"] if self.failed else []
        total = f"{'at most ' if self.at_most else ''}{self.total:,}"
        done = f"{self.done}%" if self.in_percent else f"{self.done:,} of {total} done"
        facts = ", ".join([done, *failed, *self.timing])
        return f"{facts}; {self.note}" if self.note else facts


class _Display(Protocol):
    def show(self, state: _State) -> None: ...

    def close(self, state: _State) -> None: ...


class Progress:
    """A context that shows how much of `total` has ended. Call `update` as often as is handy.

    Work with no count that would mean anything to the user has a `total` of None, and reports
    a percentage. With `at_most`, the work may end before its total.
    """

    def __init__(self, title: str, total: int | None, *, at_most: bool = False) -> None:
        self._title = printable(title)
        self._state = (
            _State(100, in_percent=True) if total is None else _State(total, at_most=at_most)
        )
        self._first: tuple[float, int] | None = None

    def __enter__(self) -> Self:
        kind = _Notebook if _in_notebook() else _Bar if _on_terminal() else _Lines
        self._display: _Display = kind(self._title, self._state)
        self._start = time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        elapsed = duration(time.monotonic() - self._start)
        self._display.close(replace(self._state, timing=(f"after {elapsed}",), note=""))

    def update(
        self,
        done: int,
        failed: int = 0,
        *,
        seconds_left: float | None = None,
        rate: float | None = None,
        note: str = "",
    ) -> None:
        """Report the counts so far; `done` leaves out the failed. The pace is estimated if None."""
        now, ended, total = time.monotonic(), done + failed, self._state.total
        # Measured from the first report, so that runs found in the store do not count as speed.
        since, before = self._first = self._first or (now, ended)
        if rate is None and now > since:
            rate = (ended - before) / (now - since)
        if seconds_left is None and rate:
            seconds_left = (total - ended) / rate
        timing = pace(
            None if self._state.in_percent else rate, seconds_left if ended < total else None
        )
        self._state = replace(
            self._state, done=done, failed=failed, timing=tuple(timing), note=printable(note)
        )
        self._display.show(self._state)


class _Lines:
    def __init__(self, title: str, state: _State) -> None:
        self._title, self._note = title, ""
        self._start, self._due = time.monotonic(), -math.inf

    def show(self, state: _State) -> None:
        now = time.monotonic()
        if state.ended < state.total and (now >= self._due or state.note != self._note):
            log(f"{self._title}: {state}")
            self._note = state.note
            self._due = now + min(max((now - self._start) / 10, LOG_INTERVAL[0]), LOG_INTERVAL[1])

    def close(self, state: _State) -> None:
        log(f"{self._title}: {state}")


class _Bar:
    def __init__(self, title: str, state: _State) -> None:
        from rich import progress
        from rich.console import Console
        from rich.table import Column

        self._bar = progress.Progress(
            progress.TextColumn("{task.description}", "bold", markup=False),
            progress.BarColumn(20),
            progress.TextColumn("{task.fields[state]}", markup=False, table_column=Column()),
            console=Console(stderr=True),
            redirect_stdout=False,
        )
        self._task = self._bar.add_task(title, total=state.total, state=state)
        self._bar.start()

    def show(self, state: _State) -> None:
        self._bar.update(self._task, completed=state.ended, state=state)

    def close(self, state: _State) -> None:
        self.show(state)
        with suppress(OSError):  # the terminal may have hung up
            self._bar.stop()


class _Notebook:
    def __init__(self, title: str, state: _State) -> None:
        from IPython.display import display

        self._title, self._due = title, -math.inf
        self._handle = display(self._bundle(state), raw=True, display_id=True)

    def show(self, state: _State) -> None:
        if time.monotonic() >= self._due:
            self.close(state)

    def close(self, state: _State) -> None:
        self._handle.update(self._bundle(state), raw=True)
        self._due = time.monotonic() + NOTEBOOK_INTERVAL

    def _bundle(self, state: _State) -> dict[str, str]:
        bar = f'<progress value="{state.ended}" max="{max(state.total, 1)}"></progress>'
        return {
            "text/plain": f"{self._title}: {state}",
            "text/html": f"<b>{html.escape(self._title)}</b> {bar} {html.escape(str(state))}",
        }


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def _on_terminal() -> bool:
    from rich.console import Console

    console = Console(stderr=True)
    # FORCE_COLOR makes a log count as a terminal; a log still cannot redraw a line.
    with suppress(AttributeError, ValueError):
        return console.file.isatty() and console.is_interactive
    return False
