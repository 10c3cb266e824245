"""A rank that runs out of the host's memory in a GPU step must not leave the others waiting."""

import pytest

from gpu_tools import session_on_ptx
from lammps_helpers import alloy, load
from lammps_session import compile_cpp

# Once the file `starve` exists, rank 1's kernels get no block of LEAST bytes or more.
STARVE = """
    #include <dlfcn.h>
    #include <unistd.h>
    #include <cstdlib>
    #include <cstring>
    #include <new>
    void* operator new(size_t bytes) {
      const char* rank = getenv("PMI_RANK") ? getenv("PMI_RANK") : getenv("OMPI_COMM_WORLD_RANK");
      Dl_info caller;
      if (rank && *rank == '1' && bytes >= strtoul(getenv("LEAST"), nullptr, 10) &&
          access("starve", F_OK) == 0 && dladdr(__builtin_return_address(0), &caller) &&
          strstr(caller.dli_fname, "libictp_kernels")) {
        throw std::bad_alloc();
      }
      static const auto real = (void* (*)(size_t))dlsym(RTLD_NEXT, "_Znwm");
      return real(bytes);
    }
"""


@pytest.mark.parametrize("least", [1, 4096], ids=["any block", "the messages"])
def test_all_ranks_stop_with_the_error(tmp_path, model, least):
    shim = compile_cpp(tmp_path / "starve.so", STARVE, "-shared", "-fPIC")
    with session_on_ptx(tmp_path, 2, shim, LEAST=str(least), PTX_PINNED_BYTES="0") as lmp:
        load(lmp, alloy())
        lmp.send("replicate 2 2 2", model.pair("device cuda"))
        (tmp_path / "starve").touch()
        error = lmp.refuse("run 0")
    assert error.startswith("ERROR on proc 1") and "ran out of memory" in error
