"""The folders that runs have left, from which their outputs can be read again."""

import json
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from uqflow.core.inputs_record import Constant
from uqflow.models.command.files import RECORD

_NAME = re.compile(r"run-(\d+)-\w+")


class KeptFolders:
    """Other tables, trials, attempts and earlier studies leave folders there too."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self._by_run: dict[int, list[Path]] = defaultdict(list)
        with suppress(OSError):
            for folder in root.iterdir():
                if match := _NAME.fullmatch(folder.name):
                    self._by_run[int(match[1])].append(folder)

    def of(
        self, run: int, inputs: Mapping[str, Constant], solvers: Collection[str | None]
    ) -> list[Path]:
        """Those in which one of these `solvers` came to its end at this point, the latest first."""
        found = [
            (time, folder)
            for time, folder, record in self._records(run)
            if record.get("exit_code") == 0 and not record.get("steps_left")
            if record.get("solver") in solvers
            if isinstance(given := record.get("inputs"), dict) and inputs.items() <= given.items()
        ]
        return [folder for _, folder in sorted(found, reverse=True)]

    def _records(self, run: int) -> Iterator[tuple[int, Path, dict[str, object]]]:
        for folder in self._by_run.get(run, ()):
            with suppress(OSError, ValueError, TypeError):
                path = folder / RECORD
                yield path.stat().st_mtime_ns, folder, dict(json.loads(path.read_bytes()))
