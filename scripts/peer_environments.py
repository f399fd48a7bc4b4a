"""Environments for other projects' packages, kept outside the checkout and reused."""

import hashlib
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

ROOT = Path(tempfile.gettempdir()) / "spanledger-peers"


def python_environment(requirements: Sequence[str]) -> Path:
    """The Python of a virtual environment that has `requirements`."""
    directory = _directory(requirements)
    python = directory / "bin" / "python"
    uv = [sys.executable, "-m", "uv", "--quiet"]
    if not python.exists():
        subprocess.run([*uv, "venv", "--python", sys.executable, directory], check=True)
    subprocess.run([*uv, "pip", "install", "--python", python, *requirements], check=True, cwd=ROOT)
    return python


def node_environment(packages: Sequence[str]) -> Path:
    """A directory whose node_modules has `packages`."""
    directory = _directory(packages)
    subprocess.run(["npm", "install", "--silent", "--prefix", directory, *packages], check=True)
    return directory


def _directory(packages: Sequence[str]) -> Path:
    ROOT.mkdir(mode=0o700, exist_ok=True)
    return ROOT / hashlib.sha256(" ".join(packages).encode()).hexdigest()[:12]
