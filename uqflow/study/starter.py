"""`uqflow init`: a small study to start from."""

from importlib import resources
from pathlib import Path

from uqflow.errors import UQFlowError

FILES = {"study.toml": "study.toml", "model.py": "model.py.txt"}


def write_starter(folder: Path) -> Path:
    """Returns the path of the study file."""
    for name in FILES:
        if (folder / name).exists():
            raise UQFlowError(f"{folder / name}: exists, and is left as it is; name a new folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, template in FILES.items():
            source = resources.files("uqflow.study") / "templates" / template
            (folder / name).write_bytes(source.read_bytes())
    except OSError as error:
        raise UQFlowError(f"{folder}: cannot be written ({error.strerror}); name another") from None
    return folder / "study.toml"
