"""The CUDA path on the interpreter of tests/gpu/ptx, which takes the place of NVIDIA's driver.

python -m benchmarks.codes.ptx COMMAND...
"""

import fcntl
import hashlib
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from benchmarks.codes.nvrtc import wheel_file

_ROOT = Path(__file__).parents[2]
_SOURCES = _ROOT / "tests/gpu/ptx"


@cache
def driver() -> Path:
    """The library. It is compiled once for each state of its sources."""
    nvrtc = wheel_file("lib/libnvrtc.so.*")
    command = ["c++", "-std=c++20", "-O2", "-march=native", "-Wall", "-Wextra", "-shared", "-fPIC"]
    command += [f"-I{wheel_file(f'include/{name}').parent}" for name in ("cuda.h", "nvrtc.h")]
    command += [*map(str, sorted(_SOURCES.glob("*.cpp"))), "-Wl,-soname,libcuda.so.1"]
    command += ["-Wl,--no-as-needed", str(nvrtc), f"-Wl,-rpath,{nvrtc.parent}", "-ldl"]
    texts = [path.read_bytes() for path in sorted(_SOURCES.glob("*.[ch]*"))]
    digest = hashlib.sha256(repr((command, texts)).encode()).hexdigest()[:16]
    library = _ROOT / "build/ptx" / digest / "libcuda.so.1"
    library.parent.mkdir(parents=True, exist_ok=True)
    with library.with_name("lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            subprocess.run([*command, "-o", partial := library.with_name("partial")], check=True)
            partial.rename(library)
    return library


def variables() -> dict[str, str]:
    """The environment in which a new process finds the interpreter for its GPU."""
    folders = [str(driver().parent), *filter(None, [os.environ.get("LD_LIBRARY_PATH")])]
    return {
        "LD_LIBRARY_PATH": os.pathsep.join(folders),
        "ICTP_NVRTC_LIBRARY": str(driver()),
        "ICTP_CACHE_DIR": str(driver().parent / "cache"),
    }


@contextmanager
def recorded() -> Iterator[list[dict[str, Any]]]:
    """In such a process: a list that afterwards holds the copies, waits and launches."""
    events: list[dict[str, Any]] = []
    with tempfile.NamedTemporaryFile("r") as log:
        os.environ["PTX_LOG"] = log.name
        try:
            yield events
        finally:
            del os.environ["PTX_LOG"]
        events += map(json.loads, log)


if __name__ == "__main__":
    os.execvpe(sys.argv[1], sys.argv[1:], os.environ | variables())
