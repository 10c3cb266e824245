"""The tools that check the GPU code without a GPU. A test that lacks one is skipped."""

from contextlib import contextmanager
from pathlib import Path

import pytest

from benchmarks.codes import ptx
from benchmarks.codes.nvrtc import wheel_file
from benchmarks.setting import Unavailable
from lammps_session import Session, lmp_command

ROOT = Path(__file__).parents[1]


@contextmanager
def or_skip():
    try:
        yield
    except Unavailable as reason:
        pytest.skip(str(reason))


def cuda_headers():
    with or_skip():
        return {f"-I{wheel_file(f'include/{name}').parent}" for name in ("cuda.h", "nvrtc.h")}


def require_opencl_headers():
    if not Path("/usr/include/CL/cl.h").exists():
        pytest.skip("OpenCL's headers are missing. Debian has them in ocl-icd-opencl-dev")


def session_on_ptx(folder, ranks, preload="", **variables):
    """A LAMMPS whose machine seems to have one of NVIDIA's GPUs."""
    with or_skip():
        variables = ptx.variables() | variables
    return Session(folder, lmp_command(ranks), preload=f"{ptx.driver()} {preload}", **variables)
