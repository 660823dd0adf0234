"""What an import leaves that belongs to its process: a temporary folder, its id, the time.

Such a value is no part of the model, and two processes must not share a scratch folder.
"""

import functools
import os
import re
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

_CLOCKS = (time.time, time.perf_counter)
_UUID = re.compile(r"[0-9a-f]{8}-?(?:[0-9a-f]{4}-?){3}[0-9a-f]{12}")
_listening = threading.local()


class ImportTrace:
    def __init__(self) -> None:
        self.reads_process_id = False
        self._names: list[str] = []
        self._periods: list[tuple[float, float]] = []

    @contextmanager
    def recording(self) -> Iterator[None]:
        _listen()
        starts, outer = [clock() for clock in _CLOCKS], getattr(_listening, "names", None)
        _listening.names = self._names
        try:
            yield
        finally:
            _listening.names = outer
            self._periods += [(at, clock()) for at, clock in zip(starts, _CLOCKS, strict=True)]

    def is_clock_reading(self, value: object) -> bool:
        if type(value) is datetime and value.year > 2000:
            value = value.timestamp()
        return type(value) is float and any(a <= value <= b for a, b in self._periods)

    def masked(self, text: str) -> str:
        for name in self._names:
            text = text.replace(name, "<temporary>")
        if self.reads_process_id:
            text = re.sub(rf"(?<!\d)(?<!\d\.){os.getpid()}(?!\.?\d)", "<process>", text)
        return text


@functools.cache
def _listen() -> None:
    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event in ("tempfile.mkdtemp", "tempfile.mkstemp", "os.mkdir"):
            names, path = getattr(_listening, "names", None), str(arguments[0])
            if names is not None:
                names += _UUID.findall(path) if event == "os.mkdir" else [ascii(path)[1:-1]]

    sys.addaudithook(note)
