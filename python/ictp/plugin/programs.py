"""Finding and running other programs."""

import os
import shutil
import subprocess
import sysconfig
from collections.abc import Mapping, Sequence
from pathlib import Path

from ictp.errors import ICTPError


def find_program(name: str) -> Path | None:
    """A program of this Python environment, which need not be active, or else one on PATH."""
    found = shutil.which(name, path=sysconfig.get_path("scripts")) or shutil.which(name)
    return Path(found).absolute() if found else None


def start_program(
    command: Sequence[str | Path], folder: Path | None, variables: Mapping[str, str] | None
) -> subprocess.Popen[str]:
    """Start a command with some more environment variables. Its errors go into `.stdout` too."""
    return subprocess.Popen(
        command,
        cwd=folder,
        env={**os.environ, **(variables or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
    )


def run_program(
    command: Sequence[str | Path],
    timeout: float | None = 120,
    folder: Path | None = None,
    variables: Mapping[str, str] | None = None,
) -> subprocess.CompletedProcess[str]:
    with start_program(command, folder, variables) as process:
        try:
            output, _ = process.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            process.terminate()  # unlike a kill, this lets mpirun end its ranks
            raise ICTPError(f"{command[0]} did not finish within {timeout:g} s.") from None
    return subprocess.CompletedProcess(command, process.returncode, output)


def last_lines(output: str, count: int = 12) -> str:
    """The end of a program's output, indented for quoting in a message."""
    lines = [line for line in output.splitlines() if line.strip()]
    return "\n".join(f"    {line}" for line in lines[-count:]) or "    (no output)"
