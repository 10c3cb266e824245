"""Which device the style takes, and how it fails. CUDA runs on the interpreter of PTX."""

import re
from pathlib import Path

import pytest

from gpu_tools import session_on_ptx
from helpers import require_device
from ictp.deploy import deploy
from ictp.engines.native.device import list_devices
from ictp.engines.native.library import library
from lammps_helpers import Model, alloy, assert_follows, assert_same, load, observe
from lammps_session import Session, compile_cpp, lmp_command


def with_cuda(folder, ranks, **variables):
    session = session_on_ptx(folder, ranks, **variables)
    load(session, alloy())
    return session


@pytest.fixture
def pocl():
    if list_devices(require_device("opencl"))[0].is_gpu:
        pytest.skip("this needs PoCL as the only OpenCL device")


def test_auto_takes_a_gpu_for_each_rank_and_caches_the_kernels(tmp_path, model):
    with with_cuda(tmp_path, 3, PTX_GPUS="2", ICTP_CACHE_DIR=str(tmp_path / "cache")) as lmp:
        log = lmp.send(model.pair(""))
        assert "engine native, device cuda" in log
        assert re.findall(r"cuda:(\d).*PTX interpreter", log) == ["0", "1", "0"]
        assert_follows(observe(lmp), model)
        (cached,) = (tmp_path / "cache").glob("*.kernels")
        whole, first = cached.read_bytes(), cached.stat().st_ino
        lmp.send(model.coeff())
        assert cached.stat().st_ino == first
        cached.write_bytes(whole[:-100])
        lmp.send(model.coeff())
        assert cached.read_bytes() == whole


def test_auto_stays_on_the_cpu_where_ranks_far_outnumber_gpus(tmp_path, model):
    with with_cuda(tmp_path, 9) as lmp:
        log = lmp.send(model.pair(""))
        assert "9 ranks would share a GPU" in log and "device cpu" in log


@pytest.mark.parametrize("count", [1, 2])
def test_ranks_that_share_a_gpu_for_a_small_cell_are_told(tmp_path, model, count):
    with with_cuda(tmp_path, count) as lmp:
        assert ("fewer ranks are faster" in lmp.send(model.pair(""))) == (count == 2)


def test_auto_never_takes_a_cpu_through_opencl(tmp_path, model, pocl):
    with with_cuda(tmp_path, 1, PTX_GPUS="0") as lmp:
        assert "device cpu" in lmp.send(model.pair(""))


def test_a_machine_without_a_gpu_loads_no_gpu_library(tmp_path, model):
    if library().ictp_device_plausible(1):
        pytest.skip("this machine may have a GPU")
    with Session(tmp_path, lmp_command()) as lmp:
        load(lmp, alloy())
        lmp.send(model.pair(""), "run 0")
        first = lmp.process.pid  # which may be a script that starts the program
        processes = [first, *Path(f"/proc/{first}/task/{first}/children").read_text().split()]
        maps = "".join(Path(f"/proc/{pid}/maps").read_text() for pid in processes)
        assert "libictp_kernels" in maps and not re.search("libOpenCL|libpocl|libcuda\\.so", maps)


@pytest.mark.parametrize(
    ("variables", "cause"),
    [
        ({"PTX_GPUS": "0"}, "driver sees no GPU"),
        ({"PTX_DRIVER": "12040"}, "NVRTC 13.0 is newer than the driver"),
        (
            {"PTX_EDIT": "typedef=>\n#error it is broken\n", "ICTP_CACHE_DIR": "cache"},
            "could not compile the kernels.*it is broken",
        ),
        ({"PTX_BYTES": "1000"}, "too little free memory for the model"),
    ],
)
def test_auto_says_why_it_falls_back_and_a_choice_stops(tmp_path, model, variables, cause):
    with with_cuda(tmp_path, 2, **variables) as lmp:
        log = lmp.send(model.pair(""))
        assert re.search(cause, log) and "device cpu" in log
        assert re.search(cause, lmp.refuse("pair_style ictp engine native device cuda"))


def test_one_rank_that_runs_out_of_memory_stops_all(tmp_path, model):
    with with_cuda(tmp_path, 2, PTX_BYTES="2000000") as lmp:
        lmp.send("replicate 8 4 4", model.pair("device cuda"), "balance 0 x 0.95")
        error = lmp.refuse("run 0")
    assert error.startswith("ERROR: ") and re.search(r"too little free memory for \d+ atoms", error)


def test_a_missing_opencl_driver(tmp_path, model):
    with Session(tmp_path, lmp_command(2), OCL_ICD_VENDORS=str(tmp_path)) as lmp:
        load(lmp, alloy())
        assert re.search(
            "cannot use device opencl.*OpenCL", lmp.refuse(model.pair("device opencl"))
        )


@pytest.mark.parametrize(
    ("flags", "cause"), [("-Dreal=1", "could not compile"), ("-D_cl_exp=_cl_exp2", "self-check")]
)
def test_a_compiler_that_fails_or_is_wrong(tmp_path, models, pocl, flags, cause):
    with Session(tmp_path, lmp_command(2), POCL_EXTRA_BUILD_FLAGS=flags) as lmp:
        load(lmp, alloy())
        assert cause in lmp.refuse(models("one layer").pair("device opencl"))


def test_a_device_without_float64(tmp_path, models, pocl):
    source = """
        #include <dlfcn.h>
        #include <cstring>
        extern "C" int clGetDeviceInfo(void* d, unsigned key, size_t size, char* value, void* n) {
          const auto real = (decltype(&clGetDeviceInfo))dlsym(RTLD_NEXT, "clGetDeviceInfo");
          const int status = real(d, key, size, value, n);
          while (char* at = key == 0x1030 && value ? strstr(value, "fp64") : nullptr) *at = 'x';
          return status;
        }"""
    options = ("-shared", "-fPIC", "-Wl,--no-as-needed", "-l:libOpenCL.so.1")
    small = Model(tmp_path / "small.ckpt")
    deploy(models("one layer").checkpoint, small.path, "float32")
    shim = compile_cpp(tmp_path / "shim.so", source, *options)
    with Session(tmp_path, lmp_command(2), preload=shim) as lmp:
        load(lmp, alloy())
        log = lmp.send(small.pair("device opencl"), "run 0")
        assert "device opencl, precision float32" in log and "device cpu, precision float64" in log
        expected = models("one layer").predict(alloy())
        assert_same(*observe(lmp), expected, energy=1e-5, force=1e-4, stress=1e-5)
        assert "has no float64" in lmp.refuse("pair_style ictp device opencl precision float64")
