"""The `ictp` command line: it only parses and calls.

Each command is a module with `add_arguments(parser)` and `run(arguments)`. It imports torch and
ASE inside `run`, so that `--help` answers at once.

A help text reads "meaning [unit] (default: value)". `make reference` builds the manual's tables
from those three parts.
"""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from importlib import import_module

from ictp import __version__
from ictp.errors import ICTPError

COMMANDS = {
    "learn": "learn a potential from a crystal, by choosing and labelling its own frames",
    "train": "train a model on labelled structures",
    "eval": "measure a model's errors on labelled structures",
    "properties": "compute lattice constants, defects, phonons and more, and mark the guesses",
    "melt": "find a crystal's melting point from free energies, with an error bar",
    "select": "pick the frames most worth labelling, from MD dumps or any structures",
    "inspect": "summarise data files and look for faults in them",
    "info": "describe a checkpoint or a deployed model",
    "deploy": "export a checkpoint as a frozen .pt file for LAMMPS",
    "upgrade": "add the bound, the extrapolation grade and its scale to an older checkpoint",
    "build-plugin": "build `pair_style ictp` for your LAMMPS and torch",
    "doctor": "prove that your lmp runs the plugin correctly",
}
_NO_MEMORY = re.compile("can't allocate memory|out of memory|bad_alloc")  # in torch's words


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # a file's name may hold any bytes
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        try:
            return _run(list(sys.argv[1:] if argv is None else argv))
        finally:
            sys.stdout.flush()
    except BrokenPipeError:  # as with `| head`. Python would complain again as it exits
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return 141  # as after SIGPIPE
    except OSError as error:  # the output goes to a full disk
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        print(f"ictp: error: Cannot write the output: {error.strerror}.", file=sys.stderr)
        return 1


def _run(words: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="ictp", description="Irreducible Cartesian tensor potentials."
    )
    parser.add_argument("--version", action="version", version=f"ictp {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"ictp {name}: {summary}.")
        if words[:1] == [name]:
            module = import_module(f"ictp.cli.{name.replace('-', '_')}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    try:
        return arguments.run(arguments) or 0
    except BrokenPipeError:
        raise
    except (ICTPError, OSError) as error:
        print(f"ictp: error: {error}", file=sys.stderr)
        return 1
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
            cause = "The memory ran out. Use a smaller model, smaller batches or fewer frames."
        elif str(error).startswith("CUDA error"):
            cause = f"{str(error).splitlines()[0]}. See nvidia-smi, or use --device cpu."
        else:
            raise
        print(f"ictp: error: {cause}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("ictp: interrupted", file=sys.stderr)
        return 130
