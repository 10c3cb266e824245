"""Keeping the standard output for a command's result."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout


@contextmanager
def output_to_stderr(is_on: bool = True) -> Iterator[None]:
    """A labeller, or a program that it starts, may print. That must not end up in the JSON."""
    if not is_on:
        yield
        return
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
