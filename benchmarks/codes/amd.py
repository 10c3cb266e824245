"""The GPU kernels as clang compiles them for AMD's MI200. It needs no GPU."""

import re
import shutil
import subprocess
from pathlib import Path

from benchmarks.codes.nvrtc import Kernel
from benchmarks.setting import Unavailable

_COMPILER = "clang-15"


def compile_kernels(source: str) -> dict[str, Kernel]:
    """What the assembler reports for each kernel. Its registers are the vector ones."""
    libraries = next(Path("/usr/lib").glob("*/amdgcn/bitcode"), None)
    if not (libraries and shutil.which(_COMPILER)):
        raise Unavailable(
            f"AMD's compiler is missing. Debian has {_COMPILER} and rocm-device-libs."
        )
    command = [_COMPILER, "-x", "cl", "-cl-std=CL1.2", "-D__OPENCL_VERSION__=200", "-O3", "-w"]
    command += ["-Xclang", "-finclude-default-header", f"--rocm-device-lib-path={libraries}"]
    command += ["-target", "amdgcn-amd-amdhsa", "-mcpu=gfx90a", "-S", "-o", "-", "-"]
    done = subprocess.run(command, input=source, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{_COMPILER} failed:\n{done.stderr}")
    kernels = {}
    for report in re.split(r"\n  - ", done.stdout.split("amdhsa.kernels:")[1]):
        if fields := dict(re.findall(r"\n    \.(\w+): +(\w+)", report)):
            kernels[fields["name"]] = Kernel(
                registers=int(fields["vgpr_count"]),
                shared_bytes=int(fields["group_segment_fixed_size"]),
                stack_bytes=int(fields["private_segment_fixed_size"]),
                spilled_bytes=4 * sum(int(fields[f"{kind}gpr_spill_count"]) for kind in "vs"),
            )
    return kernels
