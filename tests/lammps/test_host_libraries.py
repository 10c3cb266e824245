"""The libraries that a user's LAMMPS links do not take the place of torch's own."""

import os

import pytest

from lammps_helpers import alloy, assert_same, load, observe
from lammps_session import Session, compile_cpp, lmp_command


@pytest.mark.skipif("ICTP_SANITIZER_RUNTIME" in os.environ, reason="a sanitizer replaces malloc")
def test_torch_never_calls_the_blas_of_lammps(tmp_path, model):
    names = ("dgemm_", "cblas_dgemm", "cblas_dgemm_batch")
    source = "\n".join(f'extern "C" void {name}() {{ __builtin_trap(); }}' for name in names)
    compile_cpp(tmp_path / "libblas.so", source, "-shared", "-fPIC")
    with Session(tmp_path, lmp_command(), preload="./libblas.so") as lmp:
        load(lmp, alloy())
        lmp.send(model.pair("engine torch device cpu"))
        assert_same(observe(lmp)[0], model.predict(alloy()))
