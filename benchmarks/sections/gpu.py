"""The GPU engine's memory, launches and loading time, which need no real GPU."""

import time

import numpy as np

from benchmarks.codes.lammps import SKIN, Simulation, device_megabytes
from benchmarks.setting import Setting, Unavailable
from benchmarks.table import Table
from benchmarks.workload import alloy
from ictp import ICTPCalculator
from ictp.engines.native.device import Device, DeviceError, find_gpu, list_devices


def costs(setting: Setting) -> list[Table]:
    device = _device()
    options = f"engine native device {device.backend}"
    held = []
    for size in setting.size((10, 20), (4, 6)):
        with Simulation(size) as other:
            other.start(setting.model(2), f"{options} workspace {setting.size(2, 1)}")
            held.append((other.atoms, device_megabytes(other.send("run 0"))))
    per_atom = 1e3 * (held[1][1] - held[0][1]) / (held[1][0] - held[0][0])

    loads: dict[str, list[float]] = {"cpu": [], device.backend: []}
    for name in [*loads] * (1 + setting.rounds):
        start = time.perf_counter()
        calculator = ICTPCalculator(setting.model(2), "native", name)
        loads[name].append(time.perf_counter() - start)
    for _ in range(2):  # the first builds the list
        calculator.calculate(alloy(3))
    table = Table(
        "GPU engine: memory and loading",
        f"On {device.name} ({device.driver}). Memory is the growth from {held[0][0]:,} to"
        f" {held[1][0]:,} atoms at L = 2 with a skin of {SKIN:g} Å and a small, fixed workspace.",
    )
    table.at_most("Device memory at L = 2, kB/atom", per_atom, 5.5)
    table.at_most("Launches for one block", calculator._native.statistics.launches, 20)  # type: ignore[union-attr]
    extra = np.median(loads[device.backend][1:]) - np.median(loads["cpu"][1:])
    table.at_most("Loading with cached kernels, s more than on the CPU", float(extra), 1)
    return [table]


def _device() -> Device:
    try:
        return find_gpu() or list_devices("opencl")[0]
    except DeviceError as error:
        raise Unavailable(f"There is no GPU, and {error}.") from None
