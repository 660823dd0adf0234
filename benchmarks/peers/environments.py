"""The peers' virtual environments, made from PyPI on first use."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).parents[1] / ".peers"

# The arguments of each `pip install`, by environment.
INSTALLS = {
    "current": [["openturns", "SALib"]],
    "numpy1": [
        ["numpy<2", "setuptools<80", "equadratures", "easyvvuq", "scikit-learn", "six"],
        # Later releases have the same Nataf module, but import PyTorch: several GB.
        ["--no-deps", "UQpy==4.1.6", "beartype==0.18.5"],
    ],
}
HOMES = {
    "openturns": "current",
    "SALib": "current",
    "UQpy": "numpy1",
    "equadratures": "numpy1",
    "easyvvuq": "numpy1",
}


def python_for(peer: str) -> Path:
    """The interpreter that has `peer`, installed now if need be."""
    folder, installs = ROOT / HOMES[peer], INSTALLS[HOMES[peer]]
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    receipt = folder / "installed.txt"
    if not receipt.exists() or receipt.read_text() != repr(installs):
        print(f"Installing {peer} into {folder}", file=sys.stderr)
        venv.create(folder, clear=True, with_pip=True, symlinks=os.name != "nt")
        for arguments in installs:
            command = [python, "-m", "pip", "install", "--quiet", *arguments]
            subprocess.run(command, check=True, stdout=sys.stderr)
        receipt.write_text(repr(installs))
    return python
