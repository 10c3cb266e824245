"""torch on a GPU that it cannot use. Stand-ins answer for torch.cuda and for NVIDIA's driver."""

import ctypes
import platform
import warnings
from types import SimpleNamespace

import pytest
import torch

from helpers import random_model
from ictp import ICTPCalculator, ICTPError
from ictp.cli import main
from ictp.engines import devices
from ictp.engines.devices import find_device, unused_gpu_notice
from ictp.model import save_checkpoint
from lammps_session import compile_cpp

DRIVER = """
#include <stdio.h>
extern "C" {
int version, major, minor;
int cuInit(unsigned) { return version ? 0 : 100; }
int cuDriverGetVersion(int* found) { return *found = version, 0; }
int cuDeviceGet(int* found, int number) { return *found = number, number ? 101 : 0; }
int cuDeviceGetName(char* name, int size, int) { return snprintf(name, size, "Card"), 0; }
int cuDeviceGetAttribute(int* found, int which, int) {
  return *found = which == 75 ? major : which == 76 ? minor : -1, 0;
}
}
"""
TARGETS = {
    "12.6": "sm_50 sm_60 sm_70 sm_75 sm_80 sm_86 sm_90",
    "12.8": "sm_70 sm_75 sm_80 sm_86 sm_90a compute_90",
    "13.0": "sm_75 sm_80 sm_86 sm_90 sm_100 sm_120",
}


@pytest.fixture(scope="module")
def driver(tmp_path_factory):
    path = tmp_path_factory.mktemp("driver") / "stand_in.so"
    return ctypes.CDLL(compile_cpp(path, DRIVER, "-shared", "-fPIC"))


@pytest.fixture
def machine(driver, monkeypatch):
    """Sets up a build of torch, a driver (0 for none) and one GPU."""

    def set_up(cuda, version, capability=(8, 0)):
        for name, value in zip(("version", "major", "minor"), (version, *capability), strict=True):
            ctypes.c_int.in_dll(driver, name).value = value

        def is_available():
            works = bool(cuda) and version // 1000 >= int(cuda[:2])
            if cuda and version and not works:
                warnings.warn("CUDA initialization: The NVIDIA driver is too old", stacklevel=1)
            return works

        monkeypatch.setattr(
            ctypes,
            "CDLL",
            lambda name, *more, real=ctypes.CDLL: (
                driver if name == "libcuda.so.1" else real(name, *more)
            ),
        )
        monkeypatch.setattr(platform, "machine", lambda: "x86_64")
        monkeypatch.setattr(torch.version, "cuda", cuda)
        monkeypatch.setattr(torch.cuda, "is_available", is_available)
        monkeypatch.setattr(torch.cuda, "device_count", lambda: int(bool(cuda and version)))
        monkeypatch.setattr(torch.cuda, "get_arch_list", lambda: TARGETS[cuda].split())
        monkeypatch.setattr(torch.cuda, "get_device_capability", lambda _: capability)
        monkeypatch.setattr(torch.cuda, "get_device_name", lambda _: "Card")

    return set_up


@pytest.mark.parametrize(
    ("cuda", "version", "capability", "message"),
    [
        ("13.0", 12040, (8, 0), "CUDA 13.0, and the driver is too old.* 12.4.*torch==2.10.0"),
        ("13.0", 12040, (6, 0), "too old.*torch==2.7.1"),
        ("12.6", 11080, (7, 0), "too old.*torch 2.7.1 for CUDA 11.8, from pytorch.org"),
        ("13.0", 13000, (7, 0), "no code for the Card, of compute capability 7.0.*torch==2.10.0"),
        ("12.6", 13000, (12, 0), "no code for the Card.*torch==2.15.0"),
        ("12.6", 12080, (10, 0), "no code for the Card.*torch==2.10.0"),
        ("12.6", 12000, (3, 5), "no code for the Card.*We know no build"),
        (None, 12020, (9, 0), "CPU-only build.*torch==2.10.0"),
    ],
)
def test_the_fault_and_the_build_to_install_are_named(machine, cuda, version, capability, message):
    machine(cuda, version, capability)
    with pytest.raises(ICTPError, match=f"Cannot use cuda: .*{message}"):
        find_device("cuda")
    assert find_device("auto").type == "cpu"
    assert "The GPU is not used" in unused_gpu_notice("auto")
    assert unused_gpu_notice("cpu") is None


@pytest.mark.parametrize(("cuda", "message"), [(None, r"CPU-only build\.$"), ("13.0", "no GPU")])
def test_a_machine_without_a_gpu_draws_no_notice(machine, cuda, message):
    machine(cuda, 0)
    assert find_device("auto").type == "cpu" and unused_gpu_notice("auto") is None
    with pytest.raises(ICTPError, match=message):
        find_device("cuda")


@pytest.mark.parametrize(
    ("cuda", "version", "capability"),
    [("13.0", 13000, (8, 9)), ("12.8", 12020, (7, 0)), ("12.8", 13000, (12, 0))],
    ids=["a later card of a generation", "an earlier minor driver", "PTX"],
)
def test_a_gpu_that_works_is_taken(machine, cuda, version, capability):
    machine(cuda, version, capability)
    assert find_device("auto").type == "cuda" and unused_gpu_notice("auto") is None
    with pytest.raises(ICTPError, match="sees 1 GPU,"):
        find_device("cuda:1")


def test_the_calculator_says_why_it_stays_on_the_cpu(machine, tmp_path):
    save_checkpoint(tmp_path / "model.ckpt", random_model())
    machine(None, 12040)
    with pytest.warns(UserWarning, match="GPU is not used.*torch==2.10.0"):
        assert ICTPCalculator(tmp_path / "model.ckpt", "torch", "auto").device.type == "cpu"


@pytest.mark.parametrize(
    ("variables", "stays"),
    [({}, True), ({"CC": "no-such-cc"}, False), ({"CC": "false"}, False), ({"PATH": ""}, False)],
)
def test_triton_is_left_out_where_it_cannot_compile(machine, monkeypatch, variables, stays):
    machine("13.0", 13000)
    triton = SimpleNamespace(enabled=True, disable=lambda: setattr(triton, "enabled", False))
    native = SimpleNamespace(triton=triton)
    monkeypatch.setattr(torch.backends, "python_native", native, raising=False)
    monkeypatch.setattr(devices, "_can_compile", devices._can_compile.__wrapped__)
    monkeypatch.delenv("CC", raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    find_device("cuda")
    assert triton.enabled == stays


def test_a_gpu_that_is_taken_gives_a_message(monkeypatch, capsys):
    def refuse(*_):
        raise RuntimeError("CUDA error: CUDA-capable device(s) is/are busy or unavailable\nSearch")

    monkeypatch.setattr("ictp.cli.train.run", refuse)
    assert main(["train"]) == 1
    assert capsys.readouterr().err.endswith("unavailable. See nvidia-smi, or use --device cpu.\n")
